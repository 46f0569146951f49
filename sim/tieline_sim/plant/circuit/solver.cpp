// Dommel's method for a three-phase network, and the functions that `solver.py` calls.

#include "elements.h"
#include "switch.h"
#include "transformer.h"

namespace {

// The trapezoidal rule rings after a switch has moved. This many steps of backward Euler end that.
constexpr int DAMPED_STEPS = 2;

struct Order {
    int64_t step, which, action;
};

struct Move {
    int64_t step, which, closed;
};

// Its CT carries this share of what the terminal's source gives, and the first CT the rest of the
// line's current. A fault at that bus is behind the first.
struct SecondBreaker {
    double share;
    CurrentTransformer transformer;
};

// The fundamental or a harmonic.
struct Tone {
    int order;
    std::vector<Modes<Complex>> emfs;  // of each source, at its angle 0
    std::vector<Complex> outputs;      // of each channel, in the steady state
};

// Switches 3k to 3k + 2 are the poles of terminal k, and lead from its bus to the line.
// A `drive` is the amplitude of all emfs, the angle of each, and the size of the tapped load.
struct Solver {
    double step_s;
    size_t terminals;
    std::vector<Branch> branches;
    std::vector<Wave> waves;
    std::vector<Switch> switches;
    std::vector<CurrentTransformer> transformers;
    std::vector<SecondBreaker> seconds;  // one for each pole, or none
    std::vector<Tone> tones;
    std::vector<Move> moves;
    int load = -1;  // the branch that is the tapped load

    Buses<double> voltages, injected, emfs;  // emfs[0] is no source's, and stays 0
    Buses<Complex> phasors;                  // of the first tone
    Impedances<double> impedances;
    double turn_rad = 0;
    int damped_steps = 0;
    bool factored = false, disturbed = false;

    // Of a terminal: three primary currents, three voltages, and the outputs of three CTs or six.
    size_t channels() const { return seconds.empty() ? 9 : 12; }

    template <class T>
    T second_amps(size_t pole, const Buses<T>& v) const {
        const Switch::Node at = switches[pole].from;
        T amps{};
        for (const Switch& one : switches) {
            if (one.from.bus == at.bus && one.from.phase == at.phase) amps += one.current(v);
            if (one.to.bus == at.bus && one.to.phase == at.phase) amps -= one.current(v);
        }
        return seconds[pole].share * amps;
    }

    // Takes up the steady state. Returns whether it is a true one, with nothing at a limit.
    bool settle(double omega, const double* drive) {
        turn_rad = omega * step_s;
        bool linear = true;
        resize_load(drive);
        for (Branch& branch : branches) branch.discretise(step_s, TRAPEZOIDAL);
        for (Tone& tone : tones) {
            const Complex z = std::polar(1.0, tone.order * turn_rad);
            Buses<Complex> turned(terminals + 1), sources(voltages.size()), v(voltages.size());
            for (size_t k = 0; k < terminals; k++)
                for (int m = 0; m < 3; m++)
                    turned[k + 1][m] = tone.emfs[k][m] * std::polar(drive[0], tone.order * drive[k + 1]);

            Admittances<Complex> y(v.size());
            for (const Branch& branch : branches) branch.stamp(z, turned[branch.source + 1], y, sources);
            for (const Wave& wave : waves) wave.stamp(z, y);
            for (const Switch& one : switches) one.stamp(y);
            Impedances<Complex>(std::move(y)).solve(sources, v);

            for (Branch& branch : branches) linear &= branch.settle(z, turned[branch.source + 1], v);
            for (Wave& wave : waves) wave.settle(z, v);
            for (Switch& one : switches) one.amps += one.current(v).real();
            tone.outputs.resize(terminals * channels());
            for (size_t pole = 0; pole < 3 * terminals; pole++) {
                const Switch& one = switches[pole];
                Complex* out = &tone.outputs[pole / 3 * channels() + pole % 3];
                out[0] = one.current(v);
                out[3] = in_phase(v[one.to.bus], one.to.phase);
                const Complex second = seconds.empty() ? 0 : second_amps(pole, v);
                out[6] = transformers[pole].settle(z, out[0] - second, linear);
                if (!seconds.empty()) out[9] = seconds[pole].transformer.settle(z, second, linear);
            }
            if (phasors.empty()) phasors = v;
        }
        return linear;
    }

