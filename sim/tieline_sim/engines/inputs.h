// What drives a terminal's contact inputs and its time input.
#pragma once

#include <array>

#include "basics.h"

class InputPins {
public:
    static constexpr int TIME = 8;  // it follows the contacts

    uint32_t levels = 0;
    double next_s = NEVER;  // when one of them next changes

    // Replaces a pin's changes from `from_s` on with these pairs of time and level.
    void schedule(int pin, double from_s, const double* pairs, int64_t count) {
        std::deque<Edge>& edges = pins[pin].edges;
        while (!edges.empty() && edges.back().t_s >= from_s) edges.pop_back();
        for (int64_t i = 0; i < count; i++) pins[pin].push({std::max(from_s, pairs[2 * i]), int(pairs[2 * i + 1])});
        next_s = earliest().next_s();
    }

    // Makes the changes before `t_s`, and tells `on_edge` of those of the time input.
    template <class OnEdge>
    void catch_up(double t_s, OnEdge on_edge) {
        for (; next_s < t_s; next_s = earliest().next_s()) {
            Signal& signal = earliest();
            const int pin = &signal - pins.data();
            const Edge edge = signal.step();
            if (bool(levels >> pin & 1) == bool(edge.level)) continue;
            levels ^= 1 << pin;
            if (pin == TIME) on_edge(edge);
        }
    }
    void catch_up(double t_s) {
        catch_up(t_s, [](const Edge&) {});
    }

private:
    std::array<Signal, TIME + 1> pins{};

    Signal& earliest() {
        return *std::min_element(pins.begin(), pins.end(), [](auto& a, auto& b) { return a.next_s() < b.next_s(); });
    }
};
