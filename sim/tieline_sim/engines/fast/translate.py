"""From a program's words to C++ that does what the datapath does, clock for clock."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from tieline_gateware.datapath.bundles import SCRATCH, Access, Flow
from tieline_gateware.datapath.program import Op
from tieline_gateware.datapath.schedule import ALIGNMENT, Schedule

_RESULTS = {
    Op.NOTHING: "{a}",
    Op.LOAD: "{m}",
    Op.ADD: "{a} + {m}",
    Op.SUBTRACT: "{a} - {m}",
    Op.SUBTRACT_FROM: "{m} - {a}",
    Op.AND: "{a} & {m}",
    Op.OR: "{a} | {m}",
    Op.MINIMUM: "minimum({a}, {m})",
    Op.MAXIMUM: "maximum({a}, {m})",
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
#include "core.h"

// The accumulator and the clock are in registers, except while other code runs.
#define LEAVE core.a = a, core.clock = clock
#define ENTER a = core.a, clock = core.clock

{routines}

void execute(Core& core, Station& station) {{
    for (bool returned = true; returned;) {{
        switch (core.resume) {{ {entries} }}
        if (returned) core.resume = core.returns[core.depth--];
    }}
}}

// The same words as data, for `stepping.h`.
const Word WORDS[] = {{ {words} }};
const uint32_t TABLE_ENTRIES[TABLE_SIZE] = {{ {table} }};
const int STEP_COUNT = {step_count}, TEMPORARIES = {temporaries};
uint32_t result_of(int op, uint32_t a, uint32_t m) {{ switch (op) {{ {results} }} return a; }}
bool skips(int flow, uint32_t a) {{ switch (flow) {{ {tests} }} return false; }}"""


class _Word(NamedTuple):
    """As `Word` in `core.h`."""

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
    """The text of `program.cpp`."""
    routines = _Routines(schedule)

    def returns(cases: Mapping[Any, str]) -> str:
        return " ".join(f"case {int(case)}: return {value};" for case, value in cases.items())

    return _FRAME.format(
        routines="\n".join(routines.functions()),
        entries="\n".join(routines.cases()),
        words=",".join("{" + ",".join(map(str, word)) + "}" for word in routines.words),
        table=",".join(f"{entry}u" for entry in schedule.table),
        step_count=len(schedule.words),
        temporaries=len(schedule.table) - len(schedule.constants),
        results=returns({op: result.format(a="a", m="m") for op, result in _RESULTS.items()}),
        tests=returns(_TESTS),
    )


class _Routines:
    """A function for each routine, which returns whether it came to its end.

    One that does not has left in `core` where to go on: at a port that could not be used yet, or
    at the start of a pass. Its callers are entered again, after their calls, as it returns.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self.words = [_decoded(schedule, place) for place in range(len(schedule.words))]
        starts = {0, *(word.target * ALIGNMENT for word in self.words if word.flow == Flow.CALL)}
        bounds = itertools.pairwise([*sorted(starts), len(self.words)])
        self._spans = {start: range(start, end) for start, end in bounds}
        self._entries = functools.cache(self._find_entries)

    def functions(self) -> Iterator[str]:
        yield from (f"static bool r{start}(Core&, Station&, int);" for start in self._spans)
        for start, span in self._spans.items():
            entries = " ".join(f"case {entry}: goto s{entry};" for entry in self._entries(start))
            yield f"static bool r{start}(Core& core, Station& station, int step) {{"
            yield f"uint32_t a; int64_t clock; ENTER; switch (step) {{ {entries} }}"
            yield from (f"s{place}: {' '.join(self._statements(place))}" for place in span)
            yield "return false; }"

    def cases(self) -> Iterator[str]:
        for start in self._spans:
            if entries := self._entries(start):
                cases = " ".join(f"case {entry}:" for entry in sorted({start, *entries}))
                yield f"{cases} returned = r{start}(core, station, core.resume); break;"

    def _returns(self, start: int) -> bool:
        return any(self.words[place].flow == Flow.RETURN for place in self._spans[start])

    def _find_entries(self, start: int) -> list[int]:
        """Where a routine may have to be taken up again."""
        entries = set() if self._returns(start) else {start}
        for place in self._spans[start]:
            word = self.words[place]
            if word.op in (Op.INPUT, Op.OUTPUT):
                entries.add(place)
            if word.flow == Flow.CALL:
                callee = word.target * ALIGNMENT
                if not self._returns(callee):
                    entries.add(start)
                elif self._entries(callee):
                    entries.add(place + 1)
        return sorted(entries)

    def _statements(self, place: int) -> Iterator[str]:
        schedule, word = self._schedule, self.words[place]
        op, flow, target = Op(word.op), Flow(word.flow), word.target
        address = f"({word.address} + core.index) % RAM_WORDS" if word.indexed else word.address
        cell = f"core.ram[{address}]"

        if word.access == Access.WRITE:
            yield f"{cell} = a;"
        if flow.is_test:
            yield f"if ({_TESTS[flow]}) {{ clock += 2; goto s{place + 1 + target}; }}"
        if op in (Op.INPUT, Op.OUTPUT):
            yield f"LEAVE; if (!PORTS[{word.number}](station)) return core.resume = {place}, false;"
            yield "ENTER;"
        elif op is not Op.NOTHING:
            entry = "" if word.access == Access.READ else _entry(schedule, word.number)
            a = entry if word.access == Access.READ_BOTH else "a"
            m = cell if word.access >= Access.READ else entry
            result = f"a = {_RESULTS[op].format(a=a, m=m)};" if op in _RESULTS else ""
            yield result or f"core.index = {m};"
        if word.keep:
            yield f"{_entry(schedule, target)} = a;"
        yield f"clock += {word.clocks};"

        if flow is Flow.SKIP:
            yield f"goto s{place + 1 + target};"
        elif flow is Flow.CALL:
            yield f"LEAVE; {self._call(target * ALIGNMENT, place + 1)} ENTER;"
        elif flow is Flow.RETURN:
            yield "LEAVE; return true;"

    def _call(self, callee: int, following: int) -> str:
        call = f"r{callee}(core, station, {callee})"
        if not self._returns(callee):
            return f"return core.resume = {callee}, false;"
        if not self._entries(callee):
            return f"{call};"
        return f"core.returns[++core.depth] = {following}; if (!{call}) return false; core.depth--;"


def _decoded(schedule: Schedule, place: int) -> _Word:
    bits = schedule.words[place]
    fields = {str(name): bits >> f.offset & (1 << f.width) - 1 for name, f in schedule.layout}
    del fields["parity"]
    far = fields["address"] | fields["indexed"] << schedule.address_bits
    targets = {Access.NONE: far, Access.READ_BOTH: SCRATCH}
    target = targets.get(Access(fields["access"]), fields["number"])
    return _Word(**fields, target=target, clocks=schedule.word_clocks[place])


def _entry(schedule: Schedule, number: int) -> str:
    if number >= len(schedule.table) - len(schedule.constants):
        return f"{schedule.table[number]}u"
    return f"core.temporaries[{number}]" if number else "a"
