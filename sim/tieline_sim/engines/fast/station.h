// One end of the line: the program as native code, and its ports as plain functions.
//
// The logic behind the ports is not clocked. Each function works out in which clock the logic
// would answer, so the program sees what it sees in the RTL. Clocks count from power-up.
#pragma once

#include "core.h"
#include "dsp.h"
#include "seal.h"
#include "serial.h"
#include "surroundings.h"

class Station : public Surroundings<SerialPort, Socket> {
public:
    // A byte that starts later than this before a clock cannot matter in it.
    static constexpr double BLIND_S = 9e-6;

    double next_edge_s() const { return powered ? time_s(limit + 1) : NEVER; }

    void power(double t_s, bool on) {
        if (powered && logic.flags) flag_changes.push_back({next_edge_s(), 0});
        powered = on;
        if (!on) return;
        power_up();
        first_clock = std::max(first_clock + limit + 1, edge_after(t_s));
        limit = -1;
        logic = {};
        core = {};
        flips.clear();
    }

    void run(double limit_s) {
        if (next_edge_s() > limit_s) return;
        limit = std::max(limit + 1, clock_after(limit_s) - 1);
        while (core.clock <= limit) {
            if (core.resume == RESTARTED) core.resume = 0;
            if (flips.empty()) execute(core, *this);
            else step_through();
        }
        run_sampling(limit + 1);
        for (int box = 0; box < MAILBOXES; box++) transmit(box, limit);
    }

    // Lets go of what arrived while there was no power, or at a pin that the program does not read.
    void finish(double t_s) {
        for (size_t pin = 0; pin < ports.size(); pin++) {
            ports[pin].tap.catch_up(t_s);
            if (powered) listen(pin, limit);
            else ports[pin].receiver.catch_up(t_s, [](const Edge&) {});
        }
    }

    uint32_t* ram() { return core.ram; }
    void flip(Memory memory, int address, int bit) {
        if (memory == RAM) core.ram[address] ^= 1u << bit;
        if (memory == TABLE && address < TEMPORARIES) core.temporaries[address] ^= 1u << bit;
        if (memory != RAM || address < GUARDED_WORDS) flips.push_back({memory, address});
    }
    void dump(const std::string&, double, double) {}

    // Uses one of the program's ports, unless its clock is after `limit`.
    template <int number>
    bool use_port();

private:
    enum { LINK0, LINK1, HOST0, HOST1, MAILBOXES, LINKS = HOST0 };
    static constexpr int NO_PIN = -1, RESTARTED = -1;
    // What both cores and both multiplexers add to the delay of C37.94.
    static constexpr int C3794_FRAMES = 4;

    Core core;

    struct Logic {
        Outputs out;
        uint64_t flags = 0;
        bool running = false, bitten = false;
        uint32_t ram_probe = 0, step_probe = 0, flash_received = 0, edge = 0;

        int64_t pulse_due = 0;  // in the NCO's own unit
        int64_t pulse_at = 1, convst_at = NEVER_CLOCK, woken_at = ADC_WAKE_CLOCKS;
        int conversion = LAST_CONVERSION, adc_phase = 0;
        std::array<int32_t, 6> sums{};
        uint64_t last_currents = 0;
        uint16_t failures = 0;
        bool adc_fault = false, spoiled = false;
        int64_t tick_at = NEVER_CLOCK;
        uint32_t tick_time = 0;

        Dft dft;
        uint32_t angle = 0;
        int64_t angle_at = NEVER_CLOCK;

        std::array<FrameSender, MAILBOXES> senders;
        std::array<FrameReceiver, MAILBOXES> receivers;
        std::array<Seal, LINKS> seals;
        int mirrored = FRAME_BYTES;  // bytes of the first link's frame that it has heard itself
    } logic;

    std::vector<std::pair<Memory, uint32_t>> flips;  // words whose parity is wrong
    bool powered = false;
    int64_t first_clock = 0, limit = -1;

    double time_s(int64_t clock) const { return edge_s(first_clock + clock); }
    int64_t clock_after(double t_s) const { return edge_after(t_s) - first_clock; }

    void step_through();
    bool is_spoiled(Memory memory, uint32_t address) const;
    void mend(Memory memory, uint32_t address);
    bool finds(Memory memory, uint32_t address);

