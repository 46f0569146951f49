"""Two ends through a pair of multiplexers: frames, ping-pong in true time, and failures."""

import random
from typing import Any

import cocotb
from cocotb.triggers import Timer, gather

from tieline_gateware.link.c3794 import MAX_SLOTS
from tieline_gateware.wire.seal import first_serial

from .clocking import now_us
from .ends import WORDS_BITS, Carrier, End
from .multiplexer import FRAME_US, C3794Port, Path, SynchronousPort, Timing

#: What the cores may add to the error of one exchange.
CORES_ERROR_US = {Carrier.UART: 0.2, Carrier.SYNCHRONOUS: 0.3, Carrier.C3794: 0.7}
FRAMING_US = 1800
ONES = 2**WORDS_BITS - 1  # the longest frame


async def _wait(us: float) -> None:
    await Timer(round(1e6 * us), "ps")


class Rig:
    def __init__(self, dut: Any, carrier: Carrier, seed: int = 0) -> None:
        self.ends = self.west, self.east = End(dut, "west"), End(dut, "east")
        self.carrier, self.rng = carrier, random.Random(seed)
        self.paths: list[Path] = []
        self.ports: list[Any] = []

    async def through_multiplexers(self, ppm: float, slots: int = 1, falling: bool = False) -> None:
        """Each crystal is off the other way from the network's clock."""
        for end in self.ends:
            await end.power_up(self.carrier, -ppm, slots=slots, falling=falling)
        origins_us = [now_us() + self.rng.uniform(1, 1 + FRAME_US) for _ in self.ends]
        timings = [Timing(origin_us, ppm, slots, rng=self.rng) for origin_us in origins_us]
        delay_us = self.rng.uniform(200, 325)
        self.paths = [Path(a, b, delay_us) for a, b in (timings, timings[::-1])]
        for end, timing, (outward, inward) in zip(
            self.ends, timings, (self.paths, self.paths[::-1]), strict=True
        ):
            if self.carrier == Carrier.C3794:
                self.ports.append(C3794Port(timing, outward, inward))
                pins = [end["fibre__tx"], end["fibre__rx"]]
            else:
                self.ports.append(SynchronousPort(timing, outward, inward, falling))
                pins = [end[f"synchronous__{pin}"] for pin in ("tx", "rx", "tx_clock", "rx_clock")]
            cocotb.start_soon(self.ports[-1].run(*pins))
        await _wait(FRAMING_US if self.carrier == Carrier.C3794 else 400)

    async def back_to_back(self, master: str = "", slots: int = 12) -> None:
        async def join(tx: Any, rx: Any) -> None:
            while True:
                rx.value = tx.value
                await tx.value_change

        pins = "fibre" if self.carrier == Carrier.C3794 else "uart"
        for end, name, ppm in ((self.west, "west", 100), (self.east, "east", -100)):
            await end.power_up(self.carrier, ppm, slots=slots, master=name == master)
        for a, b in (self.ends, self.ends[::-1]):
            cocotb.start_soon(join(a[f"{pins}__tx"], b[f"{pins}__rx"]))
        await _wait(2 * FRAMING_US if self.carrier == Carrier.C3794 else 30)

    async def greet(self, frame_us: float) -> None:
        key = self.rng.randbytes(16)
        await self.west.use_key(key, 1, 2, first_serial(7))
        await self.east.use_key(key, 2, 1, first_serial(3))
        for _ in range(3):  # each is heard, then believed, and then it answers
            await gather(*(end.send(0) for end in self.ends))
            await _wait(frame_us)
        assert all(end.get("live") and not end.received for end in self.ends)

    async def exchange(self, words: int | None = None) -> float:
        """Send a frame each way, check what ping-pong makes of it, and return its error in µs."""
        sent = [self.rng.getrandbits(WORDS_BITS) if words is None else words for _ in self.ends]
        for end, each in zip(self.ends, sent, strict=True):
            end.received.clear()
            await _wait(self.rng.uniform(1, 60))
            await end.send(each)
        while not all(end.received for end in self.ends):
            await _wait(20)
        legs_us = []
        for (source, sink), each in zip((self.ends, self.ends[::-1]), sent, strict=True):
            [(heard, sent_at, heard_at)] = sink.received
            assert heard == each
            legs_us.append(sink.true_us(heard_at) - source.true_us(sent_at))
        error_us = (legs_us[0] - legs_us[1]) / 2
        hidden_us = (self.paths[0].delay_us - self.paths[1].delay_us) / 2 if self.paths else 0
        cocotb.log.info(
            f"{self.carrier.name}: error {error_us:.2f} µs, of which the cores' "
            f"{error_us - hidden_us:.2f}; legs {legs_us[0]:.2f} and {legs_us[1]:.2f}; "
            f"network {self.paths[0].delay_us if self.paths else 0:.2f}"
        )
        assert abs(error_us - hidden_us) < CORES_ERROR_US[self.carrier]
        return error_us


@cocotb.test(timeout_time=20, timeout_unit="ms")
@cocotb.parametrize((("ppm", "falling", "words"), [(100, False, None), (-100, True, ONES)]))
async def synchronous_stamps(dut: Any, ppm: float, falling: bool, words: int | None) -> None:
    rig = Rig(dut, Carrier.SYNCHRONOUS, seed=falling)
    await rig.through_multiplexers(ppm, falling=falling)
    await rig.exchange(words)


