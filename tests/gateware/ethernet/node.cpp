// A terminal on its own crystal, with a dead line at its ADC and a cable at its RGMII pins.
#include <algorithm>
#include <cstdint>
#include <deque>
#include <map>
#include <vector>

#include "Vnode.h"

using Bytes = std::vector<uint8_t>;  // a frame on the wire, from its preamble to its FCS

constexpr double CLOCK_S = 40e-9, BYTE_S = 2 * CLOCK_S;
constexpr int GAP_BYTES = 12, CONVERSION_CLOCKS = 100;

struct Crystal {
    double first_s, period_s;
    int64_t edges = 0;
    double next_s() const { return first_s + edges * period_s; }
};

// Frames start when they are due. A flood fills all the time between them.
struct Cable {
    std::multimap<double, Bytes> due;
    std::vector<Bytes> flood;
    int64_t flooded = 0;

    // RX_CTL and RXD for the next clock.
    int nibble(double t_s) {
        if (place >= 2 * (frame.size() + GAP_BYTES)) choose(t_s);
        const size_t at = place++;
        return at < 2 * frame.size() ? 16 | (frame[at / 2] >> 4 * (at % 2) & 15) : 0;
    }

private:
    void choose(double t_s) {
        if (!due.empty() && due.begin()->first <= t_s) {
            frame = due.extract(due.begin()).mapped();
            place = 0;
        } else if (!flood.empty()) {
            const Bytes& next = flood[flooded % flood.size()];
            const double free_s = t_s + (next.size() + GAP_BYTES + 1) * BYTE_S;
            if (!due.empty() && due.begin()->first < free_s) return;
            frame = next;
            place = 0;
            flooded++;
        }
    }

    Bytes frame;
    size_t place = 0;
};

struct Sample {
    double t_s;
    int32_t number, locked;
};

struct Node {
    VerilatedContext context;
    Vnode top{&context};
    Crystal core, phy;
    Cable cable;
    std::vector<Sample> samples;
    std::deque<std::pair<double, Bytes>> sent;

    // Only rising edges do anything, so each clock falls as the other rises.
    void run(double until_s) {
        while (core.next_s() < until_s) {
            const bool core_first = core.next_s() < phy.next_s();
            auto &rising = core_first ? top.clk : top.rx_clk, &other = core_first ? top.rx_clk : top.clk;
            if (rising) rising = 0, top.eval();
            rising = 1, other = 0, top.eval();
            if (core_first) {
                after_core_edge(core.next_s());
                core.edges++;
            } else {
                top.rx = cable.nibble(phy.next_s());
                phy.edges++;
            }
        }
    }

private:
    void after_core_edge(double t_s) {
        if (top.convst && !convst) {
            if (top.conversion == 0) samples.push_back({t_s, top.sample_number, top.locked});
            converting = CONVERSION_CLOCKS;
        }
        convst = top.convst;
        top.busy = converting && converting--;

        if (!top.tx_clock) return;
        if (top.tx & 16) {
            if (nibbles == 0) sending = {t_s, {}};
            if (nibbles++ % 2) sending.second.back() |= top.tx << 4;
            else sending.second.push_back(top.tx & 15);
        } else if (nibbles) {
            sent.push_back(sending);
            nibbles = 0;
        }
    }

    std::pair<double, Bytes> sending;
    int nibbles = 0, converting = 0;
    bool convst = false;
};

#pragma GCC visibility push(default)
extern "C" {
Node* create(double start_s, double core_ppm, double phy_ppm, double clock_hz) {
    Node* node = new Node;
    node->core = {start_s, 1 / clock_hz / (1 + core_ppm * 1e-6)};
    node->phy = {start_s, CLOCK_S / (1 + phy_ppm * 1e-6)};
    node->top.eval();
    return node;
}
void destroy(Node* node) {
    Verilated::threadContextp(&node->context);
    delete node;
}
void run(Node* node, double until_s) { node->run(until_s); }
void set_unlock(Node* node, int level) { node->top.unlock = level; }
void deliver(Node* node, double t_s, const uint8_t* frame, int length) {
    node->cable.due.emplace(t_s, Bytes(frame, frame + length));
}
void add_to_flood(Node* node, const uint8_t* frame, int length) {
    node->cable.flood.emplace_back(frame, frame + length);
}
int flooded(Node* node) { return node->cable.flooded; }

// The length of the oldest frame that was sent, or 0.
int take_frame(Node* node, double* t_s, uint8_t* frame) {
    if (node->sent.empty()) return 0;
    const auto [started_s, bytes] = node->sent.front();
    node->sent.pop_front();
    *t_s = started_s;
    return std::copy(bytes.begin(), bytes.end(), frame) - frame;
}
int copy_samples(Node* node, Sample* samples) {
    if (samples) std::copy(node->samples.begin(), node->samples.end(), samples);
    return node->samples.size();
}
}
#pragma GCC visibility pop
