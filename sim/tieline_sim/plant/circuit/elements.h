// The balanced elements, each as Dommel's conductance beside a current that holds its past.
//
// Each also has the admittance of those very difference equations at z = e^(jωΔt), so that the
// stepping can start from a phasor solution without a transient.
#pragma once

#include "algebra.h"

// How much of a step's end goes into an integral over the step.
constexpr double TRAPEZOIDAL = 0.5, BACKWARD_EULER = 1;

// R and L in series, perhaps behind an emf, or a capacitor:  i = g·u + a·u′ + b·i′,
// where u = v_from − v_to + emf, and a prime marks the step before.
struct Branch {
    int from, to;
    Modes<double> ohms{}, henries{}, farads{};
    int source = -1;   // whose emf is in it
    double limit = 0;  // if not 0: the peak amperes of a source, or the peak volts of a capacitor
    double size = 1;   // how many such branches lie side by side

    Modes<double> g{}, a{}, b{}, u{}, i{}, past{};
    double volts_per_amp = 0;  // that a capacitor gains in a step

    void discretise(double step_s, double weight) {
        for (int m = 0; m < 3; m++)
            if (farads[m]) {
                volts_per_amp = step_s / farads[m];
                g[m] = farads[m] / (weight * step_s);
                a[m] = -g[m];
                b[m] = (weight - 1) / weight;
            } else {
                const double z = henries[m] / step_s + weight * ohms[m];
                g[m] = weight / z;
                a[m] = (1 - weight) / z;
                b[m] = 1 - ohms[m] / z;
            }
    }

    void stamp(Admittances<double>& y) const {
        for (int m = 0; m < 3; m++) y.join(from, to, m, size * g[m], -size * g[m]);
    }

    void inject(const Modes<double>& emf, Buses<double>& injected) {
        for (int m = 0; m < 3; m++) past[m] = a[m] * u[m] + b[m] * i[m];
        if (limit) farads[0] ? limit_voltage() : limit_current();
        for (int m = 0; m < 3; m++) {
            const double amps = size * (past[m] + g[m] * emf[m]);
            injected[from][m] -= amps;
            injected[to][m] += amps;
        }
    }

    void commit(const Modes<double>& emf, const Buses<double>& v) {
        for (int m = 0; m < 3; m++) {
            u[m] = v[from][m] - v[to][m] + emf[m];
            i[m] = g[m] * u[m] + past[m];
        }
    }

    Complex admittance(int m, Complex z) const { return (g[m] * z + a[m]) / (z - b[m]); }

    void stamp(Complex z, const Modes<Complex>& emf, Admittances<Complex>& y, Buses<Complex>& injected) const {
        for (int m = 0; m < 3; m++) {
            const Complex own = size * admittance(m, z);
            y.join(from, to, m, own, -own);
            injected[from][m] -= own * emf[m];
            injected[to][m] += own * emf[m];
        }
    }

    // Adds a steady sine to the state. Returns whether that sine stays within the limit.
    bool settle(Complex z, const Modes<Complex>& emf, const Buses<Complex>& v) {
        Modes<Complex> across, through;
        for (int m = 0; m < 3; m++) {
            across[m] = v[from][m] - v[to][m] + emf[m];
            through[m] = admittance(m, z) * across[m];
            u[m] += across[m].real();
            i[m] += through[m].real();
        }
        if (!limit) return true;
        if (!farads[0]) {
            const Complex beta = Complex(0, 1) * through[2];
            return (std::abs(through[1] + beta) + std::abs(through[1] - beta)) / 2 <= radius();
        }
        for (int phase = 0; phase < 3; phase++)
            if (std::abs(in_phase(across, phase)) > limit) return false;
        return true;
    }

private:
    // Of the circle that balanced currents at the limit draw in the plane of alpha and beta.
    double radius() const { return limit * std::sqrt(1.5); }

