// What every model uses. All times are true times in seconds, and all models can be copied.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <deque>
#include <limits>
#include <utility>
#include <vector>

constexpr double NEVER = std::numeric_limits<double>::infinity();
constexpr int64_t NEVER_CLOCK = int64_t(1) << 62;

// SplitMix64. The standard library's distributions differ between compilers, and results must not.
class Random {
public:
    explicit Random(uint64_t seed = 0) : state(seed) {}

    uint64_t bits() {
        uint64_t z = state += 0x9E3779B97F4A7C15;
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
        z = (z ^ z >> 27) * 0x94D049BB133111EB;
        return z ^ z >> 31;
    }
    double uniform() { return ((bits() >> 12) + 0.5) * 0x1p-52; }  // never 0 or 1
    double exponential() { return -std::log(uniform()); }

private:
    uint64_t state;
};

struct Edge {
    double t_s;
    int level;
    bool starts_byte = false;
};

// A level, and its changes to come.
struct Signal {
    int level;
    std::deque<Edge> edges = {};

    double next_s() const { return edges.empty() ? NEVER : edges.front().t_s; }
    void push(Edge edge) {
        if (!edges.empty()) edge.t_s = std::max(edge.t_s, edges.back().t_s);
        edges.push_back(edge);
    }
    Edge step() {
        const Edge edge = edges.front();
        edges.pop_front();
        level = edge.level;
        return edge;
    }
};

// An entry of a log: a byte and when it started, or a word of pins and when it changed.
struct Stamped {
    double t_s;
    uint64_t value;
    uint64_t starts_frame = 0;
};
