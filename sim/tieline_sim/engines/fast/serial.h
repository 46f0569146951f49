// Serial pins and sockets, a byte at a time. An `Edge` is here a whole byte, at its start.
#pragma once

#include "channel.h"

// Such an edge's level is the byte, and one of these for its rate. So it is never low.
constexpr int FAST_BYTE = 1 << 8, SLOW_BYTE = 1 << 9, MULTIPLEXED_BYTE = 1 << 10;
constexpr double BUSY_BITS = 9.5;  // a byte is whole at the middle of its stop bit

struct Tap {
    double bit_s = 0;
    int frame_bytes = 0;
    std::vector<Stamped> bytes;
    Stamped begun{NEVER, 0};

    static Edge slipped(const Edge& byte) { return {byte.t_s, byte.level ^ 1, true}; }

    void catch_up(double t_s) {
        if (begun.t_s + BUSY_BITS * bit_s < t_s) bytes.push_back(std::exchange(begun, {NEVER, 0}));
    }
};

// What reaches a receive pin.
class Receiver {
public:
    double bit_s = 0;  // a tenth of a byte
    bool in_bursts = false;
    Signal state{CONNECTED};
    Signal far{1}, echo{1};  // from the peer, and from this terminal's own transmit pin

    double next_s() const { return std::min({far.next_s(), echo.next_s(), injected.next_s(), error_s}); }

    // Gives `hear` the bytes that start before `t_s`.
    template <class Hear>
    void catch_up(double t_s, Hear hear) {
        for (double start_s; (start_s = next_s()) < t_s;) {
            while (state.next_s() <= start_s) state.step();
            if (injected.next_s() == start_s) hear_whole(injected.step(), hear);
            else if (far.next_s() == start_s) hear_link(far.step(), CONNECTED, hear);
            else if (echo.next_s() == start_s) hear_link(echo.step(), LOOPED, hear);
            else if (const double at_s = take_error(); state.level != DEAD && state.level != LOST)
                hear_whole({at_s, 0xFF | rate()}, hear);  // on an idle line it is a start bit
        }
    }

    // Bits are inverted at random, those of the idle line too.
    void set_errors(double rate, uint64_t seed) {
        random = Random(seed);
        error_spacing_s = (in_bursts ? 10 * bit_s / 8 : bit_s) / rate;
        error_s = error_spacing_s * random.exponential();
    }

    // Drives the pin with these bytes, from `t_s` or once those before them are through.
    void inject(double t_s, const uint8_t* bytes, int64_t count) {
        t_s = std::max(t_s, injected_until_s);
        for (int64_t i = 0; i < count; i++) injected.push({t_s + 10 * i * bit_s, bytes[i] | rate()});
        injected_until_s = t_s + 10 * count * bit_s;
    }

    void forget_injected() {
        injected = {1};
        injected_until_s = -NEVER;
    }

private:
    int rate() const { return in_bursts ? MULTIPLEXED_BYTE : bit_s > 2e-6 ? SLOW_BYTE : FAST_BYTE; }

    // An error waits for the next bit to begin, and lasts that bit. Returns when that is.
    double take_error() {
        const double at_s = byte_s + std::ceil((error_s - byte_s) / bit_s) * bit_s;
        error_s = at_s + bit_s + error_spacing_s * random.exponential();
        return at_s;
    }

    template <class Hear>
    void hear_link(Edge byte, LinkState needed, Hear hear) {
        const double end_s = byte.t_s + BUSY_BITS * bit_s;
        if (state.level != needed || std::min(state.next_s(), injected.next_s()) < end_s) return;
        byte_s = byte.t_s;
        bool framed = true;
        while (error_s < byte_s + 9 * bit_s) {
            const int bit = std::lround((take_error() - byte_s) / bit_s);
            if (bit >= 1 && bit <= 8) byte.level ^= 1 << (bit - 1);
            else framed = false;
        }
        if (framed) hear_whole(byte, hear);
    }

    template <class Hear>
    void hear_whole(const Edge& byte, Hear hear) {
        if (byte.t_s < deaf_until_s) return;
        deaf_until_s = byte.t_s + BUSY_BITS * bit_s;
        hear(byte);
    }

    Signal injected{1};
    double injected_until_s = -NEVER, deaf_until_s = -NEVER;
    Random random;
    double error_spacing_s = NEVER, error_s = NEVER, byte_s = 0;
};

struct SerialPort : SerialPins<Tap, Receiver> {
    void face(const NetworkClock& clock, uint64_t) {
        network = clock;
        tap.bit_s = receiver.bit_s = 8 * clock.bit_s() / 10;
        receiver.in_bursts = true;
    }

    void on_byte(double t_s, int byte, bool starts_frame) {
        tap.catch_up(NEVER);
        tap.begun = {t_s, uint8_t(byte), starts_frame};
        carry({t_s, byte, true}, starts_frame);
    }
};

// A UDP socket at a terminal's network port.
struct Socket {
    struct Datagram {
        double t_s;
        std::vector<uint8_t> data;
    };

    std::vector<Stamped> bytes;  // that the terminal has sent
    std::deque<Datagram> waiting;

    void deliver(double t_s, const uint8_t* data, int64_t count) { waiting.push_back({t_s, {data, data + count}}); }
    void forget_waiting() { waiting.clear(); }
};