    // The steady state's channels, from `first` steps after it was taken up: [channel][step].
    void continue_steadily(int64_t first, int64_t count, double* out) const {
        std::fill_n(out, terminals * channels() * count, 0.0);
        std::vector<Complex> turning(count);
        for (const Tone& tone : tones) {
            for (int64_t k = 0; k < count; k++) turning[k] = std::polar(1.0, tone.order * turn_rad * double(first + k));
            double* next = out;
            for (const Complex phasor : tone.outputs)
                for (const Complex turn : turning) *next++ += phasor.real() * turn.real() - phasor.imag() * turn.imag();
        }
    }

    void step(int64_t now, const double* drive) {
        set_emfs(drive);
        resize_load(drive);
        uint64_t poles = 0;
        for (size_t k = 0; k < 3 * terminals; k++) poles |= uint64_t(switches[k].closed) << k;
        for (Switch& one : switches)
            if (one.move(now, poles)) note(now, one);

        // A step in which a current would pass its zero is taken again with that switch open.
        // The current then falls more slowly than it would have, so nothing is chopped.
        do {
            if (!factored) factor();
            std::fill(injected.begin(), injected.end(), Modes<double>{});
            for (Branch& branch : branches) branch.inject(emfs[branch.source + 1], injected);
            for (Wave& wave : waves) wave.inject(injected);
            impedances.solve(injected, voltages);
            for (Switch& one : switches)
                if (one.interrupt(now, voltages)) note(now, one);
        } while (!factored);

        for (Branch& branch : branches) branch.commit(emfs[branch.source + 1], voltages);
        for (Wave& wave : waves) wave.commit(voltages);
        for (Switch& one : switches) one.amps = one.current(voltages);
        if (damped_steps && !--damped_steps) factored = false;
    }

    void measure(double* out, int64_t stride) {
        for (size_t k = 0; k < terminals; k++, out += channels() * stride)
            for (int phase = 0; phase < 3; phase++) {
                const Switch& pole = switches[3 * k + phase];
                out[phase * stride] = pole.amps;
                out[(phase + 3) * stride] = in_phase(voltages[pole.to.bus], phase);
                const double second = seconds.empty() ? 0 : second_amps(3 * k + phase, voltages);
                out[(phase + 6) * stride] = transformers[3 * k + phase].step(pole.amps - second);
                if (!seconds.empty()) out[(phase + 9) * stride] = seconds[3 * k + phase].transformer.step(second);
            }
    }

    void resize_load(const double* drive) {
        if (load < 0 || branches[load].size == drive[terminals + 1]) return;
        branches[load].size = drive[terminals + 1];
        factored = false;
    }

    void set_emfs(const double* drive) {
        for (size_t k = 0; k < terminals; k++) {
            emfs[k + 1] = {};
            for (const Tone& tone : tones) {
                const Complex turn = std::polar(drive[0], tone.order * drive[k + 1]);
                for (int m = 0; m < 3; m++)
                    emfs[k + 1][m] += tone.emfs[k][m].real() * turn.real() - tone.emfs[k][m].imag() * turn.imag();
            }
        }
    }

    void note(int64_t now, const Switch& one) {
        moves.push_back({now, &one - switches.data(), one.closed});
        damped_steps = DAMPED_STEPS;
        factored = false;
        // The model has no hysteresis to hold a remanent flux, so it is added when it first matters.
        if (!disturbed) {
            for (CurrentTransformer& transformer : transformers) transformer.flux += transformer.remanence;
            for (SecondBreaker& second : seconds) second.transformer.flux += second.transformer.remanence;
        }
        disturbed = true;
    }

    void factor() {
        Admittances<double> y(voltages.size());
        for (Branch& branch : branches) {
            branch.discretise(step_s, damped_steps ? BACKWARD_EULER : TRAPEZOIDAL);
            branch.stamp(y);
        }
        for (const Wave& wave : waves) wave.stamp(y);
        for (const Switch& one : switches) one.stamp(y);
        impedances = Impedances<double>(std::move(y));
        factored = true;
    }
};

Modes<double> by_mode(double zero, double positive) { return {zero, positive, positive}; }

}  // namespace

