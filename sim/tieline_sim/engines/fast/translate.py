"""From a program's words to C++ that does what the datapath does, clock for clock."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from tieline_gateware.datapath.bundles import TWO_CLOCKS, Access, Flow
from tieline_gateware.datapath.program import Op, Port
from tieline_gateware.datapath.schedule import ALIGNMENT, Schedule

_RESULTS = {
    Op.NOTHING: "{a}",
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
resume: switch (step) {{ {entries} }}
{steps}
}}

// The same words as data, for `stepping.h`.
struct Word {{ uint16_t {fields}; }};
constexpr Word WORDS[] = {{ {words} }};
constexpr uint32_t TABLE_ENTRIES[TABLE_SIZE] = {{ {table} }};
bool Station::use_port(int number) {{ switch (number) {{ {ports} }} return false; }}
uint32_t result_of(int op, uint32_t a, uint32_t m) {{ switch (op) {{ {results} }} return a; }}
bool skips(int flow, uint32_t a) {{ switch (flow) {{ {tests} }} return false; }}
"""


class _Word(NamedTuple):
    access: int
    op: int
    flow: int
    keep: int
    address: int
    indexed: int
    number: int
    target: int
    clocks: int


def translate(schedule: Schedule) -> str:
    """The text of `Station::execute`. It can stop at any port, and go on from there."""
    words, entries = [_decoded(schedule, bits) for bits in schedule.words], {0}
    steps = "\n".join(
        f"s{position}: {' '.join(_statements(schedule, word, position, entries))}"
        for position, word in enumerate(words)
    )

    def returns(cases: Mapping[Any, str]) -> str:
        return " ".join(f"case {int(case)}: return {value};" for case, value in cases.items())

    return _FRAME.format(
        entries=" ".join(f"case {entry}: goto s{entry};" for entry in sorted(entries)),
        steps=steps + f"\ns{len(words)}:;",
        fields=", ".join(_Word._fields),
        words=",".join("{" + ",".join(map(str, word)) + "}" for word in words),
        table=",".join(f"{entry}u" for entry in schedule.table),
        ports=returns(dict(enumerate(map(_use, schedule.ports)))),
        results=returns({op: result.format(a="a", m="m") for op, result in _RESULTS.items()}),
        tests=returns(_TESTS),
    )


def _decoded(schedule: Schedule, bits: int) -> _Word:
    fields = {str(name): bits >> f.offset & (1 << f.width) - 1 for name, f in schedule.layout}
    del fields["parity"]
    far = fields["address"] | fields["indexed"] << schedule.address_bits
    target = far if fields["access"] == Access.NONE else fields["number"]
    return _Word(**fields, target=target, clocks=2 if fields["op"] in TWO_CLOCKS else 1)


def _statements(schedule: Schedule, word: _Word, position: int, entries: set[int]) -> Iterator[str]:
    op, flow, target = Op(word.op), Flow(word.flow), word.target
    cell = f"ram[({word.address} + index) % RAM_WORDS]" if word.indexed else f"ram[{word.address}]"

    if word.access == Access.WRITE:
        yield f"{cell} = a;"
    if flow.is_test:
        yield f"if ({_TESTS[flow]}) {{ clock += 2; goto s{position + 1 + target}; }}"
    if op in (Op.INPUT, Op.OUTPUT):
        entries.add(position)
        yield f"PORT({position}, {_use(schedule.ports[word.number])})"
    elif op is not Op.NOTHING:
        entry = "" if word.access == Access.READ else _entry(schedule, word.number)
        a = entry if word.access == Access.READ_BOTH else "a"
        m = cell if word.access >= Access.READ else entry
        yield f"index = {m};" if op is Op.INDEX else f"a = {_RESULTS[op].format(a=a, m=m)};"
    if word.keep:
        yield f"{_entry(schedule, target)} = a;"
    yield f"clock += {word.clocks};"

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
