// The three modes of a balanced three-phase circuit, and small matrices.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <cstdint>
#include <vector>

using Complex = std::complex<double>;

// Clarke's modes: zero, alpha and beta. The first takes zero-sequence data, the others positive.
template <class T>
using Modes = std::array<T, 3>;

// What each mode has of a phase. The transform is orthonormal, so this is its inverse too.
constexpr Modes<double> SHARES[3] = {
    {0.5773502691896258, 0.8164965809277260, 0},
    {0.5773502691896258, -0.4082482904638630, 0.7071067811865475},
    {0.5773502691896258, -0.4082482904638630, -0.7071067811865475},
};

template <class T>
T in_phase(const Modes<T>& modes, int phase) {
    return SHARES[phase][0] * modes[0] + SHARES[phase][1] * modes[1] + SHARES[phase][2] * modes[2];
}

template <class T>
void add_to_phase(Modes<T>& modes, int phase, T value) {
    for (int m = 0; m < 3; m++) modes[m] += SHARES[phase][m] * value;
}

// A voltage or a current at each bus. Bus 0 is ground.
template <class T>
using Buses = std::vector<Modes<T>>;

// The nodal admittances. Ground has no rows.
template <class T>
class Admittances {
public:
    explicit Admittances(size_t buses) : size(3 * (buses - 1)), cells(size * size) {}

    void add(int bus, int mode, int other_bus, int other_mode, T y) {
        if (bus && other_bus) at(3 * (bus - 1) + mode, 3 * (other_bus - 1) + other_mode) += y;
    }

    // A symmetrical two-port, in one mode.
    void join(int from, int to, int mode, T own, T mutual) {
        add(from, mode, from, mode, own);
        add(to, mode, to, mode, own);
        add(from, mode, to, mode, mutual);
        add(to, mode, from, mode, mutual);
    }

    const size_t size;

    T& at(size_t row, size_t column) { return cells[row * size + column]; }

private:
    std::vector<T> cells;
};

// From the currents injected at the buses to their voltages, by the factors L·D·Lᵀ of the admittances.
//
// The network is a tree, so taking the node with the fewest neighbours first adds almost no terms,
// and a solution costs in proportion to the buses. The matrix is a passive network's, and needs no pivoting.
template <class T>
class Impedances {
public:
    Impedances() = default;

    explicit Impedances(Admittances<T> y) : own(y.size / 3 + 1) {
        std::vector<std::vector<size_t>> neighbours(y.size);
        std::vector<size_t> left(y.size);
        for (size_t row = 0; row < y.size; row++) {
            left[row] = row;
            for (size_t column = 0; column < y.size; column++)
                if (column != row && (y.at(row, column) != 0.0 || y.at(column, row) != 0.0))
                    neighbours[row].push_back(column);
        }
        while (!left.empty()) {
            const auto next = std::min_element(left.begin(), left.end(), [&](size_t one, size_t other) {
                return neighbours[one].size() < neighbours[other].size();
            });
            const size_t node = *next;
            left.erase(next);
            const T impedance = at(own, node) = 1.0 / y.at(node, node);
            for (const size_t row : neighbours[node]) {
                const T share = y.at(row, node) * impedance;
                terms.push_back({node, row, share});
                auto& joined = neighbours[row];
                joined.erase(std::find(joined.begin(), joined.end(), node));
                for (const size_t column : neighbours[node]) {
                    y.at(row, column) -= share * y.at(node, column);
                    if (column != row && std::find(joined.begin(), joined.end(), column) == joined.end())
                        joined.push_back(column);
                }
            }
        }
    }

    void solve(const Buses<T>& injected, Buses<T>& voltages) const {
        voltages = injected;
        for (const Term& term : terms) at(voltages, term.row) -= term.share * at(voltages, term.node);
        for (size_t bus = 0; bus < own.size(); bus++)
            for (int m = 0; m < 3; m++) voltages[bus][m] *= own[bus][m];
        for (auto term = terms.rbegin(); term != terms.rend(); ++term)
            at(voltages, term->node) -= term->share * at(voltages, term->row);
    }

private:
    struct Term {
        size_t node, row;
        T share;
    };
    std::vector<Term> terms;
    Buses<T> own;  // D⁻¹, which is 0 for ground

    static T& at(Buses<T>& buses, size_t node) { return reinterpret_cast<T*>(buses.data())[3 + node]; }
};
