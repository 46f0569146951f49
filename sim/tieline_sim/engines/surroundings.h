// What is at a terminal's pins, whichever engine runs it. Each engine's `Station` adds the terminal.
#pragma once

#include "analog.h"
#include "flash.h"
#include "inputs.h"

constexpr int LAST_CONVERSION = 3;

// What the pins showed as CONVST rose for the last of a sample's conversions.
struct Sample {
    double t_s;
    uint64_t flags;
    uint32_t measured_hz;
    int32_t asymmetry;
    uint32_t error_bound, alignment_bound;
    uint16_t number;
    int16_t currents[3];
};

template <class SerialPort, class Socket>
struct Surroundings {
    Adc adc;
    Flash flash;
    InputPins inputs;
    std::vector<SerialPort> ports;  // the host's, then the links'
    std::array<Socket, 2> sockets;  // the host's, then the peer's
    bool unlock = false;
    double first_edge_s = 0, period_s = 0;  // of the crystal

    std::vector<Sample> samples;
    std::vector<Stamped> flag_changes;
    std::vector<uint32_t> watched_addresses, watched_words;  // the words at each of `samples`

    double edge_s(int64_t index) const { return first_edge_s + index * period_s; }
    int64_t edge_after(double t_s) const { return int64_t(std::floor((t_s - first_edge_s) / period_s)) + 1; }

protected:
    void log(const Sample& sample, const uint32_t* ram) {
        samples.push_back(sample);
        for (uint32_t address : watched_addresses) watched_words.push_back(ram[address]);
    }

    // What was on its way to a terminal without power does not reach it.
    void power_up() {
        adc.power_up();
        ports[0].receiver.forget_injected();
        for (Socket& socket : sockets) socket.forget_waiting();
    }
};
