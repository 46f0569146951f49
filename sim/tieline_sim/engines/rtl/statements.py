"""The few kinds of statement that Yosys writes in an `always` block."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

NAME = r"(?:\\\S+ |[A-Za-z_][\w$]*)"
NAMES = re.compile(rf"(?<![\w$']){NAME}")

_ASSIGNMENT = re.compile(rf"({NAME})(\[.*\])? (<?=) (.*);")
_IF = ("then", "else")


class Unrecognised(ValueError):
    """Verilog of a kind that is not known here."""


@dataclass(frozen=True)
class Assignment:
    target: str
    index: str  # as "[3:0]", or empty
    operator: str
    value: str


@dataclass(frozen=True)
class Choice:
    """A `casez`, or an `if` with its two arms."""

    subject: str
    labels: tuple[str, ...]
    arms: tuple["Block", ...]


Statement = Assignment | Choice
Block = list[Statement]


def parse(text: str) -> Block:
    lines = deque(line.strip() for line in text.splitlines())
    block = _parse_block(lines)
    if lines:
        raise Unrecognised(lines[0])
    return block


def write(block: Block) -> Iterator[str]:
    """The lines of Verilog."""
    for part in block:
        if isinstance(part, Assignment):
            yield f"{part.target}{part.index} {part.operator} {part.value};"
        elif part.labels == _IF:
            then, otherwise = map(write, part.arms)
            yield from (f"if ({part.subject}) begin", *then, "end else begin", *otherwise, "end")
        else:
            yield f"casez ({part.subject})"
            for label, arm in zip(part.labels, part.arms, strict=True):
                yield from (f"{label} begin", *write(arm), "end")
            yield "endcase"


def walk(block: Block) -> Iterator[Statement]:
    for part in block:
        yield part
        for arm in part.arms if isinstance(part, Choice) else ():
            yield from walk(arm)


def rewrite(block: Block, change: Callable[[Statement], Statement]) -> Block:
    """The block with `change` applied to each statement, at every depth."""
    return [within_arms(change(part), lambda arm: rewrite(arm, change)) for part in block]


def within_arms(part: Statement, change: Callable[[Block], Block]) -> Statement:
    return replace(part, arms=tuple(map(change, part.arms))) if isinstance(part, Choice) else part


def operands(part: Statement) -> list[str]:
    """The names that a statement reads, leaving out its arms."""
    return NAMES.findall(part.subject if isinstance(part, Choice) else f"{part.index} {part.value}")


def reads(block: Block) -> set[str]:
    return {name for part in walk(block) for name in operands(part)}


def targets(block: Block) -> set[str]:
    return {part.target for part in walk(block) if isinstance(part, Assignment)}


def _parse_block(lines: deque[str]) -> Block:
    """Statements, up to the line that ends their block or labels the next."""
    block: Block = []
    while lines and not re.fullmatch(r"end|end else .*|endcase|.*:", lines[0]):
        block += _parse_statement(lines)
    return block


def _parse_statement(lines: deque[str]) -> Block:
    line = lines.popleft()
    if line.startswith(("(*", "/*")) or line.endswith("begin end"):
        return []
    if line == "begin":
        block = _parse_block(lines)
        lines.popleft()
        return block
    if condition := re.fullmatch(r"if \((.*)\) begin", line):
        return [_parse_if(condition[1], lines)]
    if condition := re.fullmatch(r"if \((.*)\)", line):
        return [Choice(condition[1], _IF, (_parse_statement(lines), []))]
    if subject := re.fullmatch(r"casez \((.*)\)", line):
        labels, arms = [], []
        while (label := lines.popleft()) != "endcase":
            labels.append(label)
            arms.append(_parse_block(lines))
        return [Choice(subject[1], tuple(labels), tuple(arms))]
    if assignment := _ASSIGNMENT.fullmatch(line):
        return [Assignment(*assignment.groups(""))]
    raise Unrecognised(line)


def _parse_if(condition: str, lines: deque[str]) -> Choice:
    then, ending = _parse_block(lines), lines.popleft()
    otherwise: Block = []
    if further := re.fullmatch(r"end else if \((.*)\) begin", ending):
        otherwise = [_parse_if(further[1], lines)]
    elif ending == "end else begin":
        otherwise = _parse_block(lines)
        lines.popleft()
    return Choice(condition, _IF, (then, otherwise))
