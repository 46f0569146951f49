"""The iCEBreaker's synthesized netlist beside its RTL: power-up, lock in mirror mode, a trip."""

from collections.abc import Iterator
from operator import itemgetter

from tieline_boards.catalog import BOARDS
from tieline_boards.icebreaker import LEDS
from tieline_gateware.formats import PHASES
from tieline_gateware.wire.protocol import Command
from tieline_gateware.wire.registers import INJECTION, STATUS

from ..case import Case, Check
from ..netlist.bench import Bench

#: Not the defaults, to show that settings which are built in reach the netlist.
BOARD = BOARDS["icebreaker"].configured({"terminal_id": 2, "pickup_pu": 0.75})

#: Name, limit and unit. The times are held to their targets elsewhere: here they only must end.
_LIMITS = {
    "clocks with a pad unlike the RTL's": (0, ""),
    "power-up to healthy": (100, "ms"),
    "mirror to armed": (2000, "ms"),
    "injection to target LED": (50, "ms"),
    "wrong status registers": (0, ""),
    "clocks with a trip pad high under test": (0, ""),
}


def cases() -> Iterator[Case]:
    checks = [Check(name, itemgetter(name), *limit) for name, limit in _LIMITS.items()]
    yield Case("netlist/icebreaker/lock-and-trip", _lock_and_trip, checks)


def _lock_and_trip(engine: object) -> dict[str, float]:
    """A fault on phase b, fed from both ends. Injection blocks the trip pads, but not the LED.

    The bench has a simulator of its own, so neither engine takes part.
    """
    bench = Bench(BOARD)
    bench.start()

    mirror, mirrored_ms = {"mirror": True, "far_ratio": 1}, bench.now_ms
    for _ in range(2):  # an injection lapses unless it is renewed
        bench.ask(Command.INJECT, data=INJECTION.encode(mirror))
        if bench.wait_for("armed_0", 1000):
            break
    before = bench.read(STATUS)

    target, injected_ms = f"led_{LEDS.index('target')}", bench.now_ms
    bench.ask(Command.INJECT, data=INJECTION.encode(mirror | {"ib_pu": 4}))
    bench.wait_for(target, 50)
    after = bench.read(STATUS)

    rights = [
        before["locked"] and before["armed"],
        not before["targets"],
        after["testing"],
        list(after["tripping"]) == list(after["targets"]) == ["b"],
    ]
    measured = (
        bench.differences,
        bench.rise_ms("healthy_0"),
        bench.rise_ms("armed_0", mirrored_ms),
        bench.rise_ms(target, injected_ms),
        sum(not right for right in rights),
        sum(int(bench.levels(f"trip_{phase}_0").sum()) for phase in PHASES),
    )
    return dict(zip(_LIMITS, measured, strict=True))
