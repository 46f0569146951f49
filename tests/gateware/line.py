"""Two whole terminals on a simulated line, and frames made up to be put on their link."""

import functools

from tieline_gateware.wire.frames import COARSE_PU, SYNC_FRAME, encode
from tieline_gateware.wire.registers import STATUS
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation

ARMED_S = 0.4
BEAT_S = 1 / 60 / 16
DELAY_S = 0.005


def run(seconds, *events, engine="rtl", **keys):
    simulation = Simulation(parse_scenario({"event": events, **keys}), engine=engine)
    simulation.advance(seconds)
    return simulation


@functools.cache
def _armed(load_pu):
    simulation = run(ARMED_S, line={"load_pu": load_pu})
    assert all(terminal.pins.armed for terminal in simulation.terminals)
    return simulation


def armed(*events, load_pu=1.0):
    """A line that has just armed, at ARMED_S, with these events to come."""
    return _armed(load_pu).fork(parse_scenario({"event": events, "line": {"load_pu": load_pu}}))


def event(kind, after_s, **keys):
    return {"kind": kind, "at_s": ARMED_S + after_s, **keys}


def status(simulation, number):
    return simulation.read_block(number, STATUS)


def alarms(simulation):
    return {(onset.terminal, onset.name) for onset in simulation.result(read_status=False).alarms}


def trips(simulation):
    return {(trip.terminal, trip.phase) for trip in simulation.result(read_status=False).trips}


def in_flight(simulation, count):
    """The next frames from terminal 2 to reach terminal 1."""
    coming = [f for f in simulation.frames(2, 1) if f.t_s + DELAY_S > simulation.now_s + 1e-4]
    assert len(coming) >= count
    return coming[:count]


def replace(simulation, frame, body):
    """Have terminal 1 hear `body`, with a good CRC, just when it would have heard `frame`."""
    simulation.inject(2, 1, encode(body), frame.t_s + DELAY_S)


def altered(frame, **fields):
    body = frame.body
    for name, value in fields.items():
        field = SYNC_FRAME[name]
        mask = (1 << field.width) - 1 << field.offset
        body = body & ~mask | value << field.offset & mask
    return body


def phasor_word(pu):
    return SYNC_FRAME["a"].shape.const({"coarse": 1, "re": round(pu / COARSE_PU)}).as_bits()
