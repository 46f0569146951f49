"""The logic that runs a program."""

from typing import Any

from amaranth.hdl import Cat, Elaboratable, Module, Mux, Signal, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..block_ram import BlockRAM
from ..errors import NoRoom
from ..pins import RAM_PORT, STEPS_PORT
from ..sleep import asleep_unless
from .bundles import CHAINED, SCRATCH, TWO_CLOCKS, Access, Flow
from .guard import Guard, with_parity
from .multiplier import product_or
from .program import Op, Port, Program
from .rom import SplitROM
from .schedule import ALIGNMENT, Schedule


def _member(port: Port) -> wiring.Member:
    flow = In if port.is_input else Out
    if port.wait is None:
        return flow(port.width, init=port.init)
    return flow(stream.Signature(port.width))


class Datapath(wiring.Component):
    """Runs a `Program` on one accumulator, with its variables in a single-port RAM.

    Each of the program's ports is a member of `ports`. A word is fetched, has its operands read
    and is carried out in three overlapping clocks. A product, a change of index and a test that
    skips cost one clock more. Needs four 16-bit multipliers.

    If `chained`, the second clock of a product is also that of a sum that follows it. That gives
    the same results in fewer clocks, but needs a slower clock. Words beyond `block_steps` are held
    in logic, not in block RAM.

    With `external_steps` it holds no ROM of the words, and fetches them through `steps`. With
    `guarded_words` of RAM, those and its other memories have parity. A bad variable or temporary
    then raises `upset`, and a bad word or constant `broken`, before any port has seen its effect.

    Raises `ValueError` if any pass could take more than `budget` clocks.
    """

    def __init__(
        self,
        program: Program,
        budget: int,
        external_steps: bool = False,
        guarded_words: int = 0,
        chained: bool = False,
        block_steps: int | None = None,
    ) -> None:
        self.schedule = Schedule(program, chained)
        if self.schedule.pass_clocks > budget:
            raise NoRoom(
                f"a pass can take {self.schedule.pass_clocks} clocks, over its budget of {budget}"
            )
        self._audit, self._guarded_words = program.audit, guarded_words
        self._chained, self._block_steps = chained, block_steps
        ports = {port.name: _member(port) for port in program.ports if port is not program.audit}
        members = {"ram": Out(RAM_PORT), "ports": Out(wiring.Signature(ports))}
        members |= {"upset": Out(1), "broken": Out(1)}
        super().__init__(members | {"steps": Out(STEPS_PORT)} if external_steps else members)

    def elaborate(self, platform: Any) -> Elaboratable:
        m = Module()
        schedule = self.schedule
        entries = schedule.table + [0] * (
            2 ** schedule.layout["number"].width - len(schedule.table)
        )
        entries = [with_parity(entry, 32) if self._guarded_words else entry for entry in entries]
        m.submodules.table = table = BlockRAM(32 + bool(self._guarded_words), len(entries), entries)
        fetch = self._fetch_port(m)

        # The word whose operands are being read, and the one being carried out.
        coming = schedule.layout(fetch.data[: schedule.layout.size])
        op, flow = Signal(4), Signal(3)
        access, number, keep = Signal(2), Signal.like(coming.number), Signal()
        held = Signal()  # its entry of the table is what the accumulator holds
        target = Mux(
            coming.access == Access.NONE, Cat(coming.address, coming.indexed), coming.number
        )
        kept_at = Signal.like(number)

        # Declared unsigned: Yosys writes the unsigned product of signed wires as a signed one.
        accumulator, result = Signal(32), Signal(32)
        left, operand = Signal(32), Signal(32)
        index = Signal.like(self.ram.address)
        stalled, waiting = Signal(), Signal()  # for any cause, and for a stream
        late = Signal()  # the second clock of a word that takes two
        skipped = Signal()  # its test has come out true

        entry = Mux(held, accumulator, table.read_data)
        m.d.comb += [
            left.eq(Mux((access == Access.READ_BOTH) & ~held, table.read_data, accumulator)),
            operand.eq(Mux(access >= Access.READ, self.ram.read_data, entry)),
            stalled.eq(waiting),
        ]
        finished = product_or(m, left, op, ~late & ~skipped, left, operand, early=self._chained)
        m.d.comb += result.eq(finished)
        handing_on = self._chained and self._hands_on(op, flow, keep, coming)
        m.d.sync += late.eq(0)
        with m.If(~skipped):
            m.d.sync += accumulator.eq(result)
            with m.If(op.matches(*TWO_CLOCKS) & ~Value.cast(handing_on)):
                m.d.comb += stalled.eq(~late)
                m.d.sync += late.eq(~late)
        with m.If((op == Op.INDEX) & ~late):
            m.d.sync += index.eq(operand)

        self._add(m, op, finished if self._chained else left, operand, result)
        self._transfer(m, op, number, accumulator, result, waiting)
        self._test(m, flow, accumulator, skipped)
        dropped = self._sequence(m, coming.flow, target, skipped, stalled, fetch)

        m.d.comb += [
            table.read_address.eq(coming.number),
            table.write_address.eq(kept_at),
            table.write_data.eq(Cat(result, ~result.xor())),
            table.write.eq(keep & ~stalled),
            self.ram.address.eq(coming.address + Mux(coming.indexed, index, 0)),
            self.ram.write.eq((coming.access == Access.WRITE) & ~stalled & ~dropped),
            self.ram.write_data.eq(result),
        ]
        with m.If(~stalled):
            m.d.sync += [
                op.eq(Mux(dropped, Op.NOTHING, coming.op)),
                flow.eq(Mux(dropped, Flow.NEXT, coming.flow)),
                access.eq(Mux(dropped, Access.NONE, coming.access)),
                number.eq(coming.number),
                keep.eq(coming.keep & ~dropped),
                held.eq((coming.number == 0) | (keep & (coming.number == kept_at))),
                kept_at.eq(Mux(coming.access == Access.READ_BOTH, SCRATCH, target)),
            ]
        if self._guarded_words:
            ports = schedule.ports
            auditing = self._audit in ports and (op == Op.OUTPUT) & (
                number == ports.index(self._audit)
            )
            reading = (coming.access >= Access.READ) & ~stalled & ~dropped
            self._guard(m, table, fetch, auditing, reading, stalled)
        return asleep_unless(m, ~waiting)

    def _guard(
        self, m: Module, table: BlockRAM, fetch: Any, auditing: Any, reading: Value, stalled: Value
    ) -> None:
        schedule, ram = self.schedule, self.ram
        m.submodules.guard = guard = Guard(self._guarded_words, len(schedule.words))
        m.d.comb += [
            guard.address.eq(ram.address),
            guard.read.eq(reading | guard.probing),
            guard.read_data.eq(ram.read_data),
            guard.write.eq(ram.write),
            guard.write_parity.eq(table.write_data[-1]),
            guard.auditing.eq(auditing),
        ]
        with m.If(guard.auditing & ~guard.done):
            m.d.comb += [
                stalled.eq(1),
                fetch.en.eq(1),
                fetch.addr.eq(Mux(guard.probing, guard.step_probe, self._fetched)),
                ram.address.eq(guard.ram_probe),
                table.read_address.eq(guard.ram_probe),
            ]

        # An entry that was read while it was being written is rubbish, and is not used.
        fetched, is_constant, is_temporary = Signal(), Signal(), Signal()
        first_constant = len(schedule.table) - len(schedule.constants)
        m.d.sync += [
            fetched.eq(1),
            is_constant.eq(fetched & (table.read_address >= first_constant)),
            is_temporary.eq(fetched & (table.read_address < first_constant) & ~table.write),
        ]
        bad_entry, bad_word = ~table.read_data.xor(), ~fetch.data[: schedule.layout.size].xor()
        m.d.comb += [
            self.upset.eq(guard.upset | (is_temporary & bad_entry)),
            self.broken.eq((fetched & bad_word) | (is_constant & bad_entry)),
        ]

    def _fetch_port(self, m: Module) -> Any:
        if "steps" in self.signature.members:
            return self.steps
        words, width = self.schedule.words, self.schedule.layout.size
        if self._block_steps is not None and len(words) > self._block_steps:
            m.submodules.steps = rom = SplitROM(width, words, self._block_steps)
            return rom
        m.submodules.steps = steps = Memory(shape=width, depth=len(words), init=words)
        return steps.read_port()

    @staticmethod
    def _hands_on(op: Value, flow: Value, keep: Value, coming: Any) -> Value:
        """Whether the coming word can finish this one's product, as `Bundle.clocks` has it."""
        tests = [test for test in Flow if test.is_test]
        has_entry = (coming.access == Access.NONE) & (coming.number != 0)
        takes = coming.op.matches(*CHAINED) & (has_entry | (coming.access == Access.READ))
        gives = (op != Op.INDEX) & flow.matches(Flow.NEXT, *tests) & ~keep
        return gives & takes & ~coming.flow.matches(*tests)

    @staticmethod
    def _add(m: Module, op: Any, a: Value, operand: Value, result: Value) -> None:
        """Everything that goes through the one adder, and the logical operations."""
        negate_a = (op == Op.SUBTRACT_FROM) | (op == Op.ABSOLUTE)
        subtract = op != Op.ADD
        # m − a is the complement of a − m − 1, so only the operand needs an inverter.
        summed = Signal(signed(33))
        addend = Mux(subtract, ~operand, operand)
        m.d.comb += summed.eq(a.as_signed() + addend.as_signed() + (subtract & ~negate_a))
        with m.Switch(op):
            with m.Case(Op.LOAD):
                m.d.comb += result.eq(operand)
            with m.Case(Op.ADD, Op.SUBTRACT):
                m.d.comb += result.eq(summed)
            with m.Case(Op.SUBTRACT_FROM, Op.ABSOLUTE):
                with m.If((op == Op.SUBTRACT_FROM) | a[-1]):
                    m.d.comb += result.eq(~summed)
            with m.Case(Op.MINIMUM, Op.MAXIMUM):
                with m.If(summed[-1] == (op == Op.MAXIMUM)):
                    m.d.comb += result.eq(operand)
            with m.Case(Op.AND):
                m.d.comb += result.eq(a & operand)
            with m.Case(Op.OR):
                m.d.comb += result.eq(a | operand)

    def _transfer(
        self, m: Module, op: Any, number: Value, a: Value, result: Value, waiting: Value
    ) -> None:
        ports = self.schedule.ports
        for transfer in (Op.INPUT, Op.OUTPUT):
            with m.If(op == transfer), m.Switch(number[: len(ports).bit_length()]):
                for position, port in enumerate(ports):
                    if port.is_input != (transfer is Op.INPUT) or port is self._audit:
                        continue
                    member = getattr(self.ports, port.name)
                    with m.Case(position):
                        if port.wait is None and port.is_input:
                            m.d.comb += result.eq(member)
                        elif port.wait is None:
                            m.d.sync += member.eq(a)
                        elif port.is_input:
                            m.d.comb += [result.eq(member.payload), member.ready.eq(1)]
                            m.d.comb += waiting.eq(~member.valid)
                        else:
                            m.d.comb += [member.valid.eq(1), waiting.eq(~member.ready)]
        for port in ports:
            if port.wait is not None and not port.is_input and port is not self._audit:
                m.d.comb += getattr(self.ports, port.name).payload.eq(a)

    @staticmethod
    def _test(m: Module, flow: Value, a: Value, skipped: Value) -> None:
        tests = {
            Flow.SKIP_IF_ZERO: a == 0,
            Flow.SKIP_IF_NONZERO: a != 0,
            Flow.SKIP_IF_NEGATIVE: a[-1],
            Flow.SKIP_IF_NONNEGATIVE: ~a[-1],
        }
        with m.Switch(flow):
            for test, true in tests.items():
                with m.Case(test):
                    m.d.comb += skipped.eq(true)

    def _sequence(
        self, m: Module, flow: Value, target: Value, skipped: Value, stalled: Value, fetch: Any
    ) -> Value:
        """Choose the word to fetch after the coming one. Returns whether that one is dropped.

        A jump needs nothing from the accumulator, so it is made a clock early, and is free.
        """
        self._fetched, destination = Signal.like(fetch.addr), Signal.like(fetch.addr)
        following = (self._fetched + 1)[: len(destination)]
        returns = [
            Signal.like(destination, reset_less=True) for _ in range(self.schedule.call_depth)
        ]
        started, dropped = Signal(), Signal()
        m.d.comb += [dropped.eq(skipped | ~started), fetch.en.eq(~stalled)]
        with m.If(dropped):
            m.d.comb += fetch.addr.eq(destination)
        with m.Elif(flow == Flow.CALL):
            m.d.comb += fetch.addr.eq(target * ALIGNMENT)
            with m.If(~stalled):
                m.d.sync += Cat(returns).eq(Cat(following, *returns))
        with m.Elif(flow == Flow.RETURN):
            m.d.comb += fetch.addr.eq(Cat(returns[:1]))
            with m.If(~stalled):
                m.d.sync += Cat(returns[:-1]).eq(Cat(returns[1:]))
        with m.Else():
            m.d.comb += fetch.addr.eq(Mux(flow == Flow.SKIP, following + target, following))
        with m.If(~stalled):
            m.d.sync += [started.eq(1), self._fetched.eq(fetch.addr)]
            m.d.sync += destination.eq(following + target)
        return dropped
