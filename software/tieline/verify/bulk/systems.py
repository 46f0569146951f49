"""A random line with its sources, CTs and channel, before anything happens to it."""

import math
from dataclasses import dataclass
from enum import StrEnum
from itertools import combinations
from typing import Any, NamedTuple

from tieline_gateware.wire.bits import MAX_SLOTS
from tieline_gateware.wire.frames import FAST_BIT_RATE, SLOW_BIT_RATE
from tieline_sim.scenario import parse_scenario
from tieline_sim.scenario.model import Ct, Link

from ...suggest import suggest
from ...suggest.study import Study
from .dice import Dice, rounded

Table = dict[str, Any]

#: The time to arm on a clean channel, and what 100 µs of jitter adds to it, by bit rate. Jitter
#: must be averaged out, which takes a number of frames that grows with its square.
_ARMING_S, _AVERAGING_S = 1.4, {FAST_BIT_RATE: 1.0, SLOW_BIT_RATE: 5.0}


class _Level(NamedTuple):
    """A voltage, its usual CT ratings, and its overhead lines: R1 and X1 per km at 60 Hz."""

    kv: float
    ratings_amps: tuple[float, ...]
    longest_km: float
    r1_ohm: float
    x1_ohm: float


_LEVELS = (
    _Level(69.0, (600.0, 800.0, 1200.0), 80.0, 0.17, 0.46),
    _Level(138.0, (800.0, 1200.0, 2000.0), 160.0, 0.09, 0.48),
    _Level(230.0, (1200.0, 1600.0, 2000.0), 300.0, 0.05, 0.48),
    _Level(345.0, (1200.0, 2000.0, 3000.0), 400.0, 0.035, 0.37),
    _Level(400.0, (1500.0, 2000.0, 3000.0), 400.0, 0.025, 0.35),
    _Level(500.0, (2000.0, 3000.0), 400.0, 0.018, 0.33),
)
#: From so many slots on, C37.94 carries every frame that a UART at 1 Mbit/s does.
_FAST_SLOTS = 7
_CLASSES_VOLTS = (100.0, 200.0, 400.0, 800.0)
#: Most lines trip the faulted poles, since that shows up any trip of a healthy phase.
_TRIP_POLES = ("faulted",) * 6 + ("single", "three")
_CT_SCALES = (0.5, 0.8, 1.25, 2.0)
_MOST_CT_PU = 40
_LIGHT_KM_PER_S = 293_000  # along a conductor
_MOST_FAULT_AMPS = 63_000
#: No line is run with its sources further apart, nor energised to a greater rise of voltage.
_MOST_ANGLE_RAD, _MOST_RISE = math.radians(50), 0.15


class Kind(StrEnum):
    """The campaign reports each apart."""

    PLAIN = "plain"
    HARDER = "harder"
    SMALL_CTS = "small CTs"  # harder, and with a CT that `suggest` warns of


@dataclass(frozen=True)
class System:
    """`tables` are a scenario's, with the settings that `suggest` gives.

    A channel with a `spare_route` switches to it in every case. That event lacks `at_s` if the
    switch is to come during the sequence.
    """

    tables: Table
    spare_route: Table | None
    kind: Kind = Kind.PLAIN

    @property
    def numbers(self) -> range:
        return range(1, len(self.tables["terminal"]) + 1)

    @property
    def ready_s(self) -> float:
        return ready_s(Link.model_validate(self.tables["link"][0]))

    @property
    def base_ohms(self) -> float:
        return _base_ohms(self.tables["circuit"])


def ready_s(link: Link) -> float:
    """Relays whose links are like this one have until then to arm. Then a sequence begins."""
    return round(_ARMING_S + _AVERAGING_S[link.bit_rate] * (link.jitter_us / 100) ** 2, 1)


