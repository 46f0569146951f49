from pathlib import Path

import pytest

from tieline_gateware.errors import BadInput
from tieline_sim.recordings.channels import (
    CURRENT,
    amperes_per_unit,
    choose,
    phase_sets,
    rated_amps,
    ratio_match,
)
from tieline_sim.recordings.recording import Channel, Recording

from .recorder import T_S, load


def channel(position=1, name="IA", **fields):
    wave = load(T_S)[0]
    return Channel(position, name, lambda: abs(wave) if "rms" in name else wave, **fields)


def recording(names):
    """Each name may be followed by `:unit` and `:phase`."""
    described = [f"{name}::".split(":") for name in names.split(",")]
    channels = [
        channel(position, name, unit=unit, phase=phase)
        for position, (name, unit, phase, *_) in enumerate(described, 1)
    ]
    return Recording(Path("event.cfg"), T_S, tuple(channels))


def positions(names, wanted=None):
    [chosen] = choose(recording(names), wanted and wanted.split(","), "--local")
    return [channel.position for channel in chosen]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("VA,VB,VC,IA,IB,IC,IN", [4, 5, 6]),
        ("IC,IB,IA,3I0", [3, 2, 1]),
        ("IA,VA,IB,VB,IC,VC", [1, 3, 5]),
        ("UL1:kV,IL1:kA,IL2:kA,IL3:kA", [2, 3, 4]),
        ("I1:ampere,I2:ampere,I3:ampere,I4:ampere", [1, 2, 3]),
        ("I_R,I_S,I_T,I_E", [1, 2, 3]),
        ("IN,IR,IY,IB", [2, 3, 4]),
        ("F1-IA:A,F2-IB:A,F3-IC:A,F4-IG:A", [1, 2, 3]),
        ("bus:V:A,one:A:A,two:A:B,three:A:C", [2, 3, 4]),
        ("Uа:В,Ток фазы А:А,Ток фазы В:А,Ток фазы С:А", [2, 3, 4]),
        ("A相电压,A相电流,B相电流,C相电流", [2, 3, 4]),
        ("IA rms,IB rms,IC rms,IA,IB,IC", [4, 5, 6]),
        ("x,y,z", [1, 2, 3]),
    ],
)
def test_the_only_set_is_found(names, expected):
    assert positions(names) == expected


@pytest.mark.parametrize(
    ("names", "listing"),
    [
        ("IA1,IA2,IA3,IB1,IB2,IB3,IC1,IC2,IC3", "3 three-phase.*1,4,7.*2,5,8.*3,6,9"),
        ("IA,IB,IC,IA,IB,IC", "--local 1,2,3   IA, IB, IC\n  --local 4,5,6"),
        ("VA,VB,VC", "no currents"),
        ("w,x,y,z", "name them with --local.*1 w, 2 x"),
    ],
)
def test_otherwise_the_choices_are_listed(names, listing):
    with pytest.raises(BadInput, match=f"(?s){listing}"):
        positions(names)


def test_channels_by_position_or_loosely_by_name():
    assert positions("J1  -IA,IB (kA),x,y", "j1 -ia, IB,4") == [1, 2, 4]


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [
        ("1,2", "three different"),
        ("1,1,2", "three different"),
        ("0,1,2", "no channel '0'"),
        ("1,2,9", "no channel '9'"),
        ("IA,IB,3", "several channels are named 'IB'"),
        ("1,2,VA", r"4 VA \(kV\) is not a current"),
    ],
)
def test_a_wrong_choice_is_refused(wanted, cause):
    with pytest.raises(BadInput, match=cause):
        positions("IA,IB,IB,VA:kV", wanted)


@pytest.mark.parametrize(
    ("units", "amperes"),
    [
        ("A,a,Amps,ampere,А,安,A sec,", 1),
        ("kA,KA,кА,kА,kiloamperes,千安", 1e3),
        ("mA,MA,мА,milliamp", 1e-3),
    ],
)
def test_units(units, amperes):
    for unit in units.split(","):
        assert amperes_per_unit(channel(unit=unit)) == amperes, unit


def ct(primary, secondary, side, unit="A"):
    return channel(unit=unit, primary=primary, secondary=secondary, is_secondary=side == "S")


@pytest.mark.parametrize(
    ("rated", "amps"),
    [
        (ct(1200, 5, "P"), 1200),
        (ct(1200, 5, "S"), 5),
        (ct(1200, 5, "P", "kA"), 1200),
        (ct(1.2, 0.005, "P", "kA"), 1200),
        (ct(1200, 1, "S", "mA"), 1),
        (ct(1, 1, "P"), None),
        (ct(0, 0, "S"), None),
    ],
)
def test_the_rating_is_on_the_side_of_the_values(rated, amps):
    assert rated_amps(rated) == amps


@pytest.mark.parametrize(
    ("local", "remote", "factor"),
    [
        (ct(1200, 5, "S"), ct(600, 5, "S"), 0.5),
        (ct(1200, 5, "P"), ct(600, 1, "S"), 600),
        (ct(1200, 5, "P"), ct(600, 5, "P"), 1),
        (ct(1200, 5, "S"), ct(1, 1, "S"), 1),
        (ct(5, 5, "S"), ct(2.5, 5, "S"), 0.5),
    ],
)
def test_the_ends_are_compared_in_primary_amperes(local, remote, factor):
    assert ratio_match(local, remote) == factor


def waves(names, values):
    channels = [
        Channel(position, name, lambda wave=wave: wave)
        for position, (name, wave) in enumerate(zip(names, values, strict=True), 1)
    ]
    sets = phase_sets(Recording(Path("e.csv"), T_S, tuple(channels)), CURRENT)
    return [[channel.position for channel in found] for found in sets]


@pytest.mark.parametrize("form", ["i{branch}_{phase}", "i{phase}_{branch}"])
@pytest.mark.parametrize("first", [0, 1])
def test_the_waveforms_say_which_digit_is_the_phase(form, first):
    names = [form.format(branch=b, phase=first + p) for b in (1, 2, 3) for p in range(3)]
    values = [*load(T_S), *-load(T_S), *load(T_S + 0.001, 30)]
    assert waves(names, values) == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]


@pytest.mark.parametrize("name", ["IN{}", "3I0_{}", "IE F{}", "I feeder {}"])
def test_three_feeders_residual_currents_are_no_set(name):
    names = ["IA", "IB", "IC", *map(name.format, "123")]
    assert waves(names, [*load(T_S), *[load(T_S, 2)[0]] * 3]) == [[1, 2, 3]]
