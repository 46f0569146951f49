// What `FramePort` does, and in which clock.
#pragma once

#include <array>
#include <cstring>

#include "basics.h"
#include "build.h"

using Frame = std::array<uint8_t, FRAME_BYTES>;
using Wire = std::array<uint8_t, SEALED_BYTES>;  // room for a frame, plain or sealed

inline uint32_t word_of(const Frame& frame, int index) {
    uint32_t word;
    std::memcpy(&word, &frame[1 + 4 * index], 4);
    return word;
}

inline uint32_t crc_of_body(const Frame& frame) {
    // Table k has the effect of a byte that k more bytes follow, so that a word takes one step.
    static const auto tables = [] {
        std::array<std::array<uint32_t, 256>, 4> entries;
        for (uint32_t byte = 0; byte < 256; byte++) {
            uint32_t crc = byte;
            for (auto& table : entries) {
                for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320 : 0);
                table[byte] = crc;
            }
        }
        return entries;
    }();
    uint32_t crc = ~0u;
    for (int k = 0; k < FRAME_WORDS; k++) {
        const uint32_t x = crc ^ word_of(frame, k);
        crc = tables[3][x & 255] ^ tables[2][x >> 8 & 255] ^ tables[1][x >> 16 & 255] ^ tables[0][x >> 24];
    }
    return ~crc;
}

inline void set_word(Frame& frame, int index, uint32_t word) { std::memcpy(&frame[1 + 4 * index], &word, 4); }

inline uint32_t time_base(int64_t clock) { return uint32_t(clock * TICKS_PER_CLOCK); }

class FrameSender {
public:
    static constexpr int WORD_CLOCKS = 4;

    Wire wire{};
    int length = 0, unsent = 0;  // bytes of `wire`, and those that are yet to start

    bool is_idle(int64_t clock) const { return words == 0 && clock >= idle_at; }

    // Takes a word, and returns whether the frame is whole.
    bool put(uint32_t word) {
        set_word(frame, words++, word);
        return words == FRAME_WORDS - 1;
    }

    // When the carrier has sent the last frame.
    int64_t free_at() const { return byte_at(length); }

    // Begins the frame, which leaves as so many bytes, `spacing` clocks apart.
    void begin(int64_t clock, int bytes, int64_t spacing) {
        began = clock;
        byte_clocks = spacing;
        length = unsent = bytes;
        idle_at = byte_at(length - 1) + 1;
        set_word(frame, FRAME_WORDS - 1, time_base(began));
        set_word(frame, FRAME_WORDS, crc_of_body(frame));
        std::copy(frame.begin(), frame.end(), wire.begin());
        words = 0;
    }

    void abandon() { words = 0; }
    int64_t byte_at(int index) const { return began + index * byte_clocks; }

private:
    Frame frame{FRAME_START};
    int words = 0;
    int64_t began = 0, byte_clocks = 0, idle_at = 0;
};

class FrameReceiver {
public:
    int64_t free_at = 0;  // when it can take another byte

    // A byte that is offered from `clock` on. The line falls idle at `idle_at`, unless more comes.
    void hear(uint8_t byte, int64_t started, int64_t clock, int64_t idle_at) {
        if (started > cut_short_at) catch_up(started);
        clock = std::max(clock, free_at);
        cut_short_at = idle_at;
        if (count == 0) {
            if (byte == FRAME_START) count = 1;
            free_at = clock + (count ? 5 : 1);
            started_at = started;
            return;
        }
        frame[count++] = byte;
        free_at = clock + 8;
        if (count < FRAME_BYTES) return;
        count = 0;
        if (crc_of_body(frame) != word_of(frame, FRAME_WORDS)) corrupt.push_back(free_at + 1);
        else if (queue.size() < QUEUE_FRAMES) {
            set_word(frame, FRAME_WORDS, time_base(started_at));
            queue.push_back({frame, free_at + WORD_CLOCKS + 1});
        }
        free_at++;
    }

    uint32_t corrupt_count(int64_t clock) {
        catch_up(clock);
        return corrupt_so_far;
    }

    void note_corrupt(int64_t clock) { corrupt.push_back(clock + 1); }

    void fall_idle(int64_t clock) {
        if (count) note_corrupt(clock);
        count = 0;
    }

    void abandon() {
        queue.clear();
        taken = 0;
    }

    int64_t word_at() const { return queue.empty() ? NEVER_CLOCK : std::max(queue.front().at, next_word_at); }

    uint32_t take(int64_t clock) {
        const uint32_t word = word_of(queue.front().frame, taken);
        next_word_at = clock + WORD_CLOCKS;
        if (taken++ == FRAME_WORDS) {
            taken = 0;
            next_word_at++;
            queue.pop_front();
        }
        return word;
    }

private:
    static constexpr int WORD_CLOCKS = 5;

    void catch_up(int64_t clock) {
        if (clock > cut_short_at) fall_idle(cut_short_at);
        for (; !corrupt.empty() && corrupt.front() <= clock; corrupt.pop_front()) corrupt_so_far++;
    }

    struct Checked {
        Frame frame;
        int64_t at;
    };

    Frame frame{};
    int count = 0, taken = 0;
    int64_t started_at = 0, cut_short_at = NEVER_CLOCK, next_word_at = 0;
    std::deque<Checked> queue;
    std::deque<int64_t> corrupt;
    uint8_t corrupt_so_far = 0;
};
