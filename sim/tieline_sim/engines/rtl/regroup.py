"""Regroups the emitted Verilog, so that Verilator skips the logic of blocks that are idle.

Yosys writes a decision tree for each register and a wire for each operator, and Verilator would
evaluate them all at every clock. Here they become one block for each clock, in three steps:

1. The trees are put back together, as they were in the Amaranth source.
2. A wire is computed in the branches that read it, and not otherwise.
3. A register is written in place, and copied first only if something later reads it.

No expression changes, so the pins do the same at every clock.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import zip_longest

from amaranth.lib import wiring

from .statements import (
    NAME,
    NAMES,
    Assignment,
    Block,
    Choice,
    Statement,
    Unrecognised,
    operands,
    parse,
    reads,
    rewrite,
    targets,
    within_arms,
    write,
)
from .verilator import emit_flat_verilog

_SIGNAL = re.compile(rf"^  (?:wire|reg) ((?:signed )?(?:\[\d+:0\] )?)({NAME})(?: = .*)?;$", re.M)
_WIRE = re.compile(r"^  assign (.*?) = (.*);$", re.M)
_TREE = re.compile(r"^  always @\* begin\n((?:    .*\n)+)", re.M)
_CLOCKED = re.compile(
    rf"^  always @\(posedge ({NAME})\)(?: begin)?\n((?:    .*\n)+)(?:  end\n)?", re.M
)

Logic = Mapping[str, Block]


def emit_fast_verilog(component: wiring.Component, name: str) -> str:
    """The Verilog of a component as one module, regrouped if it can be."""
    verilog = emit_flat_verilog(component, name)
    try:
        return regroup(verilog)
    except Unrecognised:
        return verilog


def regroup(verilog: str) -> str:
    """Takes one flat module with rising edges only, and raises `Unrecognised` for anything else.

    Where the edges of two clocks coincide, either may come first.
    """
    shapes = {name: shape for shape, name in _SIGNAL.findall(verilog)}
    logic = _logic(verilog)
    rest = _CLOCKED.sub("", verilog)
    if "always @(" in rest or rest.count("endmodule") != 1:
        raise Unrecognised("not one module with rising edges only")

    steps: dict[str, Block] = {}
    for alias, text in _CLOCKED.findall(verilog):
        clock = _source(alias, logic)
        steps[clock] = _merged(steps.get(clock, []), _as_tree(parse(text), logic))
    lines = [
        line
        for number, (clock, step) in enumerate(steps.items())
        for line in _block(f"regrouped{number}", clock, step, logic, shapes)
    ]
    return rest.replace("endmodule", "\n".join([*lines, "endmodule"]))


def _block(label: str, clock: str, step: Block, logic: Logic, shapes: dict[str, str]) -> list[str]:
    # A memory's words keep their delayed assignments.
    registers = targets(step) & shapes.keys()
    step = rewrite(step, lambda part: _in_place(part, registers))
    step = _with_copies(_with_logic(step, logic, set()), registers)

    # These hide the module's wires, which Verilator drops unless an output needs them.
    shapes = shapes | {_old(name): shapes[name] for name in registers}
    own = sorted((targets(step) & shapes.keys()) - registers)
    return [
        f"always @(posedge {clock}) begin : {label}",
        *(f"reg {shapes[name]}{name};" for name in own),
        *(f"{name} = 0;" for name in own),  # or Verilator would keep them from clock to clock
        *write(step),
        "end",
    ]


def _logic(verilog: str) -> Logic:
    """The statements that compute each combinational signal."""
    logic: dict[str, Block] = {}
    for driven, value in _WIRE.findall(verilog):
        for part in _pieces(driven, value):
            logic.setdefault(part.target, []).append(part)
    for tree in map(parse, _TREE.findall(verilog)):
        if len(names := targets(tree)) != 1:
            raise Unrecognised("a process that is not one signal's")
        logic.setdefault(names.pop(), []).extend(tree)
    try:
        TopologicalSorter({name: reads(block) for name, block in logic.items()}).prepare()
    except CycleError:
        raise Unrecognised("a signal whose bits depend on each other") from None
    return logic


def _pieces(driven: str, value: str) -> Iterator[Assignment]:
    """An `assign`, with a statement for each part if it drives a concatenation."""
    if whole := re.fullmatch(rf"({NAME})(\[[\d:]+\])?", driven):
        yield Assignment(whole[1], whole[2] or "", "=", value)
        return
    offset = 0
    for piece in reversed(driven.removeprefix("{ ").removesuffix(" }").split(", ")):
        bits = re.fullmatch(rf"({NAME})(\[(\d+):?(\d*)\])", piece)
        if not bits or not re.fullmatch(r"\{[^{}]*\}|\d+'h[\da-f]+", value):
            raise Unrecognised(f"assign {driven}")
        yield Assignment(bits[1], bits[2], "=", f"{value} >> {offset}")
        offset += int(bits[3]) - int(bits[4] or bits[3]) + 1


def _source(clock: str, logic: Logic) -> str:
    """The input that a clock is another name for."""
    match logic.get(clock):
        case None:
            return clock
        case [Assignment(_, "", _, value)] if NAMES.fullmatch(value):
            return _source(value, logic)
    raise Unrecognised("a clock that is not an input")


def _as_tree(process: Block, logic: Logic) -> Block:
    """In place of `register <= next`, the tree that computes `next`, aimed at the register."""
    match process:
        case [Assignment(register, "", _, value)] if value.startswith("\\$") and value in logic:

            def aim(part: Statement) -> Statement:
                return replace(part, target=register) if isinstance(part, Assignment) else part

            tree = rewrite(logic[value], aim)
            holds = tree[0] == Assignment(register, "", "=", register)
            return tree[1:] if holds else tree
    return process


def _merged(block: Block, more: Block) -> Block:
    """The statements of both, each in their order, with the choices that they share made once."""
    merged, place = list(block), 0
    for part in more:
        for k in range(place, len(merged)):
            if both := _shared(merged[k], part):
                merged[k], place = both, k + 1
                break
        else:
            merged.insert(place, part)
            place += 1
    return merged


def _shared(one: Statement, other: Statement) -> Choice | None:
    """One choice for two that are the same, but for the empty last arms that Yosys omits."""
    if not (isinstance(one, Choice) and isinstance(other, Choice) and one.subject == other.subject):
        return None
    fewer, labels = sorted([one.labels, other.labels], key=len)
    if labels[: len(fewer)] != fewer:
        return None
    arms = (_merged(a or [], b or []) for a, b in zip_longest(one.arms, other.arms))
    return Choice(one.subject, labels, tuple(arms))


def _with_logic(block: Block, logic: Logic, known: set[str]) -> Block:
    """Each statement comes after the logic that it reads, unless that is `known` by then."""
    whole: Block = []
    for part in block:
        for name in operands(part):
            if name in logic and name not in known:
                known.add(name)
                whole += _with_logic(logic[name], logic, known)
        whole.append(within_arms(part, lambda arm: _with_logic(arm, logic, set(known))))
    return whole


def _with_copies(block: Block, registers: set[str]) -> Block:
    """Statements that follow a write to a register read a copy, made before the write."""
    last_read = {name: place for place, part in enumerate(block) for name in reads([part])}
    copied: set[str] = set()

    def from_copies(text: str) -> str:
        return NAMES.sub(lambda name: _old(name[0]) if name[0] in copied else name[0], text)

    def redirect(part: Statement) -> Statement:
        if isinstance(part, Choice):
            return replace(part, subject=from_copies(part.subject))
        return replace(part, index=from_copies(part.index), value=from_copies(part.value))

    whole: Block = []
    for place, part in enumerate(block):
        for name in sorted(targets([part]) & registers - copied):
            if last_read.get(name, -1) > place:
                whole.append(Assignment(_old(name), "", "=", name))
                copied.add(name)
        [part] = rewrite([part], redirect)
        whole.append(within_arms(part, lambda arm: _with_copies(arm, registers)))
    return whole


def _in_place(part: Statement, registers: set[str]) -> Statement:
    if isinstance(part, Assignment) and part.target in registers:
        return replace(part, operator="=")
    return part


def _old(name: str) -> str:
    return "\\old:" + name.strip("\\ ") + " "
