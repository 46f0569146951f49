// The two pins of an 8N1 UART, edge by edge.
#pragma once

#include "channel.h"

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

// What reaches a receive pin.
class Receiver {
public:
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

struct SerialPort : SerialPins<Tap, Receiver> {
    void on_tx(double t_s, bool high) {
        const bool starts_byte = tap.on_edge(t_s, high);
        carry({t_s, high, starts_byte}, starts_byte && tap.frame_started());
    }
};
