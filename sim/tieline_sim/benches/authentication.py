"""The authenticator against `wire.seal`, byte for byte, with frames that the bench makes up."""

import logging
import random
from typing import Any

import cocotb
from cocotb.triggers import FallingEdge, RisingEdge, Timer
from cocotbext.uart import UartSource

from tieline_gateware.wire import frames, seal
from tieline_gateware.wire.seal import Kind, Seal, Verdict, first_serial

from .clocking import now_us
from .ends import WORDS_BITS, Carrier, End

KEY = bytes(range(16))
#: From a frame's first byte to its last when sent, and from its last to its first word when heard.
SEALING_CLOCKS, OPENING_CLOCKS = 900, 950


def rechecked(frame: bytes) -> bytes:
    return frame[:-1] + bytes([seal.CHECK.compute(frame[:-1])])


def _source(end: End) -> Any:
    source = UartSource(end["uart__rx"], baud=frames.FAST_BIT_RATE)
    source.log.setLevel(logging.WARNING)
    return source


class Rig:
    """The logic, a `twin` in Python that must agree with it in everything, and their `peer`."""

    def __init__(self, dut: Any) -> None:
        self.end, self.rng = End(dut, "west"), random.Random(0)
        self.peer = Seal(KEY, 2, 1, first_serial(5))

    async def power_up(self, serial: int, route: int = 0) -> None:
        await self.end.power_up(Carrier.BARE, bare__tx__ready=1, route=route)
        await self.restart(serial, route)

    async def restart(self, serial: int, route: int = 0) -> None:
        self.twin = Seal(KEY, 1, 2, serial, route)
        await self.end.use_key(KEY, 1, 2, serial)

    def plain(self) -> bytes:
        return frames.encode(self.rng.getrandbits(8 * frames.BODY_BYTES) | 0x20)

    async def clocks(self, count: float) -> None:
        await Timer(round(1e6 * count * self.end.clock_us), "ps")

    async def say(self) -> bytes:
        """The logic's next frame."""
        end, words, sealed = self.end, self.rng.getrandbits(WORDS_BITS), b""
        cocotb.start_soon(end.send(words))
        for n in range(seal.SEALED_BYTES):
            await RisingEdge(end["bare__tx__valid"])
            await FallingEdge(end["clk"])
            sealed += bytes([end.get("bare__tx__payload")])
            if n == 0:
                began_us = now_us()
        assert now_us() - began_us < SEALING_CLOCKS * end.clock_us
        sent_at = int.from_bytes(sealed[33:37], "little")
        assert sealed == self.twin.close(frames.encode(words | sent_at << WORDS_BITS))
        assert sealed[0] != Kind.DATA or 0 < began_us - end.true_us(sent_at) < end.clock_us
        await self.clocks(20)
        return sealed

    async def hear(self, frame: bytes) -> Verdict:
        end = self.end
        rejected, corrupt = end.get("rejected"), end.get("corrupt")
        end.received.clear()
        await FallingEdge(end["clk"])
        began_us = now_us()
        for pin, byte in [("rx_start", 0), *(("rx__valid", b) for b in frame), ("rx_idle", 0)]:
            end.set(**{f"bare__{pin}": 1, "bare__rx__payload": byte})
            await FallingEdge(end["clk"])
            end[f"bare__{pin}"].value = 0
        await self.clocks(OPENING_CLOCKS + 70)

        verdict, plain = self.twin.open(frame)
        assert end.get("rejected") - rejected == (verdict == Verdict.REJECTED)
        assert end.get("corrupt") - corrupt == (verdict == Verdict.CORRUPT)
        assert end.get("live") == self.twin.live
        bodies = [words | sent_at << WORDS_BITS for words, sent_at, _ in end.received]
        assert bodies == ([frames.decode(plain)] if plain else [])
        assert all(0 < began_us - end.true_us(at) < end.clock_us for *_, at in end.received)
        return verdict

    async def converse(self, rounds: int) -> list[bytes]:
        """Returns what the peer said. The last of it must have been delivered."""
        said = []
        for _ in range(rounds):
            self.peer.open(await self.say())
            said.append(self.peer.close(self.plain()))
            verdict = await self.hear(said[-1])
        assert verdict == Verdict.DELIVERED
        return said


