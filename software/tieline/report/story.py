"""A run in words: its main figures, and what happened when."""

from typing import Literal, NamedTuple

from tieline_sim.results import Result
from tieline_sim.scenario import events

from .page import figure


class Entry(NamedTuple):
    t_s: float
    kind: Literal["event", "lock", "alarm", "trip"]
    text: str


def headline(result: Result) -> list[tuple[str, str]]:
    """The main figures, each with its label."""
    figures = [
        ("Simulated", figure(result.simulated_s, "s")),
        ("Locked at", "never" if result.lock_s is None else f"{result.lock_s:.3f} s"),
        ("Worst sync error", figure(result.sync_max_us, "µs")),
        ("Rms sync error", figure(result.sync_rms_us, "µs")),
    ]
    if result.sync_locked_max_us < result.sync_max_us / 2:
        figures.append(("Worst while locked", figure(result.sync_locked_max_us, "µs")))
    tripped = sorted({trip.phase.upper() for trip in result.trips})
    return [
        *figures,
        ("Phases tripped", ", ".join(tripped) or "none"),
        ("Alarms", str(len(result.alarms) or "none")),
    ]


def log(result: Result) -> list[Entry]:
    """The scenario's events and the terminals' answers, in order of time."""
    inceptions_s = {id(f.fault): f.inception_s for f in result.line.faults} if result.line else {}
    entries = [
        Entry(result.begin_s + inceptions_s.get(id(event), event.at_s), "event", _describe(event))
        for event in result.scenario.events
    ]
    if result.lock_s is not None:
        entries.append(Entry(result.lock_s, "lock", "All terminals are locked"))
    for number, name, t_s in result.alarms:
        entries.append(Entry(t_s, "alarm", f"Terminal {number} raises {name}"))
    for number, phase, t_s in result.trips:
        text = f"Terminal {number} trips phase {phase.upper()}"
        if earlier_s := [start_s for start_s in inceptions_s.values() if start_s <= t_s]:
            text += f", {1e3 * (t_s - max(earlier_s)):.1f} ms after the fault"
        entries.append(Entry(t_s, "trip", text))
    return sorted(entry for entry in entries if entry.t_s <= result.end_s)


def _describe(event: events.Event) -> str:
    duration_s = getattr(event, "duration_s", None)
    lasting = f" for {duration_s:g} s" if duration_s else ""
    link = "link {}–{}".format(*getattr(event, "ends", (1, 2)))
    match event:
        case events.RouteSwitch(delay_ms=(out_ms, back_ms)):
            return f"Route switch on {link}: {out_ms:g} ms out, {back_ms:g} ms back"
        case events.Drift(us_per_s=(out, back)):
            return f"Drift on {link}{lasting}: {out:g} µs/s out, {back:g} µs/s back"
        case events.Interruption():
            return f"{event.kind.capitalize()} on {link}{lasting}"
        case events.Reset():
            return f"Terminal {event.terminal} loses power{lasting}"
        case events.LoadChange():
            return f"Load goes to {event.load_pu:g} pu"
        case events.OpenCt():
            return f"CT {event.phases.upper()} opens at terminal {event.terminal}{lasting}"
        case events.AdcFault():
            return f"Terminal {event.terminal}'s ADC fails{lasting}"
        case events.Breaker():
            poles = "breaker" if len(event.phases) == 3 else f"pole {event.phases.upper()}"
            told = "close" if event.closed else "open"
            return f"{told.capitalize()} {poles} {event.terminal}"
        case events.Swing():
            return f"Swing{lasting}"
        case _:
            grounded = ["G"] if event.ground or len(event.phases) == 1 else []
            kind = "-".join([*event.phases.upper(), *grounded])
            currents = " and ".join(f"{pu:.3g}" for pu in event.current_pu)
            return f"{event.zone.capitalize()} {kind} fault{lasting}: {currents} pu"
