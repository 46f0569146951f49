// Clocks the twins of `test_netlist.py`: one word of inputs in, and one of outputs out, a clock.
#include <cstdint>

#include "Vtwins.h"

extern "C" __attribute__((visibility("default"))) void run(const uint8_t* inputs, uint64_t* outputs,
                                                           int clocks) {
    VerilatedContext context;
    Vtwins twins{&context};
    for (int clock = 0; clock < clocks; clock++) {
        twins.clk = 0;
        twins.inputs = inputs[clock];
        twins.eval();
        twins.clk = 1;
        twins.eval();
        outputs[clock] = twins.outputs;
    }
}
