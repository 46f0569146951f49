"""The frame port gives out nothing of a frame that it has not accepted."""

from amaranth.hdl import Array, Cat, Const, Mux, Signal

from tieline_gateware.link import frame_port
from tieline_gateware.wire.frames import BODY_BYTES, FRAME_BYTES, FRAME_WORDS, START, encode

from .formal import Proof, broken

#: CRC-32 as zlib has it, and what is left after a message and its own CRC.
POLYNOMIAL, RESIDUE = 0xEDB88320, 0xDEBB20E3
FRAME = encode(0x0123456789ABCDEF << 200 | 0x5A)


class Reference:
    """The rule, a byte at a time, from the port's ports alone.

    Accepted frames are numbered modulo 8, and those from `oldest` up to `newest` wait. Of all
    their bytes it keeps one, `byte`, at a `place` in a `frame` that the solver may choose.
    """

    def __init__(self, proof, port):
        m, wire = proof.m, port.channel.rx
        self.within, self.ended, self.count = Signal(), Signal(), Signal(6)
        self.newest, self.oldest, self.word = Signal(3), Signal(3), Signal(4)
        self.frame, self.place, self.byte = Signal(3), Signal(6), Signal(8)
        m.d.comb += Cat(self.frame, self.place).eq(proof.constant(9))
        self.waiting = (self.newest - self.oldest)[:3]

        self.crcs = crcs = [Signal(32) for _ in range(9)]  # after each bit of the byte on offer
        for bit, before, after in zip(wire.payload, crcs, crcs[1:], strict=False):
            m.d.comb += after.eq(before >> 1 ^ Mux(before[0] ^ bit, POLYNOMIAL, 0))

        taken = wire.valid & wire.ready
        m.d.sync += self.ended.eq(0)
        with m.If(self.within):
            with m.If(port.channel.rx_idle):
                m.d.sync += self.within.eq(0)
            with m.If(taken):
                m.d.sync += [self.count.eq(self.count + 1), crcs[0].eq(crcs[8])]
                with m.If((self.newest == self.frame) & (self.count == self.place)):
                    m.d.sync += self.byte.eq(wire.payload)
                with m.If(self.count == FRAME_BYTES - 2):
                    m.d.sync += [self.within.eq(0), self.ended.eq(1)]
        with m.Elif(taken & (wire.payload == START)):
            m.d.sync += [self.within.eq(1), self.count.eq(0), crcs[0].eq(-1)]
        with m.If(self.ended & (crcs[0] == RESIDUE) & (self.waiting < port.QUEUE_FRAMES)):
            m.d.sync += self.newest.eq(self.newest + 1)

        with m.If(port.abandon):
            m.d.sync += [self.oldest.eq(self.newest), self.word.eq(0)]
        with m.Elif(port.rx.valid & port.rx.ready):
            m.d.sync += self.word.eq(self.word + 1)
            with m.If(self.word == FRAME_WORDS):
                m.d.sync += [self.oldest.eq(self.oldest + 1), self.word.eq(0)]


def gives_only_accepted(port):
    proof = Proof(port)
    past, wire = proof.past, port.channel.rx
    proof.free(port.now, port.tx.valid, port.tx.payload, port.channel.tx.ready)
    proof.free(wire.valid, wire.payload, port.channel.rx_start, port.channel.rx_idle)
    proof.free(port.rx.ready, port.abandon)
    held = past(wire.valid & ~wire.ready)
    proof.assume(wire.valid & (wire.payload == past(wire.payload)), when=held)

    rule = Reference(proof, port)
    proof.assume(rule.place < BODY_BYTES)
    watched = (rule.oldest == rule.frame) & (rule.word == rule.place[2:])
    given = port.rx.payload.word_select(rule.place[:2], 8)
    proof.claim(rule.waiting != 0, when=port.rx.valid)
    proof.claim(given == rule.byte, when=port.rx.valid & watched)

    receiver_lemmas(proof, rule, wire, held)
    reader_lemmas(proof, rule, port.rx, watched)

    proof.goal(port.rx.valid & watched & (given == FRAME[1]))
    proof.goal(past(port.rx.valid & port.abandon))
    return proof


