// What a link's carrier is, and the clock of the multiplexer that a terminal then faces.
#pragma once

#include "basics.h"

// As `Carrier` in the gateware.
enum Carrier { ON_UART, ON_SYNCHRONOUS, ON_C3794 };

// The multiplexers of a link share the network's rate, but not its phase.
struct NetworkClock {
    Carrier carrier = ON_UART;
    int slots = 1;
    bool falling = false;  // the edge in the middle of a synchronous bit
    double origin_s = 0, frame_s = 125e-6;

    explicit operator bool() const { return carrier != ON_UART; }
    double bit_s() const { return frame_s / (8 * slots); }
    double boundary_after(double t_s) const { return origin_s + std::ceil((t_s - origin_s) / bit_s()) * bit_s(); }
};
