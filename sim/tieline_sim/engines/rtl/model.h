// The Verilated fixture as a value: it can be clocked, copied and powered up afresh.
#pragma once

#include <cstring>
#include <memory>

#include "Vfixture.h"
#include "Vfixture___024root.h"
#include "flash.h"
#include "verilated_save.h"
#if VM_TRACE
#include "verilated_vcd_c.h"
#endif

// The bits of `watched`, as in `fixture.py`.
constexpr uint32_t ADC_RESET = 1 << 0, CONVST = 1 << 1, CS_N = 1 << 2, SCLK = 1 << 3;
constexpr uint32_t FIRST_TX = 1 << 4, UDP_MOVED = 1 << 7;
constexpr uint32_t FLASH_SELECTED = 1 << 8, FLASH_SCLK = 1 << 9, FLASH_MOSI = 1 << 10;
constexpr int FLAGS_SHIFT = 11;

// The names that Verilator gives the memories. For waves, the modules are not flattened.
#if VM_TRACE
#define JOINED(outer, inner) outer##__DOT__##inner
#else
#define JOINED(outer, inner) outer##__02e##inner
#endif
#define EXPANDED(outer, inner) JOINED(outer, inner)
#define MEMORY(block, name) EXPANDED(fixture__DOT__terminal, EXPANDED(block, name))

void Vfixture___024root___eval(Vfixture___024root*);

class Model {
    using Image = std::vector<uint8_t>;

public:
    Model() {
        context->threads(1);
        context->traceEverOn(VM_TRACE);
        top = std::make_unique<Vfixture>(context.get());
        top->rx = 0b111;
        top->eval();
        at_power_up = std::make_shared<const Image>(save());
    }
    Model(const Model& other) : Model() { restore(other.save()); }
    ~Model() { Verilated::threadContextp(context.get()); }

    Vfixture* operator->() const { return top.get(); }
    uint32_t* ram() { return &top->rootp->MEMORY(ram, memory)[0]; }
    void flip(Memory memory, int address, int bit) {
        if (memory == RAM) ram()[address] ^= 1u << bit;
        else if (memory == STEPS) top->rootp->MEMORY(datapath, steps)[address] ^= 1ull << bit;
        else top->rootp->MEMORY(datapath, JOINED(table, words))[address] ^= 1ull << bit;
    }
    void power_up() { restore(*at_power_up); }

    // Clocks it at least once and at most `most` times, while `watched` is `quiet`. Returns how often.
    int64_t run(int64_t most, uint64_t quiet, double t_s, double period_s) {
        Vfixture___024root* const root = top->rootp;
        int64_t done = 0;
        do {
#if VM_TRACE
            clock_and_dump(t_s + done * period_s, period_s);
#else
            clock(root, 0);
#endif
        } while (++done < most && root->watched == quiet);
        return done;
    }

#if VM_TRACE
    void dump(const std::string& path, double from_s, double to_s) {
        window = {from_s, to_s};
        vcd = std::make_unique<VerilatedVcdC>();
        top->trace(vcd.get(), 99);
        vcd->open(path.c_str());
    }
    void flush() {
        if (vcd) vcd->flush();
    }
#else
    void dump(const std::string&, double, double) {}
    void flush() {}
#endif

private:
    // Nothing happens at a falling edge, so the model is told that there was one instead.
    template <class Root>
    static auto clock(Root* root, int) -> decltype(void(root->__Vtrigprevexpr___TOP__clock__0)) {
        root->clock = 1;
        root->__Vtrigprevexpr___TOP__clock__0 = 0;
        Vfixture___024root___eval(root);
    }

    // For a Verilator that keeps the clock's last level under another name.
    template <class Root>
    static void clock(Root* root, ...) {
        for (int level : {0, 1}) {
            root->clock = level;
            Vfixture___024root___eval(root);
        }
    }

#if VM_TRACE
    void clock_and_dump(double t_s, double period_s) {
        if (!vcd || t_s < window.from_s || t_s > window.to_s) return clock(top->rootp, 0);
        for (int level : {0, 1}) {
            top->clock = level;
            top->eval();
            const double edge_s = t_s - (1 - level) * period_s / 2;
            vcd->dump(uint64_t(std::max(0.0, edge_s) * 1e12));
        }
    }
#endif

    Image save() const {
        struct Writer : VerilatedSerialize {
            Image image;
            void flush() override {
                image.insert(image.end(), m_bufp, m_cp);
                m_cp = m_bufp;
            }
        } writer;
        writer << *top;
        writer.flush();
        return std::move(writer.image);
    }

    void restore(const Image& image) {
        struct Reader : VerilatedDeserialize {
            const Image& image;
            size_t buffered_from = 0;
            explicit Reader(const Image& image) : image(image) { fill(); }
            void fill() override {
                buffered_from += m_cp - m_bufp;
                std::memcpy(m_bufp, image.data() + buffered_from,
                            std::min(bufferSize(), image.size() - buffered_from));
                m_cp = m_bufp;
                m_endp = m_bufp + bufferSize();
            }
        } reader(image);
        reader >> *top;
    }

    std::unique_ptr<VerilatedContext> context = std::make_unique<VerilatedContext>();
    std::unique_ptr<Vfixture> top;
    std::shared_ptr<const Image> at_power_up;
#if VM_TRACE
    std::unique_ptr<VerilatedVcdC> vcd;
    struct { double from_s, to_s; } window{};
#endif
};