@cocotb.test(timeout_time=40, timeout_unit="ms")
async def synchronous_failures_cost_only_the_frames_they_hit(dut: Any) -> None:
    rig = Rig(dut, Carrier.SYNCHRONOUS, seed=2)
    await rig.through_multiplexers(50)
    await gather(*(end.send(rig.rng.getrandbits(WORDS_BITS)) for end in rig.ends))
    await _wait(2000)
    rig.paths[0].slip(-1)
    rig.ports[0].silent = True
    await _wait(700)
    rig.ports[0].silent = False
    await _wait(4500)
    assert all(end.get("corrupt") and not end.received for end in rig.ends)
    await rig.exchange()


@cocotb.test(timeout_time=20, timeout_unit="ms")
@cocotb.parametrize(slots=range(1, MAX_SLOTS + 1))
async def c3794_stamps(dut: Any, slots: int) -> None:
    rig = Rig(dut, Carrier.C3794, seed=slots)
    await rig.through_multiplexers(100 if slots % 2 else -100, slots)
    before = [(port.good, port.malformed, len(port.edges_us)) for port in rig.ports]
    for _ in range(1 + slots // 5):
        error_us = await rig.exchange()
        assert abs(error_us) < 5 or slots == 1  # where the network's own may be 7.8 µs
    for end, port, (good, malformed, edges) in zip(rig.ends, rig.ports, before, strict=True):
        assert not any(end.get(flag) for flag in ("lost", "yellow", "wrong_slots", "all_ones"))
        assert port.good > good and port.malformed == malformed and not port.heard_yellow
        bit_us, first_us = FRAME_US / 256, port.edges_us[edges]
        offsets_us = [(t - first_us + bit_us / 2) % bit_us for t in port.edges_us[edges:]]
        jitter_us = (max(offsets_us) - min(offsets_us)) / 2
        cocotb.log.info(f"jitter sent: ±{1000 * jitter_us:.0f} ns")
        assert jitter_us < end.clock_us / 2 + 0.035


@cocotb.test(timeout_time=20, timeout_unit="ms")
@cocotb.parametrize(master=["west", "east"])
async def c3794_back_to_back(dut: Any, master: str) -> None:
    rig = Rig(dut, Carrier.C3794)
    await rig.back_to_back(master, slots=9)
    await rig.exchange()


@cocotb.test(timeout_time=30, timeout_unit="ms")
async def c3794_failures_are_told_and_pass(dut: Any) -> None:
    rig = Rig(dut, Carrier.C3794, seed=3)
    await rig.through_multiplexers(-100, slots=12)
    west, port = rig.west, rig.ports[0]

    async def becomes(flag: str, level: int, earliest_us: float, latest_us: float) -> None:
        began_us = now_us()
        assert west.get(flag) != level
        await west[flag].value_change
        assert earliest_us <= now_us() - began_us <= latest_us

    port.bad_patterns = {port.frame + n for n in (2, 10, 17)}  # only the last two are within eight
    await becomes("lost", 1, 16 * FRAME_US, 18 * FRAME_US)
    await becomes("lost", 0, 7.9 * FRAME_US, 8.1 * FRAME_US)
    port.silent = True
    await becomes("lost", 1, 0, 3 * FRAME_US)
    await _wait(4 * FRAME_US)
    assert port.heard_yellow
    port.silent, port.yellow = False, True
    await becomes("lost", 0, 7 * FRAME_US, FRAMING_US)
    await becomes("yellow", 1, 4 * FRAME_US, 7 * FRAME_US)
    port.yellow = False
    await becomes("yellow", 0, 4 * FRAME_US, 8 * FRAME_US)
    west.set(slots=4)
    await becomes("wrong_slots", 1, 0, 2 * FRAME_US)
    west.set(slots=12)
    await becomes("wrong_slots", 0, 0, 2 * FRAME_US)

    await _wait(3 * FRAME_US)
    corrupt = west.get("corrupt")
    await rig.east.send(rig.rng.getrandbits(WORDS_BITS))
    await _wait(rig.paths[1].delay_us + 3 * FRAME_US + 100)
    rig.paths[1].slip(13)
    await _wait(700)
    assert west.get("corrupt") > corrupt and not west.received
    await rig.exchange()


@cocotb.test(timeout_time=50, timeout_unit="ms")
async def c3794_all_ones(dut: Any) -> None:
    west = End(dut, "west")
    await west.power_up(Carrier.C3794, slots=12)
    timing = Timing(now_us() + 1, 0, slots=12)
    loop = Path(timing, timing, 300)
    loop.all_ones = True
    cocotb.start_soon(C3794Port(timing, loop, loop).run(west["fibre__tx"], west["fibre__rx"]))
    await west["all_ones"].value_change
    assert 32_000 < now_us() - timing.origin_us < 32_000 + FRAMING_US
    loop.all_ones = False
    await west.send(5)
    await _wait(1500)
    assert not west.get("all_ones") and west.received[0][0] == 5


@cocotb.test(timeout_time=40, timeout_unit="ms")
@cocotb.parametrize(carrier=[Carrier.UART, Carrier.SYNCHRONOUS, Carrier.C3794])
async def a_key_leaves_the_stamps_as_they_were(dut: Any, carrier: Carrier) -> None:
    rig = Rig(dut, carrier, seed=4)
    if carrier == Carrier.UART:
        await rig.back_to_back()
    else:
        await rig.through_multiplexers(100, slots=12 if carrier == Carrier.C3794 else 1)
    await rig.greet({Carrier.UART: 700, Carrier.SYNCHRONOUS: 7300, Carrier.C3794: 1500}[carrier])
    await rig.exchange()
    assert not any(end.get("rejected") for end in rig.ends)
