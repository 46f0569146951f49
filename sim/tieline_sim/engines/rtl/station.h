// One end of the line: a terminal on its own crystal, and the models at its pins.
#pragma once

#include "datagrams.h"
#include "model.h"
#include "serial.h"
#include "surroundings.h"

class Station : public Surroundings<SerialPort, Socket> {
public:
    static constexpr double BLIND_S = 0;

    // No output changes before this.
    double next_edge_s() const { return powered ? edge_s(clock) : NEVER; }

    void power(double t_s, bool on) {
        // Without power the links idle, and the flags are low.
        const uint32_t idle = CS_N | SCLK | 0b111 * FIRST_TX;
        if (powered) on_outputs(edge_s(clock), idle);
        for (SerialPort& port : ports)
            if (powered && port.network) port.give(edge_s(clock) + 2 * port.network.frame_s, true);
        powered = on;
        if (!on) return;
        model.power_up();
        power_up();
        clock = std::max(clock, edge_after(t_s));
    }

    // Takes the clock edges up to `limit_s`. Inputs are only looked at when one is due to change.
    void run(double limit_s) {
        for (double t_s; (t_s = next_edge_s()) <= limit_s;) {
            const double steady_s = std::min(limit_s, drive_inputs(t_s)) - t_s;
            const int64_t most = std::ceil(std::max(0.0, steady_s) / period_s - 0.01);
            clock += model.run(most, watched, t_s, period_s);
            if (model->watched != watched) on_outputs(edge_s(clock - 1), model->watched);
        }
    }

    // Brings the logs up to `t_s`, and lets go of what arrived while there was no power.
    void finish(double t_s) {
        for (SerialPort& port : ports) {
            if (!port.network) port.tap.catch_up(t_s);
            if (!powered) port.catch_up(t_s);
        }
        model.flush();
    }

    uint32_t* ram() { return model.ram(); }
    void flip(Memory memory, int address, int bit) { model.flip(memory, address, bit); }
    void dump(const std::string& path, double from_s, double to_s) { model.dump(path, from_s, to_s); }

private:
    // Returns when an input next changes.
    double drive_inputs(double t_s) {
        adc.catch_up(t_s);
        model->adc_busy = adc.busy();
        model->adc_data = adc.data();
        double next_s = adc.next_s();

        uint8_t rx = 0, clocks = 0;
        for (size_t k = 0; k < ports.size(); k++) {
            SerialPort& port = ports[k];
            if (port.next_s() < t_s) port.catch_up(t_s);
            rx |= port.level() << k;
            clocks |= port.multiplexer.clock << k;
            next_s = std::min(next_s, port.next_s());
        }
        model->rx = rx;
        model->link_clocks = clocks >> 1;

        model->udp_in = sockets[0].inputs(t_s) | sockets[1].inputs(t_s) << 16;
        model->unlock = unlock;
        inputs.catch_up(t_s);
        model->input_pins = inputs.levels;
        return std::min({next_s, inputs.next_s, sockets[0].next_s(), sockets[1].next_s()});
    }

    void on_outputs(double t_s, uint64_t now) {
        const uint64_t changed = now ^ watched, rose = changed & now, fell = changed & ~now;
        const uint64_t flags = now >> FLAGS_SHIFT;
        watched = now & ~uint64_t(UDP_MOVED);  // which counts in every clock that it is high

        if (changed & ADC_RESET) adc.on_reset(t_s, now & ADC_RESET);
        if (rose & CONVST) {
            const auto counts = adc.on_convst(t_s);
            if (model->conversion == LAST_CONVERSION)
                log({t_s, flags, model->measured_hz, int32_t(model->asymmetry), model->error_bound,
                     model->alignment_bound, model->sample_number, {counts[0], counts[1], counts[2]}},
                    ram());
        }
        if (fell & CS_N) adc.on_select();
        else if (rose & SCLK && !(now & CS_N)) adc.on_sclk_rise();

        for (size_t k = 0; k < ports.size(); k++)
            if (changed & FIRST_TX << k) ports[k].on_tx(t_s, now & FIRST_TX << k);
        if (now & UDP_MOVED)
            for (size_t k = 0; k < sockets.size(); k++) sockets[k].on_outputs(t_s, model->udp_out >> 16 * k);
        if (changed & (FLASH_SELECTED | FLASH_SCLK)) on_flash_pins(t_s, now, rose);
        if (changed >> FLAGS_SHIFT) flag_changes.push_back({t_s, flags});
    }

    void on_flash_pins(double t_s, uint64_t now, uint64_t rose) {
        if (!(now & FLASH_SELECTED)) {
            flash.deselect(t_s);
            flash_bits = 0;
        } else if (rose & FLASH_SCLK) {
            if (flash_bits % 8 == 0) flash_byte = flash.output(t_s);
            model->flash_miso = flash_byte >> 7;
            flash_byte = flash_byte << 1 | bool(now & FLASH_MOSI);
            if (++flash_bits % 8 == 0) flash.input(flash_byte);
        }
    }

    Model model;
    uint8_t flash_byte = 0, flash_bits = 0;
    bool powered = false;
    int64_t clock = 0;  // the number of the next edge
    uint64_t watched = CS_N | SCLK | 0b111 * FIRST_TX;
};
