// What `Authenticator` does, a frame at a time. `wire/seal.py` has the rules.
#pragma once

#include "frames.h"

inline uint64_t siphash(const uint64_t key[2], const uint8_t* message, size_t length) {
    uint64_t v0 = key[0] ^ 0x736f6d6570736575, v1 = key[1] ^ 0x646f72616e646f6d;
    uint64_t v2 = key[0] ^ 0x6c7967656e657261, v3 = key[1] ^ 0x7465646279746573;
    const auto turned = [](uint64_t x, int by) { return x << by | x >> (64 - by); };
    const auto rounds = [&](int count) {
        for (int half = 0; half < 2 * count; half++) {
            const uint64_t a = v0 + v1, c = v2 + v3;
            v1 = turned(v1, half % 2 ? 17 : 13) ^ a;
            v3 = turned(v3, half % 2 ? 21 : 16) ^ c;
            v0 = c, v2 = turned(a, 32);
        }
    };
    for (size_t at = 0; at <= length; at += 8) {
        uint64_t word = length - at < 8 ? uint64_t(length) << 56 : 0;
        std::memcpy(&word, message + at, std::min<size_t>(8, length - at));
        v3 ^= word, rounds(2), v0 ^= word;
    }
    v2 ^= 0xFF, rounds(4);
    return v0 ^ v1 ^ v2 ^ v3;
}

class Seal {
public:
    bool live = false;
    uint8_t rejected_count = 0;

    void restart(int own_id, int peer_id, int route) {
        const uint8_t count = rejected_count;
        *this = {};
        rejected_count = count;
        outward = own_id | peer_id << 2 | route << 4;
        inward = peer_id | own_id << 2 | route << 4;
    }

    void load(uint32_t word) {
        (loaded < 4 ? key[loaded / 2] : serial) |= uint64_t(word) << 32 * (loaded % 2);
        loaded++;
    }

    // Turns the plain frame at the start of `wire` into a sealed one, or a greeting.
    void close(Wire& wire) {
        if (!live) wire[0] = KIND_ASK, rest = 0;
        else if (asked && !rest) wire[0] = KIND_ANSWER, rest = REST_FRAMES, asked = false;
        else wire[0] = KIND_DATA, rest -= rest > 0;
        if (wire[0] != KIND_DATA) {
            std::fill(&wire[1], &wire[TAG_AT], 0);
            std::memcpy(&wire[1], &serial, 8);
            std::memcpy(&wire[9], &mark, 8);
        }
        const uint64_t tag = tag_of(wire, serial, outward);
        std::memcpy(&wire[TAG_AT], &tag, 8);
        wire[LOW_AT] = serial++;
        wire[LOW_AT + 1] = check_of(wire, LOW_AT + 1);
        live &= ++unheard < PATIENCE_FRAMES;
    }

    // As `FrameReceiver::hear`, which gets the frames that may be believed.
    void hear(uint8_t byte, int64_t started, int64_t clock, int64_t idle_at, FrameReceiver& port) {
        if (started > cut_short_at) fall_idle(cut_short_at, port);
        cut_short_at = idle_at;
        if (count == 0) {
            if (byte != FRAME_START && (byte < KIND_DATA || byte > KIND_ANSWER)) return;
            started_at = started;
        }
        heard[count++] = byte;
        if (count < (heard[0] == FRAME_START ? FRAME_BYTES : SEALED_BYTES)) return;
        count = 0;
        if (loaded < LOAD_WORDS) return;
        if (heard[0] == FRAME_START) rejected_count += (heard[1] >> SENDER_OFFSET & 3) != 0;
        else if (check_of(heard, SEALED_BYTES)) port.note_corrupt(clock);
        else if (!takes()) rejected_count++;
        else if (heard[0] == KIND_DATA)
            for (int k = 0; k < FRAME_BYTES; k++)
                port.hear(k ? heard[k] : FRAME_START, started_at, clock + CHECK_CLOCKS, NEVER_CLOCK);
    }

    void fall_idle(int64_t clock, FrameReceiver& port) {
        if (std::exchange(count, 0)) port.note_corrupt(clock);
    }

private:
    static constexpr int TAG_AT = FRAME_BYTES, LOW_AT = TAG_AT + 8, LOAD_WORDS = 6, CHECK_CLOCKS = 600;

    static uint8_t check_of(const Wire& wire, int length) {
        uint8_t check = 0;
        for (int k = 0; k < length; k++) {
            check ^= wire[k];
            for (int bit = 0; bit < 8; bit++) check = check << 1 ^ (check & 0x80 ? 0x07 : 0);
        }
        return check;
    }

    uint64_t tag_of(const Wire& wire, uint64_t number, uint8_t context) const {
        uint8_t message[TAG_AT - 1 + 10];
        std::memcpy(message, &wire[1], TAG_AT - 1);
        std::memcpy(message + TAG_AT - 1, &number, 8);
        message[sizeof message - 2] = wire[0];
        message[sizeof message - 1] = context;
        return siphash(key, message, sizeof message);
    }

    uint64_t number_at(int place) const {
        uint64_t number;
        std::memcpy(&number, &heard[place], 8);
        return number;
    }

    bool takes() {
        const bool is_data = heard[0] == KIND_DATA;
        const uint64_t claimed = is_data ? mark + 1 + uint8_t(heard[LOW_AT] - mark - 1) : number_at(1);
        const bool eligible = is_data ? live : claimed > mark && uint8_t(claimed) == heard[LOW_AT];
        if (!eligible || number_at(TAG_AT) != tag_of(heard, claimed, inward)) return false;
        mark = claimed;
        unheard = 0;
        asked |= heard[0] == KIND_ASK;
        live |= serial - number_at(9) < FRESH_FRAMES;
        return true;
    }

    uint64_t key[2] = {}, serial = 0, mark = 0;
    uint8_t outward = 0, inward = 0;
    int loaded = 0, rest = 0, unheard = 0, count = 0;
    bool asked = false;
    Wire heard{};
    int64_t started_at = 0, cut_short_at = NEVER_CLOCK;
};