@cocotb.test(timeout_time=100, timeout_unit="ms")
async def only_the_peers_next_frame_is_delivered(dut: Any) -> None:
    rig = Rig(dut)
    await rig.power_up(first_serial(9))
    said = await rig.converse(4)
    frame = rig.peer.close(rig.plain())
    altered = [bytearray(frame) for _ in frame[:-1]]
    for place, each in enumerate(altered):
        each[place] ^= 1 << (place % 8)
    strangers = [Seal(bytes(16), 2, 1, first_serial(6)), Seal(KEY, 3, 1, first_serial(6))]
    strangers += [Seal(KEY, 2, 3, first_serial(6)), Seal(KEY, 2, 1, first_serial(6), route=1)]
    greeting = Seal(KEY, 2, 1, first_serial(6)).close(rig.plain())
    for bad in (
        *(rechecked(bytes(each)) for each in altered),
        *(stranger.close(rig.plain()) for stranger in strangers),
        rechecked(greeting[:-2] + b"\1\0"),
        *said,
        await rig.say(),
        rig.plain(),
    ):
        assert await rig.hear(bad) == Verdict.REJECTED
    for noisy in (frame[:20], bytes(altered[3]), bytes(altered[45])):
        assert await rig.hear(noisy) == Verdict.CORRUPT
    assert await rig.hear(frame) == Verdict.DELIVERED


@cocotb.test(timeout_time=100, timeout_unit="ms")
async def nothing_from_before_a_restart_is_delivered(dut: Any) -> None:
    rig = Rig(dut)
    rig.peer = Seal(KEY, 2, 1, first_serial(5), route=1)
    await rig.power_up(first_serial(1), route=1)
    said = await rig.converse(5)
    await rig.restart(first_serial(2), route=1)
    await rig.say()
    for old in said:
        assert await rig.hear(old) != Verdict.DELIVERED
    said += await rig.converse(12)

    said.append(rig.peer.close(rig.plain()))  # never heard
    rig.peer = Seal(KEY, 2, 1, first_serial(6), route=1)
    await rig.converse(12)
    for old in said:
        assert await rig.hear(old) == Verdict.REJECTED


@cocotb.test(timeout_time=100, timeout_unit="ms")
async def serials_carry_through_their_bytes(dut: Any) -> None:
    rig = Rig(dut)
    rig.peer = Seal(KEY, 2, 1, first_serial(5) + 2**32 - 6)
    await rig.power_up(first_serial(9) + 2**32 - 1)
    old = (await rig.converse(10))[-1]
    for _ in range(2):
        for _ in range(100):  # lost
            rig.peer.close(rig.plain())
        await rig.converse(1)
    assert await rig.hear(old) == Verdict.REJECTED


@cocotb.test(timeout_time=200, timeout_unit="ms")
async def frames_that_were_held_back_go_stale(dut: Any) -> None:
    rig = Rig(dut)
    await rig.power_up(first_serial(9))
    await rig.converse(4)
    held = rig.peer.close(rig.plain())
    kinds = [(await rig.say())[0] for _ in range(seal.PATIENCE_FRAMES + 1)]
    assert kinds[-2:] == [Kind.DATA, Kind.ASK]
    assert await rig.hear(held) == Verdict.REJECTED

    serial = first_serial(10) + 5000
    await rig.restart(serial)
    for epoch, age in enumerate([-1, 2**40, 2**16, seal.FRESH_FRAMES, seal.FRESH_FRAMES - 1], 6):
        peer = Seal(KEY, 2, 1, first_serial(epoch))
        peer.open(Seal(KEY, 1, 2, serial - age).close(rig.plain()))
        assert await rig.hear(peer.close(rig.plain())) == Verdict.GREETING
        assert rig.end.get("live") == (0 <= age < seal.FRESH_FRAMES)


@cocotb.test(timeout_time=100, timeout_unit="ms")
async def frames_back_to_back_keep_their_own_stamps(dut: Any) -> None:
    rig = Rig(dut)
    end = rig.end
    await rig.power_up(first_serial(9))
    await rig.converse(4)
    end.received.clear()
    end.set(carrier=Carrier.UART)
    source, edges_us = _source(end), []
    await Timer(20, "us")
    for _ in range(4):
        cocotb.start_soon(end.send(0))  # which competes for the hash
        edges_us.append(now_us())
        source.write_nowait(rig.peer.close(rig.plain()) + frames.encode(0) * (len(edges_us) == 2))
        await source.wait()
    await Timer(300, "us")
    assert not end.get("rejected") and not end.get("corrupt")  # nor was the host's frame counted
    for (*_, stamp), edge_us in zip(end.received, edges_us, strict=True):
        assert 1 <= (end.true_us(stamp) - edge_us) / end.clock_us <= 2


@cocotb.test(timeout_time=100, timeout_unit="ms")
async def a_key_that_is_not_loaded_lets_nothing_through(dut: Any) -> None:
    end = End(dut, "west")
    await end.power_up(Carrier.UART, keyed=1)
    source = _source(end)
    for keyed in (1, 0):
        end.set(keyed=keyed)
        await Timer(20, "us")
        source.write_nowait(frames.encode(0x20) * 2)
        await Timer(900, "us")
        assert bool(end.received) != keyed
