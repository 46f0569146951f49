"""The logic that runs a program."""

from typing import Any

from amaranth.hdl import Cat, Const, Elaboratable, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..dsp.fixed import saturated
from ..pins import RAM_PORT
from ..sleep import asleep_unless
from .program import MULTIPLIES, Op, Port, Program
from .schedule import ALIGNMENT, TWO_CLOCKS, Schedule


def _member(port: Port) -> wiring.Member:
    flow = In if port.is_input else Out
    if port.wait is None:
        return flow(port.width, init=port.init)
    return flow(stream.Signature(port.width))


class Datapath(wiring.Component):
    """Runs a `Program` on one accumulator, with its variables in a single-port RAM.

    Each of the program's ports is a member of `ports`. A step is fetched, has its operand read
    and is carried out in three overlapping clocks. A product, a change of index and a skip that
    is taken cost one clock more. Needs four 16-bit multipliers.

    Raises `ValueError` if any pass could take more than `budget` clocks.
    """

    def __init__(self, program: Program, budget: int) -> None:
        self.schedule = Schedule(program)
        if self.schedule.pass_clocks > budget:
            raise ValueError(
                f"a pass can take {self.schedule.pass_clocks} clocks, over its budget of {budget}"
            )
        ports = wiring.Signature({port.name: _member(port) for port in program.ports})
        super().__init__({"ram": Out(RAM_PORT), "ports": Out(ports)})

    def elaborate(self, platform: Any) -> Elaboratable:
        m = Module()
        schedule = self.schedule
        layout = data.StructLayout({"address": schedule.address_bits, "indexed": 1, "op": Op})
        m.submodules.steps = steps = Memory(
            shape=layout.size, depth=len(schedule.words), init=schedule.words
        )
        m.submodules.constants = constants = Memory(
            shape=32, depth=len(schedule.constants), init=schedule.constants
        )
        fetch, constant = steps.read_port(), constants.read_port()

        # The step whose operand is being read, and the one being carried out.
        coming = layout(fetch.data)
        op = Signal(Op, init=Op.BEGIN)
        number = Signal(schedule.address_bits + 1)
        is_constant = Signal()

        # Declared unsigned: Yosys writes the unsigned product of signed wires as a signed one.
        accumulator, operand, result = Signal(32), Signal(32), Signal(32)
        index = Signal.like(self.ram.address)
        stalled, waiting = Signal(), Signal()  # for any cause, and for a stream
        late = Signal()  # the second clock of a step that takes two

        m.d.comb += [
            operand.eq(Mux(is_constant, constant.data, self.ram.read_data)),
            result.eq(accumulator),
            stalled.eq(waiting),
        ]
        m.d.sync += [accumulator.eq(result), late.eq(0)]
        with m.If(op.matches(*TWO_CLOCKS)):
            m.d.comb += stalled.eq(~late)
            m.d.sync += late.eq(~late)
        with m.If((op == Op.INDEX) & ~late):
            m.d.sync += index.eq(operand)

        self._add(m, op, accumulator, operand, result)
        self._multiply(m, op, late, accumulator, operand, result)
        self._transfer(m, op, number, accumulator, result, waiting)
        diverted = self._sequence(m, op, number, accumulator, stalled, fetch)

        m.d.comb += [
            constant.addr.eq(coming.address),
            self.ram.address.eq(coming.address + Mux(coming.indexed, index, 0)),
            self.ram.write.eq((coming.op == Op.STORE) & ~stalled & ~diverted),
            self.ram.write_data.eq(result),
        ]
        with m.If(~stalled):
            m.d.sync += [
                op.eq(coming.op),
                number.eq(Cat(coming.address, coming.indexed)),
                is_constant.eq(coming.address[-2:].all()),
            ]
        with m.If(diverted):
            m.d.sync += op.eq(Op.NOTHING)
        return asleep_unless(m, ~waiting)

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

    @staticmethod
    def _multiply(m: Module, op: Any, late: Value, a: Value, operand: Value, result: Value) -> None:
        # Unsigned, because that maps onto exactly four multipliers; the signs correct the top.
        product = Signal(64, reset_less=True)
        correction = Signal(32, reset_less=True)
        with m.If(op.matches(*MULTIPLIES.values())):
            m.d.sync += [
                product.eq(a * operand),
                correction.eq(-(Mux(a[-1], operand, 0) + Mux(operand[-1], a, 0))),
            ]
        # One adder corrects the top and rounds at either place.
        to_32 = op == Op.MULTIPLY_32
        upper = Signal(48)  # the signed product / 2^16
        addend = Cat(Const(0, 15), to_32, correction)
        m.d.comb += upper.eq(product[16:] + addend + (product[15] & ~to_32))
        with m.If(late):
            with m.Switch(op):
                with m.Case(Op.MULTIPLY_0):
                    m.d.comb += result.eq(product)
                with m.Case(Op.MULTIPLY_16):
                    m.d.comb += result.eq(saturated(upper.as_signed(), 32))
                with m.Case(Op.MULTIPLY_32):
                    m.d.comb += result.eq(upper[16:])

    def _transfer(
        self, m: Module, op: Any, number: Value, a: Value, result: Value, waiting: Value
    ) -> None:
        ports = self.schedule.ports
        for transfer in (Op.INPUT, Op.OUTPUT):
            with m.If(op == transfer), m.Switch(number[: len(ports).bit_length()]):
                for position, port in enumerate(ports):
                    if port.is_input != (transfer is Op.INPUT):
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
            if port.wait is not None and not port.is_input:
                m.d.comb += getattr(self.ports, port.name).payload.eq(a)

    def _sequence(
        self, m: Module, op: Any, number: Value, a: Value, stalled: Value, fetch: Any
    ) -> Value:
        """Choose the next step to fetch. Returns whether it is not the one after the last."""
        position = Signal.like(fetch.addr)  # of the step after the one being carried out
        returns = [Signal.like(position, reset_less=True) for _ in range(self.schedule.call_depth)]
        diverted = Signal()
        m.d.comb += [fetch.en.eq(~stalled), fetch.addr.eq(position + Mux(diverted, number, 1))]
        with m.If(~stalled):
            m.d.sync += position.eq(fetch.addr)

        skips = {
            Op.SKIP: 1,
            Op.SKIP_IF_ZERO: a == 0,
            Op.SKIP_IF_NONZERO: a != 0,
            Op.SKIP_IF_NEGATIVE: a[-1],
            Op.SKIP_IF_NONNEGATIVE: ~a[-1],
        }
        with m.Switch(op):
            for skip, taken in skips.items():
                with m.Case(skip):
                    m.d.comb += diverted.eq(taken)
            with m.Case(Op.CALL, Op.BEGIN):
                m.d.comb += [diverted.eq(1), fetch.addr.eq(number * ALIGNMENT)]
                m.d.sync += Cat(returns).eq(Cat(position, *returns))
            with m.Case(Op.RETURN):
                m.d.comb += [diverted.eq(1), fetch.addr.eq(Cat(returns[:1]))]
                m.d.sync += Cat(returns[:-1]).eq(Cat(returns[1:]))
        return diverted
