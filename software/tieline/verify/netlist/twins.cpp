// Clocks the twins of `twins.py`: a word of inputs in, and each twin's pads out, every clock.
#include <cstdint>

#include "Vtwins.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

struct Twins {
    VerilatedContext context;
    Vtwins model{&context};
};

EXPORT Twins* power_up() { return new Twins; }

EXPORT void power_down(Twins* twins) { delete twins; }

EXPORT void run(Twins* twins, const uint8_t* inputs, uint64_t* netlist, uint64_t* rtl,
                int64_t clocks) {
    Vtwins& model = twins->model;
    for (int64_t clock = 0; clock < clocks; clock++) {
        model.clk = 0;
        model.inputs = inputs[clock];
        model.eval();
        model.clk = 1;
        model.eval();
        netlist[clock] = model.netlist;
        rtl[clock] = model.rtl;
    }
}