    // Whether the program may use a port now.
    bool reach() {
        if (core.clock > limit) return false;
        if (std::min(logic.convst_at, logic.pulse_at) < core.clock) run_sampling(core.clock);
        return true;
    }

    // Stalls until a clock that the sampling logic may yet decide.
    bool await(const int64_t& clock) {
        while (reach() && core.clock < clock)
            core.clock = std::min({clock, logic.convst_at + 1, logic.pulse_at + 1});
        return core.clock <= limit;
    }

    bool give(uint32_t word) {
        core.a = word;
        return true;
    }

    // Called after each write of an output.
    void on_outputs() {
        const uint64_t flags = flag_pins(logic.out, logic.running, logic.bitten);
        if (!(logic.out.flash_mode & 1)) flash.deselect(time_s(core.clock));
        if (flags != logic.flags) flag_changes.push_back({time_s(core.clock), flags});
        logic.flags = flags;
        for (int box : {LINK0, LINK1})
            if (const uint32_t word = seal_word(box); seal_restart(word))
                logic.seals[box].restart(seal_own_id(word), seal_peer_id(word), seal_route(word));
    }

    // The watchdog. With parity on all its memories, the program here neither stalls nor runs wild.

    bool kick() {
        logic.running = core.a == KICK_FINISHED;
        logic.bitten &= !logic.running;
        return on_outputs(), true;
    }
    bool bitten() { return give(logic.bitten); }

    void bite(bool for_good) {
        run_sampling(std::min(core.clock, limit + 1));
        for (int box = 0; box < MAILBOXES; box++) {
            transmit(box, core.clock);
            receiver(box).abandon();
            logic.senders[box].abandon();
        }
        logic.out = {};
        logic.dft = {};
        logic.ram_probe = logic.step_probe = 0;
        logic.running = false;
        logic.bitten = true;
        on_outputs();
        core.clock = for_good ? NEVER_CLOCK : core.clock + 4;
        core.resume = RESTARTED;
    }

    bool audit() {
        for (int k = 0; k < AUDIT_WORDS && !flips.empty(); k++) {
            const uint32_t probe = (logic.ram_probe + k) % GUARDED_WORDS;
            if (finds(STEPS, (logic.step_probe + k) % STEP_COUNT) || finds(RAM, probe) || finds(TABLE, probe % TABLE_SIZE))
                return true;
        }
        logic.ram_probe = (logic.ram_probe + AUDIT_WORDS) % GUARDED_WORDS;
        logic.step_probe = (logic.step_probe + AUDIT_WORDS) % STEP_COUNT;
        core.clock += AUDIT_WORDS + 1;
        return true;
    }

    bool flash_tx() {
        const int bytes = logic.out.flash_mode & 2 ? 1 : 4;
        for (int k = 0; k < bytes; k++) {
            const bool selected = logic.out.flash_mode & 1;
            logic.flash_received = logic.flash_received << 8 | flash.output(time_s(core.clock + 1));
            if (selected) flash.input(core.a >> (24 - 8 * k));
            core.clock += 16;
        }
        return true;
    }
    bool flash_received() { return give(logic.flash_received); }

    // The memory of the short fault records

    std::vector<uint32_t> archive = std::vector<uint32_t>(ARCHIVE_WORDS);
    uint32_t archive_at = 0;
    bool archive_address() { return archive_at = core.a, true; }
    bool archive_write() { return archive[archive_at++ % archive.size()] = core.a, true; }
    bool archive_read() { return give(archive[archive_at++ % archive.size()]); }

    // The contact inputs and the time input

    // Takes in the changes that the pins' first register has seen by this clock.
    void run_inputs(int64_t clock) {
        inputs.catch_up(time_s(clock), [&](const Edge& edge) {
            if (logic.edge & 1) return;
            logic.edge = (time_base(clock_after(edge.t_s) + EDGE_LATENCY) & ~3u) | bool(edge.level) << 1 | 1;
        });
    }
    bool levels() { return run_inputs(core.clock - EDGE_LATENCY), give(inputs.levels); }
    bool edge() { return run_inputs(core.clock - EDGE_LATENCY - 1), give(logic.edge), logic.edge &= ~1u, true; }

    // The NCO, the ADC and the decimator

