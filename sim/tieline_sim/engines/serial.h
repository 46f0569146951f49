// The two pins of an 8N1 UART, and the channel between one terminal's and another's.
#pragma once

#include "basics.h"

// Reads the bytes off a transmit pin, and finds where frames start.
class Tap {
public:
    double bit_s = 0;
    int frame_bytes = 0;
    std::vector<Stamped> bytes;

    bool frame_started() const { return count == 1; }

    // Returns whether this edge is the start of a byte.
    bool on_edge(double t_s, bool high) {
        catch_up(t_s);
        level = high;
        if (high || bit < STOP_BIT) return false;
        const bool paused = t_s - start_s > PAUSE_BITS * bit_s;
        count = paused || count == frame_bytes ? 1 : count + 1;
        start_s = t_s;
        bit = 0;
        return true;
    }

    void catch_up(double t_s) {
        while (bit < STOP_BIT && start_s + (bit + 1.5) * bit_s < t_s) {
            if (++bit < STOP_BIT) byte = byte >> 1 | level << 7;
            else bytes.push_back({start_s, byte, frame_started()});
        }
    }

private:
    static constexpr int STOP_BIT = 9, PAUSE_BITS = 40;

    double start_s = -NEVER;
    int bit = STOP_BIT, count = 0;
    uint8_t byte = 0;
    bool level = true;
};

// A route carries the frames sent from `from_s` on, as far as they arrive before `cut_s`.
struct Route {
    double from_s, cut_s;
    double delay_s, drift;  // the delay at `from_s`, and its growth in seconds a second
};

// One direction of a link, at its sending end.
class Channel {
public:
    std::vector<Route> routes;  // in order of `from_s`
    double jitter_s = 0;
    Random random;
    std::vector<Edge> arrivals;  // not yet handed to the receiver

    void start_frame(double t_s) {
        const auto started = [&](const Route& route) { return route.from_s <= t_s; };
        const Route& route = *std::find_if(routes.rbegin(), routes.rend() - 1, started);
        const double jitter = jitter_s * (2 * random.uniform() - 1);
        delay_s = std::max(0.0, route.delay_s + route.drift * (t_s - route.from_s) + jitter);
        if (t_s + delay_s < route.cut_s) delay_s = std::max(delay_s, free_s - t_s);
        cut_s = route.cut_s;
    }

    void carry(Edge edge, double bit_s) {
        edge.t_s += delay_s;
        if (edge.t_s >= cut_s) {
            if (!left_low) return;
            edge = {edge.t_s, 1};
        }
        if (edge.starts_byte) free_s = edge.t_s + 10 * bit_s;
        left_low = !edge.level;
        arrivals.push_back(edge);
    }

private:
    double delay_s = 0, cut_s = NEVER;
    double free_s = -NEVER;  // a frame waits for the end of the one before it
    bool left_low = false;
};

// What reaches a receive pin.
class Receiver {
public:
    enum State { CONNECTED, DEAD, LOOPED };
    static constexpr int RELEASED = -1;

    double bit_s = 0;
    Signal state{CONNECTED};
    Signal far{1}, echo{1};  // from the peer, and from this terminal's own transmit pin

    bool level() const {
        if (injected.level != RELEASED) return injected.level;
        if (state.level == DEAD) return true;
        return (state.level == LOOPED ? echo : far).level ^ inverted;
    }

    double next_s() const {
        return std::min({state.next_s(), far.next_s(), echo.next_s(), injected.next_s(), error_s});
    }

    void catch_up(double t_s) {
        while (next_s() < t_s) {
            const double now_s = next_s();
            if (far.next_s() == now_s) {
                if (far.step().starts_byte) byte_s = now_s;
            } else if (echo.next_s() == now_s) echo.step();
            else if (state.next_s() == now_s) state.step();
            else if (injected.next_s() == now_s) injected.step();
            else step_error();
        }
    }

    // Bits are inverted at random, those of the idle line too.
    void set_errors(double rate, uint64_t seed) {
        random = Random(seed);
        error_spacing_s = bit_s / rate;
        error_s = error_spacing_s * random.exponential();
    }

    // Drives the pin with these bytes, from `t_s` or once those before them are through.
    void inject(double t_s, const uint8_t* bytes, int64_t count) {
        t_s = std::max(t_s, injected_until_s);
        for (int64_t i = 0; i < 10 * count; i++)
            injected.push({t_s + i * bit_s, (0x200 | bytes[i / 10] << 1) >> i % 10 & 1});
        injected_until_s = t_s + 10 * count * bit_s;
        injected.push({injected_until_s, RELEASED});
    }

    void forget_injected() {
        injected = {RELEASED};
        injected_until_s = -NEVER;
    }

private:
    // An error falls due, waits for the next bit to begin, and lasts that bit.
    void step_error() {
        if (inverted) error_s += error_spacing_s * random.exponential();
        else if (error_due) error_s += bit_s;
        else error_s = byte_s + std::ceil((error_s - byte_s) / bit_s) * bit_s;
        const bool was_due = error_due;
        error_due = !error_due && !inverted;
        inverted = was_due;
    }

    Signal injected{RELEASED};
    double injected_until_s = -NEVER;
    Random random;
    double error_spacing_s = NEVER, error_s = NEVER, byte_s = 0;
    bool error_due = false, inverted = false;
};

struct SerialPort {
    Tap tap;
    Receiver receiver;
    Channel outward, looped;
    int peer = -1, peer_port = 0;  // no peer: the host's port
    double lead_s = 0;             // no more than the delay from the peer

    void on_tx(double t_s, bool high) {
        const Edge edge{t_s, high, tap.on_edge(t_s, high)};
        if (peer < 0) return;
        for (Channel* channel : {&outward, &looped}) {
            if (channel->routes.empty()) continue;
            if (edge.starts_byte && tap.frame_started()) channel->start_frame(t_s);
            channel->carry(edge, tap.bit_s);
        }
        for (const Edge& arrival : looped.arrivals) receiver.echo.push(arrival);
        looped.arrivals.clear();
    }
};
