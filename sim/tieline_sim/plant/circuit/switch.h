// A breaker's pole, or one arc of a fault. Times are in steps.
#pragma once

#include <limits>

#include "algebra.h"

constexpr int64_t NEVER = std::numeric_limits<int64_t>::max() / 2;

struct Switch {
    enum Action { OPEN, CLOSE, TRIP, RELEASE };
    struct Node {
        int bus, phase;
    };

    Node from, to;
    double siemens;
    // A pole recloses `dead_time` after a trip has opened it, unless it did so within `reclaim`.
    int64_t dead_time = NEVER, reclaim = 0;
    // A transient arc goes out for good once the poles in this mask have been open for `cooling`.
    uint64_t feeders = 0;
    int64_t cooling = 0;

    bool closed = false;
    double amps = 0;

    void obey(Action action, int64_t now) {
        if (action == RELEASE) {
            held_open = false;
        } else if (action == TRIP) {
            if (closed && !opening) will_reclose = now - reclosed_at > reclaim;
            held_open = true;
            opening = closed;
        } else {
            opening = action == OPEN && closed;
            closes_at = action == CLOSE ? now : NEVER;
            will_reclose = false;
        }
    }

    // Does what is due before a step, given which poles are closed. Returns whether it moved.
    bool move(int64_t now, uint64_t poles) {
        if (feeders && closed) {
            unfed = poles & feeders ? 0 : unfed + 1;
            if (unfed > cooling) {
                held_open = true;
                closed = opening = false;
                return true;
            }
        }
        if (now < closes_at || held_open) return false;
        if (will_reclose) reclosed_at = now;
        const bool moved = !closed;
        closed = true;
        closes_at = NEVER;
        opening = will_reclose = false;
        return moved;
    }

    // Opens if it is waiting for a current zero, and these voltages lie beyond one.
    bool interrupt(int64_t now, const Buses<double>& v) {
        if (!opening) return false;
        const double next = current(v);
        if (next * amps >= 0 && std::abs(next) > NO_AMPS) return false;
        closed = opening = false;
        if (will_reclose) closes_at = now + dead_time;
        return true;
    }

    template <class T>
    T current(const Buses<T>& v) const {
        return closed ? siemens * (in_phase(v[from.bus], from.phase) - in_phase(v[to.bus], to.phase)) : T{};
    }

    template <class T>
    void stamp(Admittances<T>& y) const {
        if (!closed) return;
        for (const Node* one : {&from, &to})
            for (const Node* other : {&from, &to})
                for (int m = 0; m < 3; m++)
                    for (int n = 0; n < 3; n++) {
                        const double shares = SHARES[one->phase][m] * SHARES[other->phase][n];
                        y.add(one->bus, m, other->bus, n, (one == other ? siemens : -siemens) * shares);
                    }
    }

    static constexpr double NO_AMPS = 1e-3;
    bool opening = false, held_open = false, will_reclose = false;
    int64_t closes_at = NEVER, reclosed_at = -NEVER, unfed = 0;
};