    // Takes the clock edges before this one.
    void run_sampling(int64_t clock) {
        for (;;) {
            if (logic.convst_at < clock) convert(std::exchange(logic.convst_at, NEVER_CLOCK));
            if (logic.pulse_at >= clock) return;
            logic.tick_at = NEVER_CLOCK;
            logic.tick_time = time_base(logic.pulse_at);
            logic.conversion = (logic.conversion + 1) % CONVERSIONS;
            logic.convst_at = logic.pulse_at + 1;
            logic.pulse_due += logic.out.period;
            logic.pulse_at = logic.pulse_due / NCO_STEP + 1;
        }
    }

    void convert(int64_t clock) {
        const bool is_last = logic.conversion == LAST_CONVERSION;
        if (logic.conversion == 0) {
            logic.sums.fill(CONVERSIONS / 2);
            logic.spoiled = false;
        }
        const bool was_faulty = logic.adc_fault;
        if (clock >= logic.woken_at) {
            const double t_s = time_s(clock);
            adc.catch_up(t_s);
            std::array<int16_t, 6> counts;
            const Adc::Lines lines = adc.convert(t_s, counts);
            const Outputs& out = logic.out;
            if (is_last)
                log({t_s, logic.flags, out.measured_hz, int32_t(out.asymmetry), out.error_bound,
                     out.alignment_bound, uint16_t(out.sample_number), {counts[0], counts[1], counts[2]}},
                    core.ram);
            if (adc.is_stopped()) {
                clock += adc.health.level == Adc::BUSY_STUCK_LOW ? ADC_RISE_CLOCKS : ADC_FALL_CLOCKS;
                count_failure(clock, true);
                logic.spoiled = true;
            } else {
                const bool is_alike = std::exchange(logic.last_currents, lines[0]) == lines[0];
                if (is_last || is_alike) clock = clock_after(t_s + Adc::CONVERSION_S) + 2;
                for (int k = 0; k < 6; k++) logic.sums[k] += int16_t(lines[k / 3] >> (48 - 16 * (k % 3)));
                if (is_alike) count_failure(clock + 4 * ADC_LATENCY, was_faulty || logic.failures == FROZEN_CONVERSIONS - 1);
                else logic.failures = logic.adc_fault = false;
            }
        }
        logic.spoiled |= was_faulty;
        logic.adc_phase = 0;
        if (is_last) logic.tick_at = clock + 3 * ADC_LATENCY + 1;
    }

    void count_failure(int64_t clock, bool is_fault) {
        const uint16_t before = logic.failures++;
        if (is_fault && (!logic.adc_fault || !(before & logic.failures))) logic.woken_at = clock + 1 + ADC_WAKE_CLOCKS;
        logic.adc_fault |= is_fault;
    }

    bool tick() { return await(logic.tick_at) && (logic.tick_at = NEVER_CLOCK, give(logic.tick_time)); }
    bool adc_port() {
        const auto mean = [&](int channel) { return uint32_t(uint16_t(logic.sums[channel] >> 2)); };
        const int phase = logic.adc_phase++;
        return give(mean(phase) | mean(3 + phase) << 16);
    }
    bool adc_fault() { return give(logic.spoiled); }

    // The DFT and the angle meter

    bool dft_sample() { return logic.dft.store(logic.out.sample_number - 1, core.a), true; }
    bool dft_start() { return logic.dft.start(core.clock), true; }
    bool dft_re() { return await(logic.dft.result_at) && give(logic.dft.re); }
    bool dft_im() { return give(logic.dft.im); }
    bool dft_mean() { return give(logic.dft.mean); }
    bool dft_mean_square() { return give(logic.dft.mean_square), logic.dft.next(core.clock), true; }

    bool angle_new() {
        logic.angle = angle_between(core.a, logic.out.angle_old);
        logic.angle_at = core.clock + ANGLE_LATENCY;
        core.clock += PRODUCT_CLOCKS - 1;
        return true;
    }
    bool angle_turns() { return await(logic.angle_at) && give(logic.angle); }

    bool configured() { return give(mode_configured(logic.out)); }
    bool unlock_port() { return give(unlock); }

    // Frames. `terminal.py` has the same wiring.