def draw_system(dice: Dice, harder: Dice | None = None) -> System:
    """`harder` draws what a plain circuit lacks."""
    hz, count = dice.one_of((50, 60)), 3 if dice.chance(0.2) else 2
    circuit = _line(dice, hz, count)
    strengths = [dice.one_of(("strong", "strong", "weak"))]
    strengths += [dice.one_of(("strong", "strong", "weak", "converter")) for _ in range(count - 1)]
    has_voltages = dice.chance(0.5)
    terminals: list[Table] = [
        {
            "ppm": dice.within(100),
            "start_s": dice.between(0, 0.05),
            "vt": has_voltages,
            "source": _source(dice, circuit, strength),
        }
        for strength in dice.shuffled(strengths)
    ]
    links, spare_route = _channel(dice, circuit["length_km"], count)
    tables: Table = {
        "seed": int(dice.between(0, 99_999)),
        "circuit": circuit,
        "line": {
            "frequency_hz": dice.between(hz - 0.2, hz + 0.2),
            "unbalance": dice.between(0, 0.01),
            "load_pu": _load_pu(dice, circuit, terminals),
        },
        "settings": {"nominal_hz": hz, "trip_poles": dice.one_of(_TRIP_POLES)},
        "terminal": terminals,
        "link": links,
    }
    _add_reactors(dice, tables)
    if harder:
        _add_equipment(harder, tables)
    study, as_drawn = Study(parse_scenario(tables)), bool(harder and harder.chance(0.3))
    is_small = False
    for number, terminal in enumerate(terminals, 1):
        holders = [terminal, *filter(None, [terminal.get("second_breaker")])]
        for holder in holders:
            holder["ct"] = ct = _ct(dice, study, number, may_differ=len(holders) == 1)
            # With two breakers, a CT may carry its share of the source and all of the line's too.
            is_small |= _enlarge(dict(ct) if as_drawn else ct, study, number, len(holders))
    # A stream of bits cannot jitter by the frame.
    if links[0].get("jitter_us") == 0 and dice.chance(0.7):
        carrier = _multiplexed(dice, links[0]["bit_rate"])
        tables["link"] = [link | carrier for link in links]

    routes = [{"at_s": 0.0} | spare_route] if spare_route else []
    scenario = parse_scenario(tables | {"event": routes})
    tables = suggest(scenario).applied_to(scenario).model_dump(by_alias=True, exclude_unset=True)
    if not harder:
        return System(tables, spare_route)
    return System(tables, spare_route, Kind.SMALL_CTS if as_drawn and is_small else Kind.HARDER)


def _add_equipment(dice: Dice, tables: Table) -> None:
    circuit, terminals = tables["circuit"], tables["terminal"]
    is_overhead = circuit["c0_nf_per_km"] < circuit["c1_nf_per_km"]
    if is_overhead and circuit["length_km"] > 100 and dice.chance(0.5):
        place = {"location": dice.between(0.1, 0.9), "compensation": dice.between(0.2, 0.5)}
        circuit["series_capacitor"] = place
    if dice.chance(0.25):
        circuit["tap"] = {"location": dice.between(0.1, 0.9), "load_pu": dice.between(0.02, 0.2)}
    if dice.chance(0.4):
        tables["line"]["harmonics"] = {order: dice.between(0, 0.02) for order in (3, 5, 7)}
    if not terminals[0]["vt"] and dice.chance(0.5):
        for terminal in dice.shuffled(terminals)[: dice.one_of((1, 2))]:
            share = dice.between(-0.2, 0) if dice.chance(0.15) else dice.between(0.1, 0.9)
            terminal["second_breaker"] = {"share": share}
    if dice.chance(0.3):
        errors = {"bit_error_rate": dice.spread(1e-6, 1e-4)}
        tables["link"] = [link | errors for link in tables["link"]]


