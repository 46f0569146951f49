// The current transformer of the IEEE PSRC's saturation calculator.
#pragma once

#include "algebra.h"

// Currents are in pu of its rating, and the flux λ is 1 at the peak of its class volts.
//
//     secondary = primary − K·λ²⁰·sign λ,   Δλ = resistive·secondary + inductive·Δsecondary
//
// Its errors follow: the output is `direct` times the secondary, and `lagging` times the same
// through a low-pass filter.
struct CurrentTransformer {
    double pu_per_amp, resistive, inductive, remanence, direct, lagging, smoothing;
    double flux = 0, secondary = 0, smoothed = 0;

    // One step of the backward Euler method, which is stable however hard the core saturates.
    double step(double amps) {
        const double primary = pu_per_amp * amps, rate = resistive + inductive;
        const double unsaturated = flux + rate * primary - inductive * secondary;
        const double target = std::abs(unsaturated);
        double exciting = 0;
        if (target > NO_EXCITATION) {
            double x = std::min(target, std::abs(flux)), change;
            do {  // Newton's method
                const double slope = rate * K * power_19(x);
                change = (x + slope * x - target) / (1 + 20 * slope);
                x -= change;
            } while (std::abs(change) > 1e-6);
            exciting = std::copysign(K * power_19(x) * x, unsaturated);
        }
        flux = unsaturated - rate * exciting;
        secondary = primary - exciting;
        smoothed += smoothing * (secondary - smoothed);
        return direct * secondary + lagging * smoothed;
    }

    // Adds a steady sine to the state, and returns the output's. Clears `linear` if it saturates.
    Complex settle(Complex z, Complex amps, bool& linear) {
        const Complex primary = pu_per_amp * amps;
        const Complex swing = primary * (resistive * z / (z - 1.0) + inductive);
        const Complex filtered = primary * smoothing * z / (z - 1.0 + smoothing);
        flux += swing.real();
        secondary += primary.real();
        smoothed += filtered.real();
        linear &= std::abs(swing) < LINEAR;
        return direct * primary + lagging * filtered;
    }

    // At its class volts it draws 2 pu rms, which is 10 A of 5. The rms of sin²⁰ is 0.35408.
    static constexpr double K = 2 / 0.35408;
    // The fluxes at which it draws 10⁻⁷ pu and 2·10⁻⁴ pu.
    static constexpr double NO_EXCITATION = 0.4, LINEAR = 0.6;

    static double power_19(double x) {
        const double x2 = x * x, x4 = x2 * x2, x8 = x4 * x4;
        return x8 * x8 * (x2 * x);
    }
};
