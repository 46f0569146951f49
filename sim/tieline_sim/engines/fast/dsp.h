// What the DFT and the angle meter compute, bit for bit.
#pragma once

#include <array>

#include "basics.h"
#include "build.h"

struct Dft {
    std::array<std::array<int16_t, SAMPLES_PER_CYCLE>, 6> history{};  // va, ia, vb, ib, vc, ic
    int phase = 0, channel = 0;
    int64_t result_at = NEVER_CLOCK;
    int32_t re = 0, im = 0, mean = 0, mean_square = 0;

    void store(uint32_t index, uint32_t sample) {
        history[2 * phase][index % SAMPLES_PER_CYCLE] = int16_t(sample >> 16);
        history[2 * phase + 1][index % SAMPLES_PER_CYCLE] = int16_t(sample);
        phase = (phase + 1) % 3;
    }

    void start(int64_t clock) {
        phase = channel = 0;
        next(clock);
    }

    void next(int64_t clock) {
        result_at = channel < 6 ? clock + DFT_LATENCY : NEVER_CLOCK;
        if (channel >= 6) return;
        const auto& x = history[channel++];
        constexpr int HALF = SAMPLES_PER_CYCLE / 2;
        int64_t cosines = HALF, sines = HALF, squares = HALF;
        mean = 0;
        for (int k = 0; k < HALF; k++) {  // half a cycle on, a twiddle has the other sign
            const int32_t early = x[k], late = x[k + HALF];
            cosines += int64_t(early - late) * DFT_COSINES[k];
            sines += int64_t(early - late) * DFT_COSINES[k + HALF / 2];
            squares += uint32_t(early * early) + uint32_t(late * late);
            mean += early + late;
        }
        re = cosines >> 6;
        im = sines >> 6;
        mean_square = squares >> 6;
    }
};

// The angle of new·conj(old), as `DeviationMultiplier` and `Atan2` give it.
inline uint32_t angle_between(uint32_t newer, uint32_t older) {
    const auto wrapped = [](int64_t value, int bits) { return int64_t(uint64_t(value) << (64 - bits)) >> (64 - bits); };
    const int64_t a = int16_t(newer >> 16), b = int16_t(newer), c = int16_t(older >> 16), d = int16_t(older);
    const int64_t re = wrapped((a * c + b * d) >> (32 - CORDIC_BITS), CORDIC_BITS);
    const int64_t im = wrapped((b * c - a * d) >> (32 - CORDIC_BITS), CORDIC_BITS);

    const int sign = re < 0 ? -1 : 1;
    int64_t x = sign * re * (1 << CORDIC_GUARD_BITS), y = sign * im * (1 << CORDIC_GUARD_BITS);
    uint32_t angle = CORDIC_START + (re < 0 ? 1u << 31 : 0);
    for (int pass = 0; pass < int(std::size(CORDIC_ANGLES)); pass++) {
        const int towards = y < 0 ? -1 : 1;
        const int64_t next_y = 2 * (y - towards * x);
        if (pass < CORDIC_X_PASSES) x += towards * (y >> 2 * pass);
        if (y >= 0) angle += CORDIC_ANGLES[pass];
        y = next_y;
    }
    return angle;
}