def _line(dice: Dice, hz: int, count: int) -> Table:
    level = dice.one_of(_LEVELS)
    if dice.chance(0.2):
        km, c1_nf = dice.between(2, 40), dice.between(150, 250)
        z1, c0_nf = (dice.between(0.015, 0.04), dice.between(0.16, 0.24)), c1_nf
        z0 = dice.between(0.1, 0.2), dice.between(0.07, 0.12)
    else:
        km = dice.one_of((dice.between, dice.spread))(5, level.longest_km)
        z1 = level.r1_ohm * dice.between(0.8, 1.2), level.x1_ohm * dice.between(0.92, 1.08)
        z0 = dice.between(0.2, 0.35), z1[1] * dice.between(2.4, 3.4)
        c1_nf = 1e9 * 2 * math.pi * 60 / (z1[1] * _LIGHT_KM_PER_S**2)
        c0_nf = c1_nf * dice.between(0.6, 0.75)
    circuit: Table = {
        "kv": level.kv,
        "base_amps": dice.one_of(level.ratings_amps),
        "length_km": km,
        "z1_ohm_per_km": [rounded(z1[0]), rounded(z1[1] * hz / 60)],
        "z0_ohm_per_km": [rounded(z0[0]), rounded(z0[1] * hz / 60)],
        "c1_nf_per_km": rounded(c1_nf),
        "c0_nf_per_km": rounded(c0_nf),
        "breaker_ms": dice.between(25, 60),
        "reclose_s": dice.between(0.3, 0.5),
    }
    if count == 3:
        tap_km = rounded(km * dice.between(0.05, 0.3))
        circuit["tee"] = {"location": dice.between(0.2, 0.8), "length_km": tap_km}
    return circuit


def _source(dice: Dice, circuit: Table, strength: str) -> Table:
    most_pu = min(40, _MOST_FAULT_AMPS / circuit["base_amps"])
    fault_pu = {"strong": (8, most_pu), "weak": (1.5, 8), "converter": (3, 6)}[strength]
    x1 = _base_ohms(circuit) / dice.spread(*fault_pu)
    x0, x_over_r = x1 * dice.spread(0.7, 3), dice.between(5, 40)
    source: Table = {
        "z1_ohm": [rounded(x1 / x_over_r), rounded(x1)],
        "z0_ohm": [rounded(x0 / x_over_r), rounded(x0)],
    }
    return source | ({"limit_pu": dice.between(1.1, 1.5)} if strength == "converter" else {})


def _load_pu(dice: Dice, circuit: Table, terminals: list[Table]) -> float:
    """Also gives the sources the differences that drive reactive power, and load a tap."""
    if dice.chance(0.15):
        return 0.0
    sources = [terminal["source"] for terminal in terminals]
    own_pu = [source["z1_ohm"][1] / _base_ohms(circuit) for source in sources]
    line_pu = math.hypot(*circuit["z1_ohm_per_km"]) * circuit["length_km"] / _base_ohms(circuit)
    between_pu = own_pu[0] + line_pu + own_pu[1]
    has_converter = any("limit_pu" in source for source in sources)

    sources[0]["emf_pu"] = rounded(1 + dice.within(min(0.05, 0.2 * between_pu)))
    if len(sources) == 3:
        most_rad = min(0.25, (0.2 if has_converter else 0.5) * (own_pu[2] + line_pu / 4))
        sources[2]["angle_deg"] = dice.within(math.degrees(most_rad))
    return dice.within(min(0.8 if has_converter else 1.5, _MOST_ANGLE_RAD / between_pu))


def _add_reactors(dice: Dice, tables: Table) -> None:
    """Where the open end's voltage needs them, and on some other lines that charge heavily."""
    study, circuit = Study(parse_scenario(tables)), tables["circuit"]
    weakest_ohms = max(terminal["source"]["z1_ohm"][1] for terminal in tables["terminal"])
    behind_ohms = weakest_ohms + circuit["z1_ohm_per_km"][1] * study.km / 2
    needed = 1 - _MOST_RISE / (study.capacitive_pu * behind_ohms / _base_ohms(circuit))
    if needed > 0 or (study.capacitive_pu > 0.15 and dice.chance(0.3)):
        share = min(max(needed, dice.between(0.4, 0.7)), 0.75)
        mvar = share * study.capacitive_pu * circuit["kv"] ** 2 / _base_ohms(circuit)
        for terminal in tables["terminal"][:2]:
            terminal["reactor_mvar"] = rounded(mvar / 2)


