"""What else goes wrong during a sequence, in the harder half of the campaign."""

from collections.abc import Callable

from tieline_gateware.formats import PHASES

from .dice import Dice
from .duties import ARMING_AGAIN_S
from .sequences import Script

#: An open CT or a blown fuse comes this long before the sequence, so that it can be recognised.
_NOTICE_S = 0.15
#: With less load at an end, no relay could tell that its CT has opened.
_LEAST_LOAD_PU = 0.4
_AFTERMATH_S = 0.2


def add_trouble(script: Script, dice: Dice, end_s: float) -> float:
    """One of `TROUBLES`, if the line can have it. Returns when the run may now end."""
    return max(end_s, dice.one_of(TROUBLES)(script, dice, end_s))


def restriking_arc(script: Script, dice: Dice, end_s: float) -> float:
    period_s = dice.between(0.02, 0.1)
    keys = {"restrike_s": period_s, "burn_s": round(period_s * dice.between(0.1, 0.7), 5)}
    for event in script.events:
        event |= keys if event["kind"] == "fault" else {}
    return end_s


def open_ct(script: Script, dice: Dice, end_s: float) -> float:
    is_dead = any(event["at_s"] == 0 for event in script.events)
    if is_dead or abs(script.system.tables["line"]["load_pu"]) < _LEAST_LOAD_PU:
        return end_s
    number = dice.one_of((1, 2))
    if "second_breaker" in script.system.tables["terminal"][number - 1]:
        return end_s
    return _before(script, end_s, "ct_open", terminal=number, phases=dice.one_of(PHASES))


def blown_fuse(script: Script, dice: Dice, end_s: float) -> float:
    if not script.system.tables["terminal"][0]["vt"]:
        return end_s
    phases = dice.one_of((*PHASES, "ab", "abc"))
    return _before(script, end_s, "vt_fuse", terminal=dice.one_of(script.ends), phases=phases)


def outage(script: Script, dice: Dice, end_s: float) -> float:
    ends = dice.one_of(script.system.tables["link"])["ends"]
    return _during(script, dice, "outage", dice.spread(0.005, 0.3), ends=ends)


def reset(script: Script, dice: Dice, end_s: float) -> float:
    number = dice.one_of(script.ends)
    return _during(script, dice, "reset", dice.between(0, 0.02), terminal=number)


def adc_glitch(script: Script, dice: Dice, end_s: float) -> float:
    keys = {"terminal": dice.one_of(script.ends), "data": "frozen"}
    return _during(script, dice, "adc_fault", dice.between(0.005, 0.03), **keys)


def nothing(script: Script, dice: Dice, end_s: float) -> float:
    return end_s


def _before(script: Script, end_s: float, kind: str, **keys: object) -> float:
    """For good. The sequence is put off to make room."""
    for event in script.events:
        event["at_s"] = round(event["at_s"] + _NOTICE_S * (event["at_s"] > 0), 5)
    script.add(kind, script.start_s, **keys)
    return end_s + _NOTICE_S


def _during(script: Script, dice: Dice, kind: str, duration_s: float, **keys: object) -> float:
    """Close to one of the sequence's own events. The run goes on until the relays have armed."""
    moments_s = [event["at_s"] for event in script.events if event["at_s"] > 0]
    at_s = max(dice.one_of(moments_s) + dice.between(-0.05, 0.1), script.start_s + 0.005)
    script.add(kind, at_s, duration_s=duration_s, **keys)
    arming_s = script.system.ready_s if kind == "reset" else ARMING_AGAIN_S
    return at_s + duration_s + arming_s + _AFTERMATH_S


TROUBLES: tuple[Callable[[Script, Dice, float], float], ...] = (
    restriking_arc,
    open_ct,
    blown_fuse,
    outage,
    reset,
    adc_glitch,
    nothing,
)
