// An SPI NOR flash, with its commands and its times. It keeps the start of four blocks.
#pragma once

#include <array>

#include "basics.h"

class Flash {
public:
    static constexpr uint32_t FIRST = 0x300000, BLOCK = 0x40000, KEPT = 4096, PAGE = 256, BYTES = 4 * KEPT;

    std::array<uint8_t, BYTES> bytes;
    bool fitted = true;
    int64_t changes = 0, strays = 0;  // erases and programs: here, and anywhere else

    Flash() { bytes.fill(0xFF); }

    // The byte that it gives while it is being given the next.
    uint8_t output(double t_s) {
        catch_up(t_s);
        if (!fitted || asleep || given.empty()) return 0xFF;
        if (given[0] == STATUS) return is_busy() | may_write << 1;
        if (is_busy()) return 0xFF;
        if (given[0] == IDENTIFY) return given.size() < 4 ? IDENTITY[given.size() - 1] : 0xFF;
        if (given[0] != READ || given.size() < 4) return 0xFF;
        const uint32_t place = place_of(given.size() - 4);
        return place < BYTES ? bytes[place] : 0xFF;
    }

    void input(uint8_t byte) { given.push_back(byte); }

    void deselect(double t_s) {
        catch_up(t_s);
        if (given.size() == 1 && given[0] == WAKE) asleep = false;
        if (fitted && !asleep && !is_busy() && !given.empty()) obey(t_s);
        given.clear();
    }

    // An erase that is cut short leaves some bits set, and a program some bytes unwritten.
    void lose_power(double t_s) {
        catch_up(t_s);
        if (is_busy()) finish((t_s - began_s) / (done_s - began_s));
        asleep = true;
        may_write = false;
        given.clear();
    }

    void catch_up(double t_s) {
        if (done_s <= t_s) finish(1);
    }

private:
    enum { PROGRAM = 0x02, READ = 0x03, STATUS = 0x05, ALLOW_WRITE = 0x06, ERASE = 0xD8, IDENTIFY = 0x9F, WAKE = 0xAB };
    static constexpr uint8_t IDENTITY[] = {0xEF, 0x40, 0x18};
    static constexpr double ERASE_S = 0.52, PROGRAM_S = 3e-3;  // as on the slowest of the boards

    bool is_busy() const { return done_s != NEVER; }
    uint32_t place_of(uint32_t further) const {
        const uint32_t offset = (given[1] << 16 | given[2] << 8 | given[3]) + further - FIRST;
        return offset % BLOCK < KEPT ? offset / BLOCK * KEPT + offset % BLOCK : BYTES;
    }

    void obey(double t_s) {
        if (given[0] == ALLOW_WRITE) may_write = given.size() == 1;
        const bool erases = given[0] == ERASE && given.size() == 4;
        if (!may_write || !(erases || (given[0] == PROGRAM && given.size() > 4))) return;
        may_write = false;
        place = place_of(0);
        if (place >= BYTES) return void(strays++);
        data.assign(given.begin() + 4, given.end());
        began_s = t_s;
        done_s = t_s + (erases ? ERASE_S : PROGRAM_S);
    }

    void finish(double share) {
        if (data.empty())
            for (uint32_t k = 0; k < KEPT; k++) bytes[place / KEPT * KEPT + k] |= some_bits(share);
        for (uint32_t k = 0; k < data.size(); k++)
            bytes[place / PAGE * PAGE + (place + k) % PAGE] &= data[k] | ~some_bits(share * data.size() - k);
        done_s = NEVER;
        changes++;
    }

    uint8_t some_bits(double share) {
        if (share >= 1) return 0xFF;
        uint8_t bits = 0;
        for (int bit = 0; bit < 8; bit++) bits |= (random.uniform() < share) << bit;
        return bits;
    }

    bool asleep = true, may_write = false;
    std::vector<uint8_t> given, data;
    uint32_t place = 0;
    double began_s = 0, done_s = NEVER;
    Random random;
};

// The memories in which a bit can flip, as `station.py` numbers them.
enum Memory { RAM, STEPS, TABLE };