    bool on_network(int box) const { return box == HOST1 || (box == LINK0 && mode_route(logic.out) == ROUTE_NETWORK); }
    bool on_host_pins(int box) const { return box == HOST0 || (box == LINK0 && mode_route(logic.out) == ROUTE_SERIAL); }
    bool is_mirrored(int box) const { return box == LINK0 && mode_mirror(logic.out) && !on_network(box); }
    int pin_of(int box) const { return on_network(box) ? NO_PIN : on_host_pins(box) ? 0 : 1 + box; }
    Socket& socket_of(int box) { return sockets[box == LINK0]; }
    bool is_slow(int box) const {
        return !on_host_pins(box) && (box == LINK0 ? mode_slow(logic.out) : mode_second_slow(logic.out));
    }
    int bit_clocks(int box) const { return is_slow(box) ? SLOW_BIT_CLOCKS : FAST_BIT_CLOCKS; }

    uint32_t seal_word(int box) const { return box == LINK0 ? logic.out.link0_seal : logic.out.link1_seal; }
    uint32_t choice(int box) const { return box == LINK0 ? logic.out.link0_choice : logic.out.link1_choice; }
    bool is_sealed(int box) const { return AUTHENTICATION && box < LINKS && !seal_plain(seal_word(box)); }
    bool is_multiplexed(int box) const { return box < LINKS && choice_carrier(choice(box)) != ON_UART; }
    NetworkClock network_of(int box) const { return 1 + box < int(ports.size()) ? ports[1 + box].network : NetworkClock{}; }
    bool has_wrong_slots(int box) const {
        const NetworkClock network = network_of(box);
        return network.carrier == ON_C3794 && choice_carrier(choice(box)) == ON_C3794 && choice_slots(choice(box)) != network.slots;
    }
    // Whether the link faces the kind of multiplexer that it is set for.
    bool meets_multiplexer(int box) const {
        return is_multiplexed(box) && choice_carrier(choice(box)) == network_of(box).carrier && !has_wrong_slots(box);
    }
    // The kind of byte that the box sends and hears. 0 is one that nobody understands.
    int rate(int box) const {
        if (is_multiplexed(box)) return meets_multiplexer(box) ? MULTIPLEXED_BYTE : 0;
        return is_slow(box) ? SLOW_BYTE : FAST_BYTE;
    }

    bool key(int box) { return logic.seals[box].load(core.a), core.clock += KEY_CLOCKS - 1, true; }
    bool live(int box) { return receiver(box), give(logic.seals[box].live); }
    bool rejected_count(int box) { return receiver(box), give(logic.seals[box].rejected_count); }
    bool wrong_slots(int box) { return give(has_wrong_slots(box)); }

    bool tx(int box) {
        transmit(box, core.clock);
        if (box == LINK0) listen_to_mirror(NEVER_CLOCK);
        core.clock += FrameSender::WORD_CLOCKS - 1;
        if (logic.senders[box].put(core.a)) begin_frame(box);
        return true;
    }

    void begin_frame(int box) {
        FrameSender& sender = logic.senders[box];
        int64_t clock = std::max(core.clock + 1, sender.free_at());
        int64_t byte_clocks = on_network(box) ? 9 : 10 * bit_clocks(box);
        if (meets_multiplexer(box)) {  // a burst begins with a zero, after a pause
            const NetworkClock network = network_of(box);
            const double free_s = time_s(sender.free_at()) + IDLE_RUN * network.bit_s();
            clock = clock_after(network.boundary_after(std::max(time_s(core.clock + 1), free_s)) + network.bit_s());
            byte_clocks = std::lround(8 * network.bit_s() / period_s);
        }
        sender.begin(clock, is_sealed(box) ? SEALED_BYTES : FRAME_BYTES, byte_clocks);
        if (is_sealed(box)) receiver(box), logic.seals[box].close(sender.wire);
        if (is_mirrored(box)) logic.mirrored = 0;
    }

    bool is_idle(int box) { return give(logic.senders[box].is_idle(core.clock)); }
    bool has_frame(int box) { return give(receiver(box).word_at() <= core.clock); }
    bool corrupt_count(int box) { return give(receiver(box).corrupt_count(core.clock)); }
    bool rx(int box) { return await(logic.receivers[box].word_at()) && give(logic.receivers[box].take(core.clock)); }