    // A converter holds its current within that circle. Zero sequence is its transformer's.
    void limit_current() {
        const double alpha = g[1] * u[1] + past[1], beta = g[2] * u[2] + past[2];
        const double squared = alpha * alpha + beta * beta;
        if (squared <= radius() * radius()) return;
        const double excess = 1 - radius() / std::sqrt(squared);
        past[1] -= excess * alpha;
        past[2] -= excess * beta;
    }

    // A varistor takes the charge that would bring a phase beyond the limit.
    void limit_voltage() {
        for (int phase = 0; phase < 3; phase++) {
            const double next = in_phase(u, phase) + volts_per_amp * in_phase(i, phase);
            add_to_phase(past, phase, g[0] * (next - std::clamp(next, -limit, limit)));
        }
    }
};

// One mode of a line that a wave takes a step or more to cross. A quarter of its resistance is at
// each end, and half in the middle. With currents inward, Z = Zc + R/4 and h = (Zc − R/4)/Z:
//
//     W = v/Z + h·i,   i(t) = v(t)/Z − ½(1 + h)·W_far(t − τ) − ½(1 − h)·W_near(t − τ)
class Wave {
public:
    Wave(int from, int to, int mode, double ohms, double henries, double farads, double step_s)
        : ends{from, to}, mode(mode) {
        const double surge_ohms = std::sqrt(henries / farads);
        const double steps = std::max(1.0, std::sqrt(henries * farads) / step_s);
        g = 1 / (surge_ohms + ohms / 4);
        h = (surge_ohms - ohms / 4) * g;
        fraction = steps - std::floor(steps);
        waves.resize(size_t(steps) + 1);
    }

    void stamp(Admittances<double>& y) const { y.join(ends[0], ends[1], mode, g, 0); }

    void inject(Buses<double>& injected) {
        const Pair &early = waves[oldest], &late = waves[after(oldest)];
        Pair w;
        for (int end = 0; end < 2; end++) w[end] = late[end] + fraction * (early[end] - late[end]);
        for (int end = 0; end < 2; end++) {
            arriving[end] = (1 + h) / 2 * w[1 - end] + (1 - h) / 2 * w[end];
            injected[ends[end]][mode] += arriving[end];
        }
    }

    void commit(const Buses<double>& v) {
        for (int end = 0; end < 2; end++)
            waves[oldest][end] = (1 + h) * g * v[ends[end]][mode] - h * arriving[end];
        oldest = after(oldest);
    }

    void stamp(Complex z, Admittances<Complex>& y) const {
        const auto [own, mutual] = admittances(z);
        y.join(ends[0], ends[1], mode, own, mutual);
    }

    // Adds a steady sine to the waves under way.
    void settle(Complex z, const Buses<Complex>& v) {
        const auto [own, mutual] = admittances(z);
        for (int end = 0; end < 2; end++) {
            const Complex near = v[ends[end]][mode], far = v[ends[1 - end]][mode];
            Complex w = g * near + h * (own * near + mutual * far);
            for (size_t k = waves.size(); k--; w *= std::conj(z)) waves[k][end] += w.real();
        }
    }

private:
    using Pair = std::array<double, 2>;

    std::array<int, 2> ends;
    int mode;
    double g, h, fraction;
    std::vector<Pair> waves;  // a ring
    size_t oldest = 0;
    Pair arriving{};

    size_t after(size_t place) const { return place + 1 == waves.size() ? 0 : place + 1; }

    std::array<Complex, 2> admittances(Complex z) const {
        const Complex delay = std::polar(1.0, -std::arg(z) * double(waves.size() - 1)) * (1 - fraction + fraction / z);
        const Complex even = g * (1.0 - delay) / (1.0 + h * delay);
        const Complex odd = g * (1.0 + h * delay) / (1.0 - h * h * delay);
        return {(even + odd) / 2.0, (even - odd) / 2.0};
    }
};
