// The pins of a link or of the host, edge by edge.
#pragma once

#include "channel.h"
#include "multiplexer.h"

// In the bursts of `wire/bits.py`, a zero is put in after so many ones.
constexpr int LONGEST_RUN = 11;

// Reads the bytes off a transmit pin, and finds where frames start.
class Tap {
public:
    double bit_s = 0;
    int frame_bytes = 0;
    std::vector<Stamped> bytes;

    bool frame_started() const { return count == 1; }
    static Edge slipped(const Edge& edge) { return edge; }

    // A bit of a multiplexer's payload, in place of edges. Returns whether it begins a burst.
    bool on_bit(double t_s, bool high) {
        const int run = std::exchange(ones, high ? std::min(ones + 1, LONGEST_RUN + 1) : 0);
        if (run > LONGEST_RUN) return bit = count = 0, !high;
        if (run == LONGEST_RUN) return false;
        if (bit == 0) start_s = t_s;
        byte = byte >> 1 | high << 7;
        if (++bit < 8) return false;
        if (++count == 1 || count <= length) log_byte();
        return bit = 0;
    }

    // Returns whether this edge is the start of a byte.
    bool on_edge(double t_s, bool high) {
        catch_up(t_s);
        level = high;
        if (high || bit < STOP_BIT) return false;
        const bool paused = t_s - start_s > PAUSE_BITS * bit_s;
        count = paused || count == length ? 1 : count + 1;
        start_s = t_s;
        bit = 0;
        return true;
    }

    void catch_up(double t_s) {
        while (bit < STOP_BIT && start_s + (bit + 1.5) * bit_s < t_s) {
            if (++bit < STOP_BIT) byte = byte >> 1 | level << 7;
            else log_byte();
        }
    }

private:
    static constexpr int STOP_BIT = 9, PAUSE_BITS = 40;
    static constexpr int PLAIN_START = 0xA7, SEAL_BYTES = 10;  // as in `wire/`

    void log_byte() {
        if (frame_started()) length = frame_bytes + (byte == PLAIN_START ? 0 : SEAL_BYTES);
        bytes.push_back({start_s, byte, frame_started()});
    }

    double start_s = -NEVER;
    int bit = STOP_BIT, count = 0, length = 0, ones = LONGEST_RUN + 1;
    uint8_t byte = 0;
    bool level = true;
};

// What reaches a receive pin.
class Receiver {
public:
    static constexpr int RELEASED = -1;

    double bit_s = 0;
    bool in_bursts = false;  // and not in 8N1
    Signal state{CONNECTED};
    Signal far{1}, echo{1};  // from the peer, and from this terminal's own transmit pin

    bool level() const {
        if (injected.level != RELEASED) return injected.level;
        if (state.level == DEAD || state.level == LOST) return true;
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
        int64_t bits = 0, ones = 0;
        const auto put = [&](int bit) {
            injected.push({t_s + bits++ * bit_s, bit});
            ones = bit ? ones + 1 : 0;
        };
        if (in_bursts) {
            while (ones <= LONGEST_RUN) put(1);
            put(0);
            for (int64_t i = 0; i < 8 * count; i++) {
                put(bytes[i / 8] >> i % 8 & 1);
                if (ones == LONGEST_RUN) put(0);
            }
            while (ones <= LONGEST_RUN) put(1);
        } else {
            for (int64_t i = 0; i < 10 * count; i++) put((0x200 | bytes[i / 10] << 1) >> i % 10 & 1);
        }
        injected_until_s = t_s + bits * bit_s;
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

// With a multiplexer, the tap and the receiver are on its far side.
struct SerialPort : SerialPins<Tap, Receiver> {
    Multiplexer multiplexer;
    bool given = true;

    void face(const NetworkClock& clock, uint64_t seed) {
        multiplexer.timing = network = clock;
        multiplexer.random = Random(seed);
        receiver.bit_s = clock.bit_s();
        receiver.in_bursts = true;
    }

    double next_s() const { return network ? multiplexer.next_s() : receiver.next_s(); }
    bool level() const { return network ? multiplexer.rx : receiver.level(); }
    void catch_up(double t_s) { network ? multiplexer.catch_up(t_s, *this) : receiver.catch_up(t_s); }

    // The line, as the multiplexer uses it.
    bool take(double t_s) { return receiver.catch_up(t_s), receiver.level(); }
    bool is_lost(double t_s) {
        while (receiver.state.next_s() < t_s) receiver.state.step();
        return receiver.state.level == LOST;
    }
    void give(double t_s, bool bit) {
        const bool starts_burst = tap.on_bit(t_s, bit);
        if (std::exchange(given, bit) != bit) carry({t_s, bit}, starts_burst);
    }

    void on_tx(double t_s, bool high) {
        if (network) return multiplexer.on_tx(t_s, high, *this);
        const bool starts_byte = tap.on_edge(t_s, high);
        carry({t_s, high, starts_byte}, starts_byte && tap.frame_started());
    }
};
