"""From a program's words to C++ that does what the datapath does, clock for clock."""

import re
from collections.abc import Iterator

from tieline_gateware.datapath.bundles import TWO_CLOCKS, Access, Flow
from tieline_gateware.datapath.program import Op, Port
from tieline_gateware.datapath.schedule import ALIGNMENT, Schedule

_RESULTS = {
    Op.LOAD: "{m}",
    Op.ADD: "{a} + {m}",
    Op.SUBTRACT: "{a} - {m}",
    Op.SUBTRACT_FROM: "{m} - {a}",
    Op.AND: "{a} & {m}",
    Op.OR: "{a} | {m}",
    Op.MINIMUM: "std::min<int32_t>({a}, {m})",
    Op.MAXIMUM: "std::max<int32_t>({a}, {m})",
    Op.ABSOLUTE: "int32_t({a}) < 0 ? {m} - {a} : {a}",
    Op.MULTIPLY_0: "{a} * {m}",
    Op.MULTIPLY_16: "multiply_16({a}, {m})",
    Op.MULTIPLY_32: "multiply_32({a}, {m})",
}
_TESTS = {
    Flow.SKIP_IF_ZERO: "a == 0",
    Flow.SKIP_IF_NONZERO: "a != 0",
    Flow.SKIP_IF_NEGATIVE: "int32_t(a) < 0",
    Flow.SKIP_IF_NONNEGATIVE: "int32_t(a) >= 0",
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
    word = schedule.layout.from_bits(schedule.words[position])
    access, op, flow = Access(word.access), Op(word.op), Flow(word.flow)
    far = word.address | word.indexed << schedule.address_bits
    target = far if access is Access.NONE else word.number
    cell = f"ram[({word.address} + index) % RAM_WORDS]" if word.indexed else f"ram[{word.address}]"

    if access is Access.WRITE:
        yield f"{cell} = a;"
    if flow.is_test:
        yield f"if ({_TESTS[flow]}) {{ clock += 2; goto s{position + 1 + target}; }}"
    if op in (Op.INPUT, Op.OUTPUT):
        entries.add(position)
        yield f"PORT({position}, {_use(schedule.ports[word.number])})"
    elif op is not Op.NOTHING:
        entry = "" if access is Access.READ else _entry(schedule, word.number)
        a = entry if access is Access.READ_BOTH else "a"
        m = cell if access >= Access.READ else entry
        yield f"index = {m};" if op is Op.INDEX else f"a = {_RESULTS[op].format(a=a, m=m)};"
    if word.keep:
        yield f"{_entry(schedule, target)} = a;"
    yield f"clock += {2 if op in TWO_CLOCKS else 1};"

    if flow is Flow.SKIP:
        yield f"goto s{position + 1 + target};"
    elif flow is Flow.CALL:
        entries.add(position + 1)
        yield f"core.returns[++core.depth] = {position + 1}; goto s{target * ALIGNMENT};"
    elif flow is Flow.RETURN:
        yield "step = core.returns[core.depth--]; goto resume;"


def _entry(schedule: Schedule, number: int) -> str:
    if number >= len(schedule.table) - len(schedule.constants):
        return f"{schedule.table[number]}u"
    return f"core.temporaries[{number}]" if number else "a"


def _use(port: Port) -> str:
    """An output wire is a field of `Outputs`. Any other port is a function of `Station`."""
    if mailbox := re.fullmatch(r"((?:link|host)\d)_(\w+)", port.name):
        return f"{mailbox[2]}({mailbox[1].upper()})"
    if port.is_input or port.wait is not None:
        return f"{port.name}{'_port' * (port.name in ('adc', 'unlock'))}()"
    # The NCO takes the period that was there before this clock's edge.
    before = "run_sampling(clock + 1), " * (port.name == "period")
    return f"({before}logic.out.{port.name} = a & {2**port.width - 1}u, on_outputs(), true)"