def receiver_lemmas(proof, rule, wire, held):
    receiver = proof.inside["receiver"]
    state, offset, bit, crc = receiver.in_state, receiver.offset, receiver.bit, receiver["crc"]
    proof.lemma((state("BODY") == rule.within) & (state("CHECK") == rule.ended))
    proof.lemma(receiver.write_slot == rule.newest)
    proof.lemma(held & (wire.payload == START) & (bit == 0), when=state("STAMP"))
    proof.lemma(offset[2:] == FRAME_WORDS, when=state("STAMP"))
    proof.lemma((offset == rule.count) & (offset < FRAME_BYTES - 1), when=rule.within)
    proof.lemma(held, when=rule.within & (bit != 0))
    proof.lemma(crc.crc_reg[::-1] == Array(rule.crcs[:8])[bit], when=rule.within)
    proof.lemma(crc.crc_reg[::-1] == rule.crcs[0], when=rule.ended)

    stored = Signal(8)
    proof.inside["queue"]["words"].fragment.read_port(
        domain="comb",
        addr=Cat(rule.place, rule.frame),
        data=stored,
        en=Const(1),
        transparent_for=(),
    )
    waits = (rule.frame - rule.oldest)[:3] < rule.waiting
    came = (rule.frame == rule.newest) & (rule.ended | rule.within & (rule.count > rule.place))
    proof.lemma(stored == rule.byte, when=waits | came)


def reader_lemmas(proof, rule, rx, watched):
    reader, fetched = proof.inside["reader"], proof.inside["queue"].fetched
    offset, arriving = reader.offset, reader.arriving
    busy, shifted = rx.valid | arriving, offset - arriving
    proof.lemma((reader.read_slot == rule.oldest) & (rule.word <= FRAME_WORDS))
    proof.lemma((offset == 0) & (rule.word == 0), when=~busy)
    proof.lemma((rule.waiting != 0) & ((offset - 1)[2:] == rule.word), when=busy)
    proof.lemma(~arriving & (offset[:2] == 0), when=rx.valid)
    proof.lemma(fetched == rule.byte, when=watched & arriving & (shifted == rule.place))
    on_its_way = rx.payload.word_select((rule.place - shifted)[:2], 8)
    proof.lemma(on_its_way == rule.byte, when=watched & busy & (shifted > rule.place))


def near_the_end_of_a_frame(module):
    """The last byte, and all that follows it, is left to the solver."""
    port = module.FramePort()
    proof, wire, count = gives_only_accepted(port), port.channel.rx, Signal(range(FRAME_BYTES))
    with proof.lead_in(8 * (FRAME_BYTES - 2) + 4):
        proof.m.d.comb += [wire.valid.eq(1), wire.payload.eq(Array(FRAME)[count])]
        proof.m.d.sync += count.eq(count + wire.ready)
    return proof


def test_every_word_is_of_a_whole_frame_with_a_good_crc_that_was_not_abandoned(tmp_path):
    gives_only_accepted(frame_port.FramePort()).prove(tmp_path)


def test_a_frame_can_come_out_and_be_abandoned(tmp_path):
    near_the_end_of_a_frame(frame_port).cover(tmp_path, 20)


def test_a_port_that_ignores_the_crc_fails(tmp_path):
    trusting = broken(frame_port, "m.If(check.match_detected & ", "m.If(")
    near_the_end_of_a_frame(trusting).refute(tmp_path, 20)


def test_a_port_that_still_offers_an_abandoned_word_fails(tmp_path):
    clinging = broken(frame_port, "self.rx.valid.eq(0),", "")
    near_the_end_of_a_frame(clinging).refute(tmp_path, 20)
