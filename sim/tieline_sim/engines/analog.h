// From the line to the ADC's pins.
#pragma once

#include <array>

#include "basics.h"

// A current transformer with a resistive burden, which draws no magnetising current below its knee.
//
//     dλ/dt = flux_rate · secondary,   secondary = primary − (|λ| − 1)·sign λ · saturated_gain
//
// λ is 1 at the knee. It is `flux` at `from_s`, and until then the transformer is ideal.
struct CurrentTransformer {
    double from_s = NEVER;
    double flux = 0;
    double flux_rate = 0;
    double saturated_gain = 0;
    bool started = false;

    // One step of the backward Euler method, which is stable however hard the core saturates.
    double secondary(double t_s, double primary, double step_s) {
        if (t_s < from_s) return primary;
        started = true;
        const double rate = flux_rate * step_s;
        flux += rate * primary;
        const double excess = flux - std::clamp(flux, -1.0, 1.0);
        const double magnetising = saturated_gain * excess / (1 + rate * saturated_gain);
        flux -= rate * magnetising;
        return primary - magnetising;
    }
};

// Ia, Ib, Ic, Va, Vb and Vc in ADC counts, at the multiples of `step_s`.
class Waveforms {
public:
    using Point = std::array<double, 6>;

    double step_s = 0;
    std::array<CurrentTransformer, 3> transformers;

    // Takes those of the points from number `first` on that are new, and forgets the earlier ones.
    // They come as six rows of `count`, in pu.
    void extend(int64_t first, const double* rows, int64_t count, const double* counts_per_pu) {
        const int64_t old = std::clamp<int64_t>(first - first_point, 0, points.size());
        points.erase(points.begin(), points.begin() + old);
        first_point = first;
        const int64_t known = points.size();
        points.resize(std::max(known, count));
        for (int64_t i = known; i < count; i++)
            for (int k = 0; k < 6; k++) points[i][k] = rows[k * count + i] * counts_per_pu[k];
        if (transformers[0].from_s == NEVER) return;
        for (int64_t i = known; i < count; i++)
            for (int phase = 0; phase < 3; phase++)
                points[i][phase] = transformers[phase].secondary((first + i) * step_s, points[i][phase], step_s);
    }

    Point at(double t_s) const {
        const double place = t_s / step_s - first_point;
        const size_t before = size_t(place);
        Point point = points.at(before);
        const Point& after = points.at(before + 1);
        for (size_t k = 0; k < point.size(); k++) point[k] += (place - before) * (after[k] - point[k]);
        return point;
    }

private:
    int64_t first_point = 0;
    std::vector<Point> points;
};

// Equally likely values of a normal distribution. One random word picks six of them.
inline const std::array<double, 1024> NORMAL = [] {
    std::array<double, 1024> values;
    for (size_t k = 0; k < values.size(); k++) {
        double x = 0;
        for (int newton = 0; newton < 20; newton++)
            x -= (std::erfc(-x / M_SQRT2) / 2 - (k + 0.5) / values.size()) * std::sqrt(2 * M_PI) * std::exp(x * x / 2);
        values[k] = x;
    }
    return values;
}();

// An AD7606 in serial mode, with channels 1 to 4 on DOUTA and 5 to 8 on DOUTB.
class Adc {
public:
    enum Health { GOOD, BUSY_STUCK_LOW, BUSY_STUCK_HIGH, DATA_LOW, DATA_HIGH, DATA_FROZEN };
    static constexpr double CONVERSION_S = 3.99e-6;  // so that it never ends just on a clock edge

    Waveforms inputs;
    Random random;
    double noise_lsb = 0;
    Signal health{GOOD};

    bool is_stopped() const { return health.level == BUSY_STUCK_LOW || health.level == BUSY_STUCK_HIGH; }
    bool busy() const { return is_stopped() ? health.level == BUSY_STUCK_HIGH : done_s != NEVER; }
    int data() const { return is_stopped() ? 0 : shifting[0] >> 63 | shifting[1] >> 63 << 1; }
    double next_s() const { return std::min(done_s, health.next_s()); }

    void catch_up(double t_s) {
        while (health.next_s() < t_s) health.step();
        if (done_s < t_s) {
            results = converting;
            done_s = NEVER;
        }
    }

    void power_up() { awake_s = done_s = NEVER; }
    void on_reset(double t_s, bool high) {
        awake_s = !high && t_s - reset_s >= RESET_PULSE_S ? t_s + WAKING_S : NEVER;
        reset_s = t_s;
        done_s = NEVER;
    }

    using Lines = std::array<uint64_t, 2>;  // four channels each, the first in the highest bits

    // What the data lines will give for a conversion, and the `counts` at the inputs.
    Lines convert(double t_s, std::array<int16_t, 6>& counts) {
        const Waveforms::Point point = inputs.at(t_s);
        uint64_t draw = random.bits();
        for (size_t k = 0; k < counts.size(); k++, draw /= NORMAL.size()) {
            const double level = point[k] + noise_lsb * NORMAL[draw % NORMAL.size()];
            counts[k] = int32_t(std::clamp(level, -32768.0, 32767.0) + 32768.5) - 32768;
        }
        if (health.level == DATA_LOW) return converted = {0, 0};
        if (health.level == DATA_HIGH) return converted = {~0ull, ~0ull};
        if (health.level == DATA_FROZEN) return converted;
        converted = {draw % 4, draw / 4};  // channels 4 and 8 are open, and give a little noise
        for (size_t k = 0; k < counts.size(); k++)
            converted[k / 3] |= uint64_t(uint16_t(counts[k])) << (48 - 16 * (k % 3));
        return converted;
    }

    // Returns the counts at the inputs, whether or not the part is ready to convert them.
    std::array<int16_t, 6> on_convst(double t_s) {
        std::array<int16_t, 6> counts;
        const Lines lines = convert(t_s, counts);
        if (t_s >= awake_s && done_s == NEVER) {
            converting = lines;
            done_s = t_s + CONVERSION_S;
        }
        return counts;
    }

    void on_select() { shifting = results; }
    void on_sclk_rise() {
        for (uint64_t& line : shifting) line <<= 1;
    }

private:
    static constexpr double RESET_PULSE_S = 3e-6, WAKING_S = 253e-6;

    double reset_s = 0, awake_s = NEVER, done_s = NEVER;
    Lines converted{}, converting{}, results{}, shifting{};
};
