"""Two terminals on a good channel."""

from collections.abc import Iterator

from .. import checks
from ..case import Case, Check
from ..cordic import worst_error_rad
from .conditions import LINE_EVENT_S, SETTLED_S, Keys, event, nominal_for, scenario

_ONE_END: list[Keys] = [{}, {"current_pu": [0, 0]}]
_TRUTHFUL = checks.truthful_lock(checks.LOCKED_US)


def cases() -> Iterator[Case]:
    yield from _locking()
    yield from _steady()
    yield from _moving()
    yield Case("clock/cordic/all-quadrants", worst_error_rad, [Check("error", float, 2e-5, "rad")])


def _locking() -> Iterator[Case]:
    quickly = [checks.lock_time(0.5), _TRUTHFUL]
    for nominal_hz in (50, 60):
        for hz in (45, 50, 55, 60, 65):
            subject = scenario(1.5, frequency_hz=hz, settings={"nominal_hz": nominal_hz})
            yield Case(f"clock/lock/{nominal_hz}-at-{hz}hz", subject, quickly, after_lock_s=0.3)
    for name, first_s, second_s in [("together", 0, 0), ("1-late", 0.7, 0), ("2-late", 0, 2.3)]:
        starts = [{"start_s": first_s}, {"start_s": second_s}]
        subject = scenario(first_s + second_s + 1.5, terminals=starts, frequency_hz=57.3)
        yield Case(f"clock/lock/{name}", subject, quickly, after_lock_s=0.3)
    yield Case("clock/lock/dead-line", scenario(1.5, load_pu=0), quickly, after_lock_s=0.3)

    for asymmetry_ms in (8, -8, 4, -1, 0.2):
        delays_ms = [5 + max(asymmetry_ms, 0), 5 - min(asymmetry_ms, 0)]
        # At 1 pu, a millisecond cannot be told from the shunt current that is allowed by default.
        settings = {"shunt_allowance_pu": 0} if abs(asymmetry_ms) <= 1 else {}
        yield Case(
            f"clock/asymmetry/{asymmetry_ms:+g}ms{'-no-allowance' * bool(settings)}",
            scenario(4, links=[{"delay_ms": delays_ms}], settings=settings),
            [
                checks.lock_time(1.5),
                _TRUTHFUL,
                checks.settled_sync(1),
                checks.off_source(0, -0.3, source="currents"),
                checks.trips(0),
            ],
            after_lock_s=1.3,
        )


def _steady() -> Iterator[Case]:
    distortion: Keys = {"harmonics": {3: 0.05, 5: 0.05, 7: 0.05}, "unbalance": 0.05}
    for name, limit_us, source, subject in [
        ("on-currents/1pu", 1, "currents", scenario(3, frequency_hz=59.93)),
        ("on-stamps/dead-line", 1, "stamps", scenario(3, load_pu=0)),
        ("one-end/1pu", 1, "stamps", scenario(3, terminals=_ONE_END, frequency_hz=59.93)),
        ("light-load/0.2pu", 5, "currents", scenario(3, load_pu=0.2, frequency_hz=59.93)),
        ("light-load/distorted", 5, "currents", scenario(3, frequency_hz=59.93, **distortion)),
        ("light-load/both", 5, "currents", scenario(3, load_pu=0.2, **distortion)),
    ]:
        limits = [checks.settled_sync(limit_us), checks.off_source(0, -0.5, source=source)]
        yield Case(f"clock/{name}", subject, limits, after_lock_s=1.7)

    for hz in (40, 45, 49.97, 55, 60.02, 65, 70):
        yield Case(
            f"clock/frequency/{hz:g}hz",
            scenario(3, terminals=[{"ppm": 0}, {}], frequency_hz=hz, settings=nominal_for(hz)),
            [checks.clock_error(5), checks.reported_error(5)],
            after_lock_s=1.4,
        )


def _moving() -> Iterator[Case]:
    for direction, hz_per_s in (("rising", 1), ("falling", -1)):
        for fed, terminals in (("both-ends", [{}, {}]), ("one-end", _ONE_END)):
            ramp = [[SETTLED_S, 60], [SETTLED_S + 2, 60 + 2 * hz_per_s]]
            yield Case(
                f"clock/ramp/{direction}-{fed}",
                scenario(SETTLED_S + 1.2, terminals=terminals, frequency_hz=ramp),
                [checks.sync(5, SETTLED_S), checks.clock_error(20, SETTLED_S + 0.5)],
            )

    off_s, on_s = LINE_EVENT_S, LINE_EVENT_S + 1
    changes = event("load", off_s, load_pu=0), event("load", on_s, load_pu=1)
    yield Case(
        "clock/load-loss/1s",
        scenario(on_s + 0.7, *changes, frequency_hz=59.93),
        [
            checks.sync(5, SETTLED_S),
            checks.clock_error(5, off_s, on_s),
            checks.off_source(0, off_s + 0.1, on_s, source="stamps"),
            checks.off_source(0, on_s + 0.5, source="currents"),
            checks.trips(0),
        ],
    )
