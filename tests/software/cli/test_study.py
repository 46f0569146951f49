"""Each study here runs a sample of its cases, which keeps it to a few seconds."""

import json
import re
import runpy
import shlex
from pathlib import Path

import pytest

from tieline.cli import main
from tieline.host import load_settings
from tieline.study import cases, run
from tieline.study.conditions import as_studied, conditions
from tieline.study.judge import missed, try_cases
from tieline.study.settings import choose
from tieline.suggest.study import Study
from tieline.verify.bulk.trials import run_fast
from tieline_sim.scenario import load_scenario, parse_scenario
from tieline_sim.scenario.events import RouteSwitch

DOCS = Path(__file__).parents[3] / "docs"


def blocks(language, page="guide.md"):
    return re.findall(f"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.S)


LINE, FAULT, THIRD_END = blocks("toml")


@pytest.fixture(autouse=True)
def sampled(monkeypatch, tmp_path):
    monkeypatch.setattr(run, "plan", lambda *given: cases.plan(*given)[::35])
    monkeypatch.setattr(run, "places", lambda line, shares: [cases.Place(1, 0.5)])
    monkeypatch.setattr(run, "_REACH_CONDITIONS", ("most",))
    monkeypatch.setattr("tieline.verify.spread.usable_cores", lambda: 1)
    monkeypatch.chdir(tmp_path)
    Path("line.toml").write_text(LINE)


def shell(block):
    program, *arguments = shlex.split(block.replace("\\\n", ""))
    assert (program, main(arguments)) == ("tieline", 0)


def trips(folder):
    result = json.loads(Path(folder, "result.json").read_text())
    return sorted({(trip["terminal"], trip["phase"]) for trip in result["trips"]})


def study(capsys, *options):
    status = main(["study", "line.toml", "--json", *options])
    return status, json.loads(capsys.readouterr().out)


def planned(text, files=()):
    Path("line.toml").write_text(text)
    line = Study(as_studied(choose(load_scenario("line.toml"), files).scenario))
    return cases.plan(conditions(line), 20.0, line.scenario.events_of(RouteSwitch))


def test_the_guide_does_what_it_says(capsys):
    suggested, own, simulate, replay = blocks("sh")
    shell(suggested)
    said, count = capsys.readouterr(), len(planned(LINE))
    assert said.out.splitlines()[0] == blocks("text")[0].strip().replace(str(count), "13")
    assert "warning" not in said.err
    first, second = (load_settings(f"out/terminal{number}.toml") for number in (1, 2))
    assert (first["ct_scale"], second["ct_scale"], second["nominal_hz"]) == (1, 0.8333, 50)
    pickup = re.search(r"<code>pickup_pu</code>.*?</tr>", Path("out/study.html").read_text(), re.S)
    assert re.findall(r">([\d.]+)<", pickup[0]) == ["0.2", "240", "1", "0.24"]

    shell(own)
    found = json.loads(Path("mine/study.json").read_text())
    assert found["settings"] == [first, second]
    assert 300 < found["covered_ohms"] < 220e3 / 3**0.5 / (1200 * first["ground_pickup_pu"])

    with Path("out/with-settings.toml").open("a") as file:
        file.write(FAULT)
    shell(simulate)
    shell(replay)
    assert trips("simulated") == trips("replayed") == [(1, "b"), (2, "b")]


def test_the_python_example(capsys):
    Path("example.py").write_text(blocks("python", "study.md")[0])
    runpy.run_path("example.py")
    assert capsys.readouterr().out == "0.8333\n0 0\n"


def test_deaf_settings_miss_faults_and_a_later_study_clears_only_its_own_files(capsys):
    deaf = "pickup_pu = 4.0\nground_enabled = false\n"
    Path("out/failures").mkdir(parents=True)
    Path("out/terminal1.toml").write_text(deaf)
    status, found = study(capsys, "--settings", "out/terminal1.toml", "--ohms", "100")
    assert (status, found["wrong_trips"]) == (1, 0)
    assert ["may not see it" in warning for warning in found["warnings"]] == [True]
    assert found["missed"] == len(list(Path("out/failures").iterdir())) > 0
    assert Path("out/terminal1.toml").read_text() == deaf
    assert "failed their study" in Path("out/terminal2.toml").read_text()

    Path("out/failures/mine.toml").write_text(LINE)
    assert study(capsys)[0] == 0
    assert [path.name for path in Path("out/failures").iterdir()] == ["mine.toml"]


def test_a_wrong_ct_scale_trips_wrongly_and_the_saved_case_does_so_again(capsys):
    Path("wrong.toml").write_text("terminal_id = 2\nct_scale = 0.25\n")
    status, found = study(capsys, "--settings", "wrong.toml")
    assert status == 1 and found["wrong_trips"] > 0
    assert [end["ct_scale"] for end in found["settings"]] == [1, 0.25]
    assert "terminal 2 has ct_scale = 0.25, but its CTs need 0.8333" in found["warnings"]
    name = next(one["name"] for one in found["failures"] if one["name"].startswith("external"))
    assert main(["run", f"out/failures/{name}.toml", "--engine", "fast", "--out", "again"]) == 0
    assert trips("again")


def test_ends_that_disagree_never_arm_and_that_is_a_miss():
    first = planned(LINE, [{"pickup_pu": 0.2}, {"pickup_pu": 0.3}])[0]
    assert try_cases("fast", [first])[0].missed.endswith("it was not armed")


def test_a_reclose_onto_a_fault_must_trip_a_second_time():
    onto = next(case for case in planned(LINE) if case.words.startswith("reclosing onto"))
    assert not try_cases("fast", [onto])[0].failure
    outage = {"kind": "outage", "at_s": onto.fault.at_s + 0.2}
    tables = onto.scenario.model_dump(by_alias=True, exclude_unset=True)
    cut_off = parse_scenario(tables | {"event": [*tables["event"], outage]})
    [outcome] = try_cases("fast", [onto._replace(scenario=cut_off)])
    assert outcome.missed and outcome.trip_ms < 30


def test_a_lone_pole_that_recloses_late_and_feeds_nothing_is_no_miss():
    onto = next(
        case for case in planned(LINE) if "reclosing onto" in case.words and not case.fault.ground
    )
    late = {"kind": "breaker", "at_s": onto.fault.at_s + 0.7, "closed": True}
    late["phases"] = onto.fault.phases[0]
    tables = onto.scenario.model_dump(by_alias=True, exclude_unset=True)
    lone = parse_scenario(tables | {"event": [*tables["event"], late]})
    result = run_fast(lone)
    assert len(result.circuit.burns) == 3 and missed(result) is None


def test_faults_follow_a_route_switch_that_the_scenario_names():
    plan = planned(LINE + '[[event]]\nkind = "route"\nat_s = 3\ndelay_ms = [9, 7]\ngap_ms = 40\n')
    switched = [case for case in plan if "switched to 9 and 7 ms" in case.words]
    internal, external = try_cases("fast", switched[:2])
    assert 7 < internal.trip_ms < 40 and external.stress < 1 and not external.failure
    assert not internal.alarms | external.alarms


def test_the_plan_covers_three_ends_at_both_fault_levels_with_remanence():
    plan = planned(LINE + THIRD_END)
    faults = [case.fault for case in plan if case.group in ("internal", "external")]
    assert {(f.zone, f.terminal) for f in faults} >= {("internal", 3), ("external", 3)}
    assert {(len(f.phases), f.ground, f.ohms) for f in faults if f.terminal == 3} == {
        (*kind, ohms) for kind in [(1, True), (2, True), (2, False), (3, False)] for ohms in (0, 20)
    }
    third = [case.scenario.terminals[2] for case in plan]
    assert {(t.source.fault_mva, t.ct.remanence) for t in third} == {
        (900, 0.6),
        (200, 0.6),
        (200, 0),
    }
    assert {t.settings["ct_scale"] for t in third} == {0.5}


def test_an_ungrounded_end_is_not_closed_onto_a_ground_fault_and_the_study_says_so(capsys):
    plan = planned(LINE.replace("x_over_r = 14", "z0_over_z1 = 1e4"))
    closing = [case.fault for case in plan if case.words.startswith("closing terminal")]
    assert {f.terminal for f in closing if len(f.phases) == 1} == {1}
    assert {f.terminal for f in closing if len(f.phases) == 3} == {1, 2}
    [warning] = study(capsys)[1]["warnings"]
    assert warning.startswith("terminal 2 by itself may feed a bolted fault only")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["lock"], "needs the line's data"),
        (["line.toml", "--ohms", "nan"], "--ohms must be"),
        (["line.toml", *["--settings", "two.toml"] * 3], "once for each of the 2 terminals"),
        (["line.toml", *["--settings", "two.toml"] * 2], "give them in order"),
    ],
)
def test_bad_input_is_refused(arguments, words, capsys):
    Path("two.toml").write_text("terminal_id = 2")
    assert main(["study", *arguments]) == 2
    printed = capsys.readouterr()
    assert words in printed.err and printed.out == "" and not list(Path().glob("out/*"))
