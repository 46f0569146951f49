"""From a program's words to C++ that does what the datapath does, clock for clock."""

import re
from collections.abc import Iterator

from tieline_gateware.datapath.program import Op, Port
from tieline_gateware.datapath.schedule import ALIGNMENT, TWO_CLOCKS, Schedule

_RESULTS = {
    Op.LOAD: "{m}",
    Op.ADD: "a + {m}",
    Op.SUBTRACT: "a - {m}",
    Op.SUBTRACT_FROM: "{m} - a",
    Op.AND: "a & {m}",
    Op.OR: "a | {m}",
    Op.MINIMUM: "std::min<int32_t>(a, {m})",
    Op.MAXIMUM: "std::max<int32_t>(a, {m})",
    Op.ABSOLUTE: "int32_t(a) < 0 ? {m} - a : a",
    Op.MULTIPLY_0: "a * {m}",
    Op.MULTIPLY_16: "multiply_16(a, {m})",
    Op.MULTIPLY_32: "multiply_32(a, {m})",
}
_TAKEN = {
    Op.SKIP: "true",
    Op.SKIP_IF_ZERO: "a == 0",
    Op.SKIP_IF_NONZERO: "a != 0",
    Op.SKIP_IF_NEGATIVE: "int32_t(a) < 0",
    Op.SKIP_IF_NONNEGATIVE: "int32_t(a) >= 0",
}

_FRAME = """\
// Generated from the program's words.
#define PORT(step, use) \\
    core.a = a, core.clock = clock; \\
    if (!(reach() && (use))) return void((core.resume = step, core.index = index)); \\
    a = core.a, clock = core.clock;

void Station::execute() {{
uint32_t a = core.a, index = core.index, *const ram = core.ram.data();
int64_t clock = core.clock;
int step = core.resume;
resume: switch (step) {{ {cases} }}
{steps}
}}
"""


def translate(schedule: Schedule) -> str:
    """The text of `Station::execute`. It can stop at any port, and go on from there."""
    entries = {0}
    steps = "\n".join(
        f"s{position}: {' '.join(_statements(schedule, position, entries))}"
        for position in range(len(schedule.words))
    )
    cases = " ".join(f"case {entry}: goto s{entry};" for entry in sorted(entries))
    return _FRAME.format(cases=cases, steps=steps + f"\ns{len(schedule.words)}:;")


def _statements(schedule: Schedule, position: int, entries: set[int]) -> Iterator[str]:
    bits = schedule.address_bits
    code, number = divmod(schedule.words[position], 2 << bits)
    op, (indexed, address) = Op(code), divmod(number, 1 << bits)
    operand = f"ram[({address} + index) % RAM_WORDS]" if indexed else f"ram[{address}]"
    if op in _TAKEN:
        yield f"if ({_TAKEN[op]}) {{ clock += 2; goto s{position + 1 + number}; }}"
    elif op is Op.CALL:
        entries.add(position + 1)
        yield f"core.returns[core.depth++] = {position + 1};"
        yield f"clock += 2; goto s{number * ALIGNMENT};"
    elif op is Op.BEGIN:
        yield f"core.depth = 0; clock += 2; goto s{number * ALIGNMENT};"
    elif op is Op.RETURN:
        yield "step = core.returns[--core.depth]; clock += 2; goto resume;"
    elif op in (Op.INPUT, Op.OUTPUT):
        entries.add(position)
        yield f"PORT({position}, {_use(schedule.ports[number])})"
    elif op is Op.STORE:
        yield f"{operand} = a;"
    elif op is not Op.NOTHING:
        if address >> bits - 2 == 3:
            operand = f"{schedule.constants[address % (1 << bits - 2)]}u"
        yield f"index = {operand};" if op is Op.INDEX else f"a = {_RESULTS[op].format(m=operand)};"
    yield f"clock += {2 if op in TWO_CLOCKS else 1};"


def _use(port: Port) -> str:
    """An output wire is a field of `Outputs`. Any other port is a function of `Station`."""
    if mailbox := re.fullmatch(r"((?:link|host)\d)_(\w+)", port.name):
        return f"{mailbox[2]}({mailbox[1].upper()})"
    if port.is_input or port.wait is not None:
        return f"{port.name}{'_port' * (port.name in ('adc', 'unlock'))}()"
    # The NCO takes the period that was there before this clock's edge.
    before = "run_sampling(clock + 1), " * (port.name == "period")
    return f"({before}logic.out.{port.name} = a & {2**port.width - 1}u, on_outputs(), true)"
