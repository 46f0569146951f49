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

    // The inverse, by Gauss and Jordan. A line's delay parts it into blocks, whose zeros stay exact.
    std::vector<T> inverse() && {
        std::vector<T> found(size * size);
        for (size_t k = 0; k < size; k++) found[k * size + k] = 1;
        for (size_t k = 0; k < size; k++) {
            size_t pivot = k;
            for (size_t row = k; row < size; row++)
                if (std::norm(at(row, k)) > std::norm(at(pivot, k))) pivot = row;
            const T scale = 1.0 / at(pivot, k);
            for (auto* matrix : {&cells, &found})
                for (size_t column = 0; column < size; column++) {
                    std::swap((*matrix)[k * size + column], (*matrix)[pivot * size + column]);
                    (*matrix)[k * size + column] *= scale;
                }
            for (size_t row = 0; row < size; row++) {
                const T factor = at(row, k);
                if (row == k || factor == 0.0) continue;
                for (auto* matrix : {&cells, &found})
                    for (size_t column = 0; column < size; column++)
                        (*matrix)[row * size + column] -= factor * (*matrix)[k * size + column];
            }
        }
        return found;
    }

private:
    size_t size;
    std::vector<T> cells;

    T& at(size_t row, size_t column) { return cells[row * size + column]; }
};

// From the currents injected at the buses to their voltages.
template <class T>
class Impedances {
public:
    Impedances() = default;

    Impedances(Admittances<T> admittances, size_t buses) {
        const std::vector<T> cells = std::move(admittances).inverse();
        const T* cell = cells.data();
        for (size_t row = 0; row < 3 * (buses - 1); row++)
            for (size_t from = 1; from < buses; from++, cell += 3)
                if (cell[0] != 0.0 || cell[1] != 0.0 || cell[2] != 0.0)
                    terms.push_back({row / 3 + 1, row % 3, from, {cell[0], cell[1], cell[2]}});
    }

    void solve(const Buses<T>& injected, Buses<T>& voltages) const {
        std::fill(voltages.begin(), voltages.end(), Modes<T>{});
        for (const Term& term : terms) {
            const Modes<T>& i = injected[term.from];
            voltages[term.bus][term.mode] += term.z[0] * i[0] + term.z[1] * i[1] + term.z[2] * i[2];
        }
    }

private:
    struct Term {
        size_t bus, mode, from;
        Modes<T> z;
    };
    std::vector<Term> terms;
};
