"""The headers that fit the fast engine to a `Terminal`. Every constant comes from the gateware."""

import math
from collections.abc import Iterator
from pathlib import Path

from tieline_gateware import formats, peripherals
from tieline_gateware.dsp import cordic
from tieline_gateware.dsp.dft import DFT
from tieline_gateware.link import uart
from tieline_gateware.link.frame_port import FramePort
from tieline_gateware.pins import RAM_ADDRESS_BITS
from tieline_gateware.relay import schedule
from tieline_gateware.sampling.timebase import ticks_per_clock
from tieline_gateware.terminal import Terminal
from tieline_gateware.wire import frames
from tieline_gateware.wire.registers import Route

from ..flags import FLAGS
from .translate import translate


def generate(terminal: Terminal, folder: Path) -> None:
    """Write `build.h` and `program.h`."""
    lines = ["#pragma once", *_constants(terminal), *_outputs(terminal), ""]
    (folder / "build.h").write_text("\n".join(lines), encoding="utf-8")
    (folder / "program.h").write_text(translate(terminal.datapath.schedule), encoding="utf-8")


def _constants(terminal: Terminal) -> Iterator[str]:
    clock_hz, adc, (multiplier, atan2) = (
        terminal.config.clock_hz,
        terminal.converter,
        terminal.angles,
    )
    ticks, samples = ticks_per_clock(clock_hz), formats.SAMPLES_PER_CYCLE
    program = terminal.datapath.schedule
    start, angles = cordic.angle_table()
    constants = {
        "TEMPORARIES": len(program.table) - len(program.constants),
        "RAM_WORDS": 2**RAM_ADDRESS_BITS,
        "SAMPLES_PER_CYCLE": samples,
        "CONVERSIONS": formats.CONVERSIONS_PER_SAMPLE,
        "TICKS_PER_CLOCK": ticks,
        "NCO_STEP": ticks * samples * formats.CONVERSIONS_PER_SAMPLE
        << formats.PERIOD_FRACTION_BITS,
        "ADC_LATENCY": adc.latency,
        "ADC_WAKE_CLOCKS": adc.wake_clocks,
        "ADC_RISE_CLOCKS": adc.rise_clocks,
        "ADC_FALL_CLOCKS": adc.fall_clocks,
        "DFT_LATENCY": terminal.dft.latency,
        "PRODUCT_CLOCKS": multiplier.latency - 1,
        "ANGLE_LATENCY": multiplier.latency + atan2.latency,
        "CORDIC_BITS": peripherals.CORDIC_BITS,
        "CORDIC_GUARD_BITS": cordic.guard_bits(peripherals.CORDIC_BITS),
        "CORDIC_X_PASSES": cordic.X_PASSES,
        "CORDIC_START": start,
        "FRAME_START": frames.START,
        "FRAME_WORDS": frames.FRAME_WORDS,
        "FRAME_BYTES": frames.FRAME_BYTES,
        "QUEUE_FRAMES": FramePort.QUEUE_FRAMES,
        "FAST_BIT_CLOCKS": clock_hz // frames.FAST_BIT_RATE,
        "SLOW_BIT_CLOCKS": clock_hz // frames.SLOW_BIT_RATE,
        "UART_RX_LATENCY": uart.UART.RX_LATENCY,
        "UART_IDLE_BITS": uart.IDLE_BITS,
        **{f"ROUTE_{route.name}": route.value for route in Route},
    }
    yield from (f"constexpr int {name} = {value};" for name, value in constants.items())
    cosines = [round(DFT.AMPLITUDE * math.cos(math.tau * k / samples)) for k in range(samples)]
    for name, table in (("DFT_COSINES", cosines), ("CORDIC_ANGLES", angles)):
        yield f"constexpr int {name}[] = {{{', '.join(map(str, table))}}};"


def _outputs(terminal: Terminal) -> Iterator[str]:
    """The program's output wires, the fields of `mode`, and the word of the logged pins."""
    ports = terminal.datapath.schedule.ports
    wires = {"trip": 0} | {p.name: p.init for p in ports if not p.is_input and p.wait is None}
    fields = " ".join(f"uint32_t {name} = {init}u;" for name, init in wires.items())
    yield f"struct Outputs {{ {fields} }};"

    for name, field in schedule.MODE:
        value = f"out.mode >> {field.offset} & {2**field.width - 1}"
        yield f"inline int mode_{name}(const Outputs& out) {{ return {value}; }}"

    def pin(name: str) -> str:
        if name in wires:
            return f"out.{name}"
        field = schedule.FLAGS[name]
        return f"out.flags >> {field.offset} & {2**field.width - 1}"

    word = " | ".join(f"uint64_t({pin(str(name))}) << {field.offset}" for name, field in FLAGS)
    yield f"inline uint64_t flag_pins(const Outputs& out) {{ return {word}; }}"
