import tomllib

import pytest

from tieline.host import Board, load_settings
from tieline.host.connection import Refused
from tieline.host.settings import compare_settings, parse_assignments, save_settings
from tieline_gateware.errors import BadInput
from tieline_gateware.wire.protocol import Command, Refusal
from tieline_gateware.wire.registers import SETTINGS

DEFAULTS = {register.name: register.default for register in SETTINGS}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("above", ["", "[settings]\r\n", "duration_s = 2\n[settings]\n"])
def test_keys_are_found_flat_or_in_a_table(tmp_path, above, encoding):
    (file := tmp_path / "s.toml").write_text(above + "pickup_pu = 0.3\r\n", encoding)
    assert load_settings(file) == {"pickup_pu": 0.3}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pickup = 1", "unknown key 'pickup'"),
        ("pickup_pu = 9", "pickup_pu must be from 0.05 to 4"),
        ("pickup_pu = nan", "pickup_pu must be from"),
        ("nominal_hz = [50]", "nominal_hz must be one of"),
        ("", "names no settings"),
        ("settings = 1", "must be a table"),
        ("slope1 = 0.2\n[settings]\nslope2 = 0.6", "slope1 stands above"),
        ("pickup_pu = 0,3", "not valid TOML"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, cause):
    (file := tmp_path / "s.toml").write_text(text)
    with pytest.raises(BadInput, match=f"s.toml.*{cause}"):
        load_settings(file)


def test_saved_settings_load_again(tmp_path):
    save_settings(tmp_path / "s.toml", DEFAULTS)
    assert load_settings(tmp_path / "s.toml") == DEFAULTS


def test_assignments_need_no_quotes():
    texts = ["phase_rotation=acb", "ground_enabled = false", "ip_address=127.0.0.1", "slope1=0.25"]
    assert list(parse_assignments(texts).values()) == ["acb", False, "127.0.0.1", 0.25]
    with pytest.raises(BadInput, match="NAME=VALUE"):
        parse_assignments(["slope1"])


def test_values_that_a_board_stores_alike_do_not_differ():
    wanted = {"pickup_pu": 0.2000001, "slope1": 0.31}
    assert compare_settings(DEFAULTS, wanted) == [("slope1", 0.3, 0.31)]


def test_read_write_and_compare(serve, tieline, tmp_path):
    port = ["--port", serve().ports[0]]
    assert tomllib.loads(tieline("settings", *port).out) == DEFAULTS

    (file := tmp_path / "new.toml").write_text("slope1 = 0.25\nnominal_hz = 50")
    differing = tieline("settings", *port, "--compare", file)
    assert differing.status == 1 and "slope1: board 0.3, file 0.25" in differing.out

    written = tieline("settings", *port, "--write", file, "--set", "slope2=0.6", "--json")
    assert written.json["changed"] == ["slope1", "nominal_hz", "slope2"]
    assert tieline("settings", *port, "--compare", file, "--out", tmp_path).status == 0
    changes = {"slope1": 0.25, "slope2": 0.6, "nominal_hz": 50}
    assert load_settings(tmp_path / "settings.toml") == DEFAULTS | changes


def test_one_bad_value_keeps_the_whole_group_out(serve, tieline):
    port = serve().ports[0]
    typo = tieline("settings", "--port", port, "--set", "slope1=0.25", "--set", "slope2=7")
    assert typo.status == 2 and "slope2" in typo.err
    with Board(port) as board:
        with pytest.raises(BadInput, match="cannot take terminals = 3"):
            board.write_settings({"slope1": 0.25, "terminals": 3})
        assert board.settings() == DEFAULTS


def test_the_gateware_checks_every_limit_and_the_sum(serve):
    def refusal(words, error=0):
        for start in range(0, len(words), 7):
            board.connection.request(Command.STAGE, start, words[start : start + 7])
        with pytest.raises(Refused) as caught:
            board.connection.request(Command.COMMIT, data=[(sum(words) + error) % 2**32])
        return caught.value

    good = SETTINGS.encode({"slope1": 0.25, "ground_delay_ms": 50})
    with Board(serve().ports[0]) as board:
        assert refusal(good, error=1).reason == Refusal.CHECKSUM
        for register in SETTINGS:
            index = SETTINGS.index_of(register.name)
            for limit, step in zip(register.word_limits or (), (-1, 1), strict=False):
                refused = refusal([*good[:index], (limit + step) % 2**32, *good[index + 1 :]])
                assert (refused.reason, refused.index) == (Refusal.RANGE, index)
        assert board.settings() == DEFAULTS
        assert board.status().armed


def test_temporary_settings_come_back_after_an_error(serve):
    with Board(serve().ports[0]) as board:
        with pytest.raises(ZeroDivisionError), board.temporary_settings({"nominal_hz": 50}):
            1 / (board.settings()["nominal_hz"] - 50)
        assert board.settings() == DEFAULTS


@pytest.mark.parametrize("overtaken_at", [Command.STAGE, Command.COMMIT])
def test_two_hosts_that_write_at_once_lose_neither_change(serve, overtaken_at):
    virtual = serve(unlock=True)
    with Board(virtual.ports[0]) as one, Board(virtual.udp_ports[0]) as other:
        request = one.connection.request

        def overtaken(command, *arguments, **keywords):
            if command == overtaken_at:
                one.connection.request = request
                other.write_settings({"ground_delay_ms": 50})
            return request(command, *arguments, **keywords)

        one.connection.request = overtaken
        one.write_settings({"trip_pulse_ms": 200})
        assert one.settings() == DEFAULTS | {"ground_delay_ms": 50, "trip_pulse_ms": 200}


def test_a_change_that_disarms_or_weakens_the_relay_is_warned_of(serve, tieline):
    port = "--port", serve().ports[0]
    assert not tieline("settings", *port, "--set", "trip_pulse_ms=200", "--set", "slope1=0.3").err
    outcome = tieline("settings", *port, "--set", "slope1=0.6")
    assert outcome.status == 0 and "slope1 must be the same at all ends" in outcome.err
    assert "slope1 = 0.6 is above slope2 = 0.5" in outcome.err


def test_stored_settings_can_be_erased(serve, tieline):
    virtual = serve()
    flash = virtual.simulation.terminals[0].flash
    flash[:2] = 0
    assert tieline("settings", "--port", virtual.ports[0], "--erase", "--json").json["erased"]
    assert (flash == 0xFF).all()