def _ct(dice: Dice, study: Study, number: int, may_differ: bool) -> Table:
    """Mostly a small one. Its rating `may_differ` from the line's base."""
    burden_ohms = dice.spread(0.3, 4)
    ct: Table = {
        "class_volts": min(dice.one_of(_CLASSES_VOLTS), dice.one_of(_CLASSES_VOLTS)),
        "burden_ohm": [burden_ohms, rounded(burden_ohms * dice.between(0, 0.3))],
        "winding_ohm": dice.between(0.2, 0.8),
        "remanence": dice.within(0.8),
        "ratio_error": dice.within(0.03 if dice.chance(0.2) else 0.01),
        "phase_error_deg": dice.within(1),
    }
    scale = dice.one_of(_CT_SCALES)
    if dice.chance(0.15) and may_differ and study.heaviest_pu(number) < _MOST_CT_PU * scale:
        ct["primary_amps"] = scale * study.data.base_amps
    return ct


def _enlarge(ct: Table, study: Study, number: int, margin: float) -> bool:
    """If it saturates too soon, its class goes up, then its burden down. Returns whether it did."""
    drawn = dict(ct)
    while margin * study.least_class_volts(Ct(**ct), number) > ct["class_volts"]:
        if ct["class_volts"] < _CLASSES_VOLTS[-1]:
            ct["class_volts"] *= 2
        else:
            ct["burden_ohm"] = [rounded(0.9 * ohms) for ohms in ct["burden_ohm"]]
            ct["remanence"] = rounded(0.95 * ct["remanence"])
    return ct != drawn


def _channel(dice: Dice, km: float, count: int) -> tuple[list[Table], Table | None]:
    """A direct fibre, or a network with asymmetry, jitter and perhaps a spare route."""
    pairs = [list(pair) for pair in combinations(range(1, count + 1), 2)]
    bit_rate = SLOW_BIT_RATE if dice.chance(0.4) else FAST_BIT_RATE
    if dice.chance(0.3):
        fibre = {"bit_rate": bit_rate, "delay_ms": [rounded(0.005 * km + 0.02)] * 2}
        return [{"ends": ends} | fibre for ends in pairs], None

    def delays_ms() -> list[float]:
        least_ms, asymmetry_ms = dice.spread(1, 12), dice.spread(0.05, 5) * dice.chance(0.6)
        return dice.shuffled([least_ms, rounded(least_ms + asymmetry_ms)])

    network = {"bit_rate": bit_rate, "jitter_us": dice.spread(1, 100) * dice.chance(0.7)}
    links = [{"ends": ends, "delay_ms": delays_ms()} | network for ends in pairs]
    if not dice.chance(0.3):
        return links, None
    route: Table = {"kind": "route", "ends": dice.one_of(pairs), "delay_ms": delays_ms()}
    route["gap_ms"] = dice.between(0, 50)
    if dice.chance(0.6):
        route["at_s"] = rounded(ready_s(Link.model_validate(links[0])) - dice.between(0.15, 0.5))
    return links, route


def _multiplexed(dice: Dice, bit_rate: int) -> Table:
    """A carrier that is held to the limits of a UART at this rate."""
    network = {"network_ppm": dice.within(100)}
    if bit_rate == SLOW_BIT_RATE and dice.chance(0.5):
        return network | {"carrier": "synchronous"}
    slots = (
        range(1, _FAST_SLOTS) if bit_rate == SLOW_BIT_RATE else range(_FAST_SLOTS, MAX_SLOTS + 1)
    )
    return network | {"carrier": "c37.94", "slots": dice.one_of(slots)}


def _base_ohms(circuit: Table) -> float:
    return 1e3 * circuit["kv"] / math.sqrt(3) / circuit["base_amps"]
