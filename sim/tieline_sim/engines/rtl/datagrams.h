// A UDP socket at a terminal's network port.
#pragma once

#include "basics.h"

class Socket {
public:
    std::vector<Stamped> bytes;  // that the terminal has sent

    double next_s() const { return waiting.empty() ? NEVER : waiting.front().t_s; }

    void deliver(double t_s, const uint8_t* data, int64_t count) {
        waiting.push_back({t_s, START});
        for (int64_t i = 0; i < count; i++) waiting.push_back({t_s, VALID | data[i]});
        waiting.push_back({t_s, IDLE});
        waiting.push_back({t_s, 0});
    }
    void forget_waiting() { waiting.clear(); }

    // The inputs for the clock edge at `t_s`. Asked at every edge from `next_s` on.
    uint32_t inputs(double t_s) {
        if (next_s() >= t_s) return 0;
        const uint32_t word = waiting.front().value;
        if (!(word & VALID)) waiting.pop_front();
        return word;
    }

    void on_outputs(double t_s, uint32_t word) {
        if (word & SENT) bytes.push_back({t_s, word & 0xFF});
        if (word & TAKEN) waiting.pop_front();
    }

private:
    // As in `fixture.py`.
    static constexpr uint32_t VALID = 1 << 8, START = 1 << 9, IDLE = 1 << 10;
    static constexpr uint32_t SENT = 1 << 8, TAKEN = 1 << 9;

    std::deque<Stamped> waiting;
};
