"""Field recordings, which are other people's and so come from a folder of the user's."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from tieline_sim.engines.build import Engine
from tieline_sim.recordings.playback import load_playback
from tieline_sim.replay import plan_replay
from tieline_sim.results import Result

from .. import checks
from ..case import Case
from .conditions import SETTLED_S, Keys, scenario

_DELAY_MS = 5
_FALL_S = 93  # into the log of Great Britain's frequency


def cases(folder: Path) -> Iterator[Case]:
    together = [checks.unarmed(0, 0), checks.sync(checks.LOCKED_US, 0)]
    for file, local, remote, base_amps, phase, inception_s, hz in [
        ("sel311l-internal-cg.cfg", "IAL,IBL,ICL", "IAX,IBX,ICX", 1200, "c", 0.057, 60),
        ("220kv-internal-ag.csv", "1,2,3", "4,5,6", 5, "a", 0.209, 50),
    ]:
        in_time = checks.time_to_trip(1e3 / hz + _DELAY_MS, phase, inception_s)
        yield Case(
            f"recordings/internal/{Path(file).stem}",
            partial(_replay, folder / file, local, remote, base_amps),
            [*together, in_time, checks.healthy_trips(0, phase)],
        )

    for name, settings in (("unset", {}), ("set", {"charging_pu": 0.052})):
        yield Case(
            f"recordings/charging/275kv-pole-open-{name}",
            partial(_replay, folder / "275kv-pole-open.cfg", "1,2,3", "5,6,7", 1200, settings),
            [
                *together,
                checks.unarmed_spells(0),
                checks.other_alarms(0),
                checks.beyond_bound(0),
                checks.healthy_trips(0, "c"),
                checks.time_to_trip(25, "c", 0.965),
            ],
        )

    for file, local, far, amps, more in [
        ("220kv-external.csv", "1,2,3", "4,5,6", 5, []),
        ("220kv-external.csv", "1,2,3", "4,5,6", 1, []),
        ("power-swing.cfg", "12,13,14", None, 300, []),
        ("single-pole-trip.cfg", "1,2,3", None, 0.2, []),
        ("steady-load-acb.cfg", "1,2,3", None, 2, [checks.mean_frequency_error(5, 50.028)]),
        ("evolving-fault.cfg", "4,5,6", None, 600, []),
    ]:
        yield Case(
            f"recordings/through/{Path(file).stem}-{amps:g}A",
            partial(_replay, folder / file, local, far, amps),
            [*together, checks.trips(0), *more],
        )

    yield Case(
        "recordings/frequency/gb-2019-08-09",
        scenario(
            SETTLED_S + 20,
            settings={"nominal_hz": 50},
            frequency_hz=str(folder / "gb-frequency-2019-08-09.csv"),
            frequency_from_s=_FALL_S - SETTLED_S,
        ),
        [checks.sync(2, SETTLED_S), checks.clock_error(20, SETTLED_S)],
    )


def _replay(
    file: Path,
    local: str,
    remote: str | None,
    base_amps: float,
    settings: Keys | None = None,
    engine: Engine = "rtl",
) -> Result:
    far = remote.split(",") if remote else None
    playback = load_playback(file, local=local.split(","), remote=far, base_amps=base_amps)
    replay = plan_replay(playback, settings=settings, delay_ms=(_DELAY_MS, _DELAY_MS))
    return replay.run(engine=engine)
