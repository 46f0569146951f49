// The datapath, as the program and the station both see it.
//
// The program is compiled apart from the rest, so that a changed equation costs only its own
// compile. It includes this file alone, and none of the standard library's templates.
#pragma once

#include <stdint.h>

#include "build.h"

class Station;

struct Core {
    uint32_t a = 0, index = 0;
    int64_t clock = 2;  // of the step to resume at
    int resume = 0;
    uint8_t depth = 0;  // it wraps, since each pass begins with a call that never returns
    uint16_t returns[256] = {};
    uint32_t temporaries[TABLE_SIZE] = {};
    uint32_t ram[RAM_WORDS] = {};
};

// A word of the program, field by field.
struct Word {
    uint16_t access, op, flow, keep, address, indexed, number, target, clocks;
};

inline int64_t product(uint32_t a, uint32_t b) { return int64_t(int32_t(a)) * int32_t(b); }
inline uint32_t multiply_32(uint32_t a, uint32_t b) { return (product(a, b) + (int64_t(1) << 31)) >> 32; }
inline uint32_t multiply_16(uint32_t a, uint32_t b) {
    const int64_t rounded = (product(a, b) + (1 << 15)) >> 16;
    return rounded == int32_t(rounded) ? rounded : rounded >> 63 ^ INT32_MAX;
}
inline uint32_t minimum(int32_t a, int32_t b) { return a < b ? a : b; }
inline uint32_t maximum(int32_t a, int32_t b) { return a > b ? a : b; }

// The generated `program.cpp` has these.

// Runs until the pass ends, or until a port cannot be used yet.
void execute(Core& core, Station& station);
uint32_t result_of(int op, uint32_t a, uint32_t m);
bool skips(int flow, uint32_t a);
extern const Word WORDS[];
extern const uint32_t TABLE_ENTRIES[TABLE_SIZE];
extern const int STEP_COUNT, TEMPORARIES;

// The generated `ports.h` has these. Each returns false if the program must stop and try again.
extern bool (*const PORTS[])(Station&);