extern "C" {

Solver* create(double step_s, int64_t terminals) {
    Solver* solver = new Solver{step_s, size_t(terminals)};
    solver->voltages = solver->injected = Buses<double>(1);
    solver->emfs.resize(terminals + 1);
    return solver;
}

Solver* duplicate(const Solver* solver) { return new Solver(*solver); }
void destroy(Solver* solver) { delete solver; }

int64_t add_bus(Solver* solver) {
    solver->voltages.emplace_back();
    solver->injected.emplace_back();
    return solver->voltages.size() - 1;
}

void add_inductor(Solver* solver, int64_t from, int64_t to, double r0, double r1, double l0, double l1,
                  int64_t source, double limit_amps) {
    solver->branches.push_back({int(from), int(to), by_mode(r0, r1), by_mode(l0, l1), {}, int(source), limit_amps});
}

void add_load(Solver* solver, int64_t bus, double r0, double r1, double l1) {
    solver->load = solver->branches.size();
    add_inductor(solver, bus, 0, r0, r1, 0, l1, -1, 0);
}

void add_capacitor(Solver* solver, int64_t from, int64_t to, double c0, double c1, double limit_volts) {
    for (Branch& other : solver->branches)
        if (other.from == from && other.to == to && other.farads[0] && !other.limit && !limit_volts) {
            other.farads = by_mode(other.farads[0] + c0, other.farads[1] + c1);  // as where two π sections meet
            return;
        }
    solver->branches.push_back({int(from), int(to), {}, {}, by_mode(c0, c1), -1, limit_volts});
}

void add_wave(Solver* solver, int64_t from, int64_t to, int64_t mode, double r, double l, double c) {
    solver->waves.emplace_back(from, to, mode, r, l, c, solver->step_s);
}

// Without reclosing, `dead_time` is negative.
int64_t add_pole(Solver* solver, int64_t bus, int64_t line, int64_t phase, double ohms, int64_t dead_time,
                 int64_t reclaim) {
    solver->switches.push_back(
        {{int(bus), int(phase)}, {int(line), int(phase)}, 1 / ohms, dead_time < 0 ? NEVER : dead_time, reclaim});
    return solver->switches.size() - 1;
}

int64_t add_arc(Solver* solver, int64_t bus, int64_t phase, int64_t other_bus, int64_t other_phase, double ohms,
                int64_t feeders, int64_t cooling) {
    solver->switches.push_back(
        {{int(bus), int(phase)}, {int(other_bus), int(other_phase)}, 1 / ohms, NEVER, 0, uint64_t(feeders), cooling});
    return solver->switches.size() - 1;
}

void add_transformer(Solver* solver, double pu_per_amp, double resistive, double inductive, double remanence,
                     double direct, double lagging, double smoothing) {
    solver->transformers.push_back({pu_per_amp, resistive, inductive, remanence, direct, lagging, smoothing});
}

void add_second_breaker(Solver* solver, double share, double pu_per_amp, double resistive, double inductive,
                        double remanence, double direct, double lagging, double smoothing) {
    solver->seconds.push_back({share, {pu_per_amp, resistive, inductive, remanence, direct, lagging, smoothing}});
}

// `emfs` are peak volts: [source][phase].
void add_tone(Solver* solver, int64_t order, const Complex* emfs) {
    Tone tone{int(order), Buses<Complex>(solver->terminals), {}};
    for (size_t k = 0; k < 3 * solver->terminals; k++) add_to_phase(tone.emfs[k / 3], k % 3, emfs[k]);
    solver->tones.push_back(tone);
}

// Once only. Gives the fundamental's phasors of the channels, and of each phase of each bus.
int64_t settle(Solver* solver, double omega, const double* drive, const int64_t* closed, int64_t count,
               Complex* channels, Complex* buses) {
    for (int64_t k = 0; k < count; k++) solver->switches[closed[k]].closed = true;
    const bool linear = solver->settle(omega, drive);
    std::copy(solver->tones[0].outputs.begin(), solver->tones[0].outputs.end(), channels);
    for (const Modes<Complex>& bus : solver->phasors)
        for (int phase = 0; phase < 3; phase++) *buses++ = in_phase(bus, phase);
    return linear;
}

void continue_steadily(const Solver* solver, int64_t first, int64_t count, double* out) {
    solver->continue_steadily(first, count, out);
}

// Takes `count` steps, each with its row of `drives`. Returns how many moves there have ever been.
int64_t run(Solver* solver, int64_t first, int64_t count, const double* drives, const Order* orders,
            int64_t order_count, double* out) {
    const Order* const last = orders + order_count;
    for (int64_t k = 0; k < count; k++) {
        for (; orders != last && orders->step <= first + k; orders++)
            solver->switches[orders->which].obey(Switch::Action(orders->action), first + k);
        solver->step(first + k, drives + k * (solver->terminals + 2));
        solver->measure(out + k, count);
    }
    return solver->moves.size();
}

void copy_moves(const Solver* solver, Move* out) { std::copy(solver->moves.begin(), solver->moves.end(), out); }
}
