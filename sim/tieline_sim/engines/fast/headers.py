"""The headers that fit the fast engine to a `Terminal`. Every constant comes from the gateware."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from tieline_gateware import formats, peripherals
from tieline_gateware.datapath.bundles import Access, Flow
from tieline_gateware.datapath.mistakes import EquationError
from tieline_gateware.datapath.program import AUDIT_WORDS, Op, Port
from tieline_gateware.datapath.schedule import ALIGNMENT
from tieline_gateware.dsp import cordic
from tieline_gateware.dsp.dft import DFT
from tieline_gateware.link import uart
from tieline_gateware.link.authenticator import Authenticator
from tieline_gateware.link.carriers import CHOICE
from tieline_gateware.link.frame_port import FramePort
from tieline_gateware.pins import EDGE_LATENCY, RAM_ADDRESS_BITS
from tieline_gateware.relay import schedule
from tieline_gateware.relay.peers.authentication import SEAL
from tieline_gateware.relay.state.memory_map import GUARDED_WORDS
from tieline_gateware.safety.watchdog import FINISHED
from tieline_gateware.sampling.ad7606 import FROZEN_CONVERSIONS
from tieline_gateware.sampling.timebase import ticks_per_clock
from tieline_gateware.terminal import Terminal
from tieline_gateware.wire import bits, frames, seal
from tieline_gateware.wire.record import ARCHIVE_WORDS
from tieline_gateware.wire.registers import UNHEALTHY, Alarm, Route

from ..flags import FLAGS
from .translate import translate


def generate(terminal: Terminal, folder: Path) -> None:
    """Write the generated sources. A changed equation changes only `program.cpp`."""
    program = terminal.datapath.schedule
    for name, lines in {
        "build.h": ["#pragma once", *_constants(terminal), *_outputs(terminal)],
        "ports.h": _ports(program.ports),
        "program.cpp": [translate(program)],
    }.items():
        (folder / name).write_text("\n".join([*lines, ""]), encoding="utf-8")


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
        "TABLE_SIZE": 2 ** program.layout["number"].width,
        "ALIGNMENT": ALIGNMENT,
        "AUDIT_WORDS": AUDIT_WORDS,
        "GUARDED_WORDS": GUARDED_WORDS,
        "EDGE_LATENCY": EDGE_LATENCY,
        "KICK_FINISHED": FINISHED,
        "FROZEN_CONVERSIONS": FROZEN_CONVERSIONS,
        "ARCHIVE_WORDS": ARCHIVE_WORDS if terminal.config.has("eight_records") else 0,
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
        "SENDER_OFFSET": frames.SYNC_FRAME["sender"].offset,
        "IDLE_RUN": bits.IDLE_RUN,
        "AUTHENTICATION": int(terminal.config.authentication),
        "KEY_CLOCKS": Authenticator.LOAD_CLOCKS,
        **{
            name: getattr(seal, name)
            for name in ("SEALED_BYTES", "FRESH_FRAMES", "PATIENCE_FRAMES", "REST_FRAMES")
        },
        "QUEUE_FRAMES": FramePort.QUEUE_FRAMES,
        "FAST_BIT_CLOCKS": clock_hz // frames.FAST_BIT_RATE,
        "SLOW_BIT_CLOCKS": clock_hz // frames.SLOW_BIT_RATE,
        "UART_RX_LATENCY": uart.UART.RX_LATENCY,
        "UART_IDLE_BITS": uart.IDLE_BITS,
        **{
            f"{kind.__name__.upper()}_{code.name}": code.value
            for kind in (Route, Access, Op, Flow, seal.Kind)
            for code in kind
        },
    }
    yield from (f"constexpr int {name} = {value};" for name, value in constants.items())
    cosines = [round(DFT.AMPLITUDE * math.cos(math.tau * k / samples)) for k in range(samples)]
    for name, table in (("DFT_COSINES", cosines), ("CORDIC_ANGLES", angles)):
        yield f"constexpr int {name}[] = {{{', '.join(map(str, table))}}};"


def _outputs(terminal: Terminal) -> Iterator[str]:
    """The program's output wires, the fields of some, and the word of the logged pins."""
    ports = terminal.datapath.schedule.ports
    of_links = [f"link{index}_{name}" for index in range(2) for name in ("choice", "seal")]
    wires = dict.fromkeys(("trip", "outputs", "element", "flash_mode", *of_links), 0) | {
        p.name: p.init for p in ports if not p.is_input and p.wait is None
    }
    fields = " ".join(f"uint32_t {name} = {init}u;" for name, init in wires.items())
    yield f"struct Outputs {{ {fields} }};"

    for name, field in schedule.MODE:
        value = f"out.mode >> {field.offset} & {2**field.width - 1}"
        yield f"inline int mode_{name}(const Outputs& out) {{ return {value}; }}"
    for port, layout in (("choice", CHOICE), ("seal", SEAL)):
        for name, field in layout:
            value = f"word >> {field.offset} & {2**field.width - 1}"
            yield f"inline int {port}_{name}(uint32_t word) {{ return {value}; }}"

    pins = {n: f"(out.flags >> {f.offset} & {2**f.width - 1})" for n, f in schedule.FLAGS}
    healthy = f"(running && !(out.alarms & {UNHEALTHY.value}))"
    pins |= {
        "outputs": f"({healthy} ? out.outputs : 0)",
        "element": "out.element",
        "healthy": healthy,
        "trip": f"({healthy} && !{pins['testing']} ? out.trip : 0)",
        "armed": f"(running && {pins['armed']})",
        "alarms": f"(out.alarms | bitten * {Alarm.SELF_TEST.value})",
    }
    word = " | ".join(f"uint64_t({pins[name]}) << {field.offset}" for name, field in FLAGS)
    yield "inline uint64_t flag_pins(const Outputs& out, bool running, bool bitten) {"
    yield f"return {word}; }}"


def _ports(ports: Sequence[Port]) -> Iterator[str]:
    station = Path(__file__).with_name("station.h").read_text(encoding="utf-8")
    for number, port in enumerate(ports):
        if (call := re.match(r"\w+\(", _use(port))) and f"bool {call[0]}" not in station:
            raise EquationError(
                f"the program's port `{port.name}` leads nowhere. Reach pins through PinImage. "
                f"Other logic needs wiring in terminal.py, and `{call[0]})` in the fast station.h"
            )
        yield f"template <> inline bool Station::use_port<{number}>()"
        yield f"{{ return reach() && {_use(port)}; }}"
    uses = (f"[](Station& s) {{ return s.use_port<{n}>(); }}" for n in range(len(ports)))
    yield f"bool (*const PORTS[])(Station&) = {{ {', '.join(uses)} }};"


#: Logic that runs late must first catch up, by the value that it had before this clock's edge.
_CATCH_UP = {"period": "run_sampling(core.clock + 1), ", "mode": "run_frames(), "}


def _use(port: Port) -> str:
    """An output wire is a field of `Outputs`. Any other port is a function of `Station`."""
    if port.is_input or port.wait is not None:
        if mailbox := re.fullmatch(r"((?:link|host)\d)_(\w+)", port.name):
            return f"{mailbox[2]}({mailbox[1].upper()})"
        return f"{port.name}{'_port' * (port.name in ('adc', 'unlock'))}()"
    before = _CATCH_UP.get(port.name, "")
    return f"({before}logic.out.{port.name} = core.a & {2**port.width - 1}u, on_outputs(), true)"
