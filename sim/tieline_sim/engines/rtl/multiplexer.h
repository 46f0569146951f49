// A utility's multiplexer, at the pins of one terminal. Nothing here comes from the cores.
//
// Towards the network the payload is an even stream of bits, with no frames. So a bit leaves the
// far multiplexer at any place in a frame, and waits up to one bit for that place.
#pragma once

#include "network.h"

// A `Line` is the network: `take` its level at a time, `give` it a bit, and ask if it `is_lost`.
class Multiplexer {
public:
    NetworkClock timing;
    Random random;
    bool rx = true, clock = false;  // the terminal's inputs

    double next_s() const { return due_s; }

    template <class Line>
    void catch_up(double t_s, Line& line) {
        while (due_s < t_s) timing.carrier == ON_C3794 ? step_fibre(line) : step_clock(line);
    }

    template <class Line>
    void on_tx(double t_s, bool high, Line& line) {
        catch_up(t_s, line);
        if (timing.carrier == ON_C3794) {
            const double bits = std::round((t_s - tx_edge_s) / fibre_bit_s());
            if (bits > FRAME_BITS) place = HUNTING;
            else for (int k = 0; k < bits; k++) hear(tx, tx_edge_s + (k + 1) * fibre_bit_s(), line);
        }
        tx = high;
        tx_edge_s = t_s;
    }

private:
    static constexpr double JITTER_S = 100e-9;
    static constexpr int FRAME_BITS = 256, SLOTS_AT = 16, DATA_AT = 64, HUNTING = -1;
    static constexpr uint32_t PATTERN = 0b1100001111;

    double fibre_bit_s() const { return timing.frame_s / FRAME_BITS; }
    double frame_at(double number) const { return timing.origin_s + number * timing.frame_s; }
    double jittered(double t_s) { return t_s + JITTER_S * (2 * random.uniform() - 1); }

    // Half a bit of a synchronous channel.
    template <class Line>
    void step_clock(Line& line) {
        const double now_s = timing.origin_s + count * timing.bit_s() / 2;
        const bool middle = count++ % 2, lost = line.is_lost(due_s);
        if (middle) line.give(now_s + timing.bit_s() / 2, tx || lost);
        else rx = line.take(now_s - JITTER_S);
        clock = lost || middle != timing.falling;
        due_s = jittered(now_s + timing.bit_s() / 2);
    }

    // A run of like bits on the fibre. A frame holds what came during the one before.
    template <class Line>
    void step_fibre(Line& line) {
        const int64_t number = count / FRAME_BITS;
        if (count % FRAME_BITS == 0) compose(number, line);
        const bool level = frame[count % FRAME_BITS];
        rx = level && !dark;
        do count++;
        while (count % FRAME_BITS && frame[count % FRAME_BITS] == level);
        due_s = jittered(timing.origin_s + count * fibre_bit_s());
    }

    template <class Line>
    void compose(int64_t number, Line& line) {
        int k = 0;
        const auto pair = [&](bool bit) { frame[k++] = bit, frame[k++] = !bit; };
        const uint32_t header = (number % 2 ? 0b11011111 : 0b10011011) << 8 | 0b00001111;
        for (; k < SLOTS_AT; k++) frame[k] = header >> (15 - k) & 1;
        for (int bit = 3; bit >= 0; bit--) pair(timing.slots >> bit & 1);
        while (k < DATA_AT) pair(1);
        for (int bit = 0; bit < 8 * timing.slots; bit++) pair(line.take(frame_at(number - 1) + bit * timing.bit_s()));
        while (k < FRAME_BITS) pair(1);
        dark = line.is_lost(due_s);
    }

    // A bit from the terminal. Its frame enters the network with the next whole one of this clock.
    template <class Line>
    void hear(bool bit, double end_s, Line& line) {
        recent = recent << 1 | bit;
        const bool found = (recent & 0x3FF) == PATTERN;
        if (found) place = SLOTS_AT;
        if (found || place == HUNTING) return;
        if (place >= DATA_AT && place % 2 == 0) payload[(place - DATA_AT) / 2] = bit;
        if (++place < FRAME_BITS) return;
        place = HUNTING;
        const double enters_s = frame_at(std::floor((end_s - timing.origin_s) / timing.frame_s) + 1);
        for (int k = 0; k < 8 * timing.slots; k++) line.give(enters_s + k * timing.bit_s(), payload[k] || dark);
    }

    int64_t count = 0;  // of half bits, or of the fibre's bits
    double due_s = 0, tx_edge_s = -NEVER;
    bool tx = true, dark = false;
    bool frame[FRAME_BITS] = {}, payload[96] = {};
    uint32_t recent = 0;
    int place = HUNTING;
};