    void run_frames() {
        for (int box = 0; box < MAILBOXES; box++) transmit(box, core.clock), receiver(box);
    }

    // Puts out the bytes that have started by this clock.
    void transmit(int box, int64_t clock) {
        FrameSender& sender = logic.senders[box];
        if (!sender.unsent) return;
        const int pin = pin_of(box), kind = rate(box);
        if (!kind || (box == LINK0 && mode_muted(logic.out))) sender.unsent = 0;
        for (int k; sender.unsent && sender.byte_at(k = sender.length - sender.unsent) <= clock; sender.unsent--) {
            const double t_s = time_s(sender.byte_at(k) + (pin == 0));
            if (pin == NO_PIN) socket_of(box).bytes.push_back({t_s, sender.wire[k]});
            else if (pin < int(ports.size())) ports[pin].on_byte(t_s, sender.wire[k] | kind, k == 0);
        }
    }

    // A mailbox's receiver, with all that it has heard by now.
    FrameReceiver& receiver(int box) {
        if (on_network(box)) listen_to_socket(box);
        else if (is_mirrored(box)) listen_to_mirror(core.clock);
        else if (pin_of(box) < int(ports.size())) listen(pin_of(box), core.clock);
        return logic.receivers[box];
    }

    // A byte whose start bit the UART first sees at this clock edge.
    void hear(int box, uint8_t byte, int64_t clock) {
        const int bit = bit_clocks(box);
        const int64_t started = clock + UART_RX_LATENCY, stop = started + bit / 2 + 9 * bit;
        hear(box, byte, started, stop + 1, stop + UART_IDLE_BITS * bit);
    }

    // A byte that reaches the multiplexer at this time, and waits there for the next bit.
    void hear_multiplexed(int box, uint8_t byte, double t_s) {
        const NetworkClock network = network_of(box);
        const double bit_s = network.bit_s();
        t_s = network.boundary_after(t_s) + (network.carrier == ON_C3794 ? C3794_FRAMES * network.frame_s : 1.5 * bit_s);
        hear(box, byte, clock_after(t_s), clock_after(t_s + 7 * bit_s), clock_after(t_s + (7 + IDLE_RUN) * bit_s));
    }

    void hear(int box, uint8_t byte, int64_t started, int64_t clock, int64_t idle_at) {
        if (is_sealed(box)) logic.seals[box].hear(byte, started, clock, idle_at, logic.receivers[box]);
        else logic.receivers[box].hear(byte, started, clock, idle_at);
    }

    void listen(int pin, int64_t clock) {
        Receiver& receiver = ports[pin].receiver;
        const double until_s = time_s(clock) - BLIND_S;
        if (receiver.next_s() >= until_s) return;
        int kinds[HOST0 + 1];  // of byte that each box hears at this pin
        for (int box : {LINK0, LINK1, HOST0}) kinds[box] = pin_of(box) == pin && !is_mirrored(box) ? rate(box) : 0;
        receiver.catch_up(until_s, [&](const Edge& byte) {
            for (int box : {LINK0, LINK1, HOST0}) {
                if (!(byte.level & kinds[box])) continue;
                if (kinds[box] == MULTIPLEXED_BYTE) hear_multiplexed(box, byte.level, byte.t_s);
                else hear(box, byte.level, clock_after(byte.t_s));
            }
        });
    }

    void listen_to_mirror(int64_t clock) {
        const FrameSender& sender = logic.senders[LINK0];
        for (int& k = logic.mirrored; k < FRAME_BYTES && sender.byte_at(k) < clock; k++)
            hear(LINK0, sender.wire[k], sender.byte_at(k) + 1);
    }

    void listen_to_socket(int box) {
        FrameReceiver& receiver = logic.receivers[box];
        for (auto& waiting = socket_of(box).waiting; !waiting.empty(); waiting.pop_front()) {
            const int64_t started = std::max(clock_after(waiting.front().t_s), receiver.free_at + 1);
            if (started >= core.clock) return;
            for (uint8_t byte : waiting.front().data) hear(box, byte, started, started + 1, NEVER_CLOCK);
            if (is_sealed(box)) logic.seals[box].fall_idle(started, receiver);
            receiver.fall_idle(receiver.free_at);
        }
    }
};

#include "ports.h"
#include "stepping.h"
