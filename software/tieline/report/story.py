"""A run in words: its main figures, and what happened when."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Literal, NamedTuple

from tieline_sim.plant.circuit import Circuit
from tieline_sim.results import Result
from tieline_sim.scenario import events

from .page import figure


class Entry(NamedTuple):
    t_s: float
    kind: Literal["event", "lock", "alarm", "trip", "breaker"]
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
    figures.append(("Phases tripped", ", ".join(tripped) or "none"))
    if result.circuit and (clearing := _time_to_clear(result.circuit)):
        figures.append(("Time to clear", clearing))
    return [*figures, ("Alarms", str(len(result.alarms) or "none"))]


def _time_to_clear(circuit: Circuit) -> str | None:
    """The longest, if there was a fault on the line."""
    if any(burn.fault.zone == "internal" and burn.to_s == math.inf for burn in circuit.burns):
        return "not cleared"
    times_ms = [1e3 * (clearing.to_s - clearing.from_s) for clearing in circuit.clearings]
    return figure(max(times_ms), "ms") if times_ms else None


def log(result: Result) -> list[Entry]:
    """The scenario's events and the terminals' answers, in order of time."""
    faults = result.plant.faults if result.plant else []
    inceptions_s = {id(placed.fault): placed.inception_s for placed in faults}
    entries = [
        Entry(result.begin_s + inceptions_s.get(id(event), event.at_s), "event", _describe(event))
        for event in result.scenario.events
    ]
    starts_s = list(inceptions_s.values())
    if circuit := result.circuit:
        entries += (e._replace(t_s=result.begin_s + e.t_s) for e in _switching(circuit))
        starts_s += [clearing.from_s for clearing in circuit.clearings]  # also after reclosing
    for number, from_s, to_s, reason in result.unarmed:
        text = f"Terminal {number} is unarmed for {figure(to_s - from_s, 's')}: {reason}"
        entries.append(Entry(from_s, "alarm", text))
    if result.lock_s is not None:
        entries.append(Entry(result.lock_s, "lock", "All terminals are locked"))
    for number, name, t_s in result.alarms:
        entries.append(Entry(t_s, "alarm", f"Terminal {number} raises {name}"))
    for trip in result.trips:
        number, phase, t_s = trip
        text = f"Terminal {number} trips phase {phase.upper()} ({trip.element.replace('_', ' ')})"
        if earlier_s := [start_s for start_s in starts_s if start_s <= t_s]:
            text += f", {1e3 * (t_s - max(earlier_s)):.1f} ms after the fault"
        entries.append(Entry(t_s, "trip", text))
    return sorted((e for e in entries if e.t_s <= result.end_s), key=lambda entry: entry.t_s)


def _switching(circuit: Circuit) -> Iterator[Entry]:
    for (t_s, number, closed), moves in groupby(
        circuit.pole_moves, lambda move: (move.t_s, move.terminal, move.closed)
    ):
        poles = _poles("".join(move.phase for move in moves))
        yield Entry(t_s, "breaker", f"Terminal {number} {'closes' if closed else 'opens'} {poles}")
    for fault, from_s, to_s in circuit.clearings:
        text = f"The {fault_type(fault)} fault is cleared in {1e3 * (to_s - from_s):.1f} ms"
        yield Entry(to_s, "breaker", text)


def _poles(phases: str) -> str:
    return f"pole{'s' * (len(phases) > 1)} {', '.join(phases.upper())}"


def fault_type(fault: events.Fault) -> str:
    return "-".join(fault.phases.upper() + "G" * fault.is_grounded)


def _describe_fault(fault: events.Fault, lasting: str) -> str:
    name = f"{fault.zone.capitalize()} {fault_type(fault)} fault{lasting}"
    if fault.current_pu:
        return f"{name}: {' and '.join(f'{pu:.3g}' for pu in fault.current_pu)} pu"
    place = f"{100 * fault.location:.3g} % of the way from terminal {fault.terminal}"
    if fault.zone == "external":
        place = f"at the bus of terminal {fault.terminal}"
    manner = ", restriking" * bool(fault.restrike_s) + ", transient" * fault.transient
    return f"{name}: {fault.ohms:g} Ω, {place}{manner}"


def _describe(event: events.Event) -> str:
    duration_s = getattr(event, "duration_s", None)
    lasting = f" for {duration_s:g} s" if duration_s else ""
    link = "link {}–{}".format(*getattr(event, "ends", (1, 2)))
    link = f"the spare of {link}" if getattr(event, "spare", False) else link
    match event:
        case events.RouteSwitch(delay_ms=(out_ms, back_ms)):
            return f"Route switch on {link}: {out_ms:g} ms out, {back_ms:g} ms back"
        case events.Drift(us_per_s=(out, back)):
            return f"Drift on {link}{lasting}: {out:g} µs/s out, {back:g} µs/s back"
        case events.Interruption():
            return f"{event.kind.capitalize().replace('_', ' ')} on {link}{lasting}"
        case events.Slip(bits=(out_bits, back_bits)):
            return f"Slip on {link}: {out_bits:+} bits out, {back_bits:+} back"
        case events.Reset():
            return f"Terminal {event.terminal} loses power{lasting}"
        case events.LoadChange():
            loads = {"load": event.load_pu, "tapped load": event.tap_pu}
            moves = (f"{name} goes to {pu:g} pu" for name, pu in loads.items() if pu is not None)
            return ", and ".join(moves).capitalize()
        case events.BlownFuse():
            return f"VT fuse {event.phases.upper()} blows at terminal {event.terminal}{lasting}"
        case events.ReactorSwitch():
            return f"Switch {'in' if event.closed else 'out'} terminal {event.terminal}'s reactor"
        case events.OpenCt():
            return f"CT {event.phases.upper()} opens at terminal {event.terminal}{lasting}"
        case events.AdcFault():
            return f"Terminal {event.terminal}'s ADC fails{lasting}"
        case events.ContactInput():
            level = "on" if event.on else "off"
            return f"Input {event.number} of terminal {event.terminal} is {level}{lasting}"
        case events.ClockFault():
            how = f"steps by {event.step_us:g} µs" if event.step_us else "is lost"
            how = f"drifts at {event.us_per_s:g} µs/s" if event.us_per_s else how
            return f"Terminal {event.terminal}'s outside clock {how}{lasting}"
        case events.Upset():
            memory = "RAM" if event.memory == "ram" else "program"
            return f"A bit flips in terminal {event.terminal}'s {memory}"
        case events.Breaker():
            order = "Close" if event.closed else "Open"
            return f"{order} breaker {event.terminal}: {_poles(event.phases)}"
        case events.Swing():
            return f"Swing{lasting}: the source at terminal {event.terminal}"
        case _:
            return _describe_fault(event, lasting)
