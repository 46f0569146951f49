import contextlib
import itertools

import numpy as np
import pytest

from tieline.host import Board, act_as_peer, load_key, make_key
from tieline.host.connection import Message
from tieline_gateware.errors import BadInput
from tieline_gateware.pins import RAM_ADDRESS_BITS
from tieline_gateware.wire.frames import encode
from tieline_gateware.wire.protocol import Command
from tieline_gateware.wire.registers import SETTINGS
from tieline_gateware.wire.seal import Seal, first_serial
from tieline_sim.scenario import Scenario, parse_scenario
from tieline_sim.simulation import Simulation
from tieline_sim.station import replies

KEY = "8899aabbccddeeff1021324354657687"
KEY_AT = np.arange(4) + SETTINGS.address_of("link_key") + 1
WORDS = set(np.frombuffer(bytes.fromhex(KEY), "<u4").tolist())


@pytest.fixture
def key_file(tmp_path):
    (file := tmp_path / "line.key").write_text(KEY + "\r\n")
    return file


def test_a_new_key_is_private_and_replaces_no_file(tmp_path):
    key = make_key(file := tmp_path / "line.key")
    assert load_key(file) == key != make_key(tmp_path / "other.key")
    assert file.stat().st_mode & 0o077 == 0
    with pytest.raises(BadInput, match="exists"):
        make_key(file)
    assert load_key(file) == key


@pytest.mark.parametrize("text", ["", KEY[:-1], KEY + "0", KEY[:-1] + "g"])
def test_a_bad_key_is_refused_and_not_repeated(key_file, text):
    key_file.write_text(text)
    with pytest.raises(BadInput, match="32 hexadecimal digits") as refusal:
        load_key(key_file)
    assert KEY[:8] not in str(refusal.value)


def test_a_key_is_kept_and_never_shown(serve, tieline, key_file, tmp_path):
    virtual, saved = serve(), tmp_path / "saved.toml"
    port = "--port", virtual.ports[0]
    outcomes = [
        tieline("settings", *port, "--key-file", key_file, "--store", "--save", saved),
        tieline("settings", *port, "--write", saved, "--set", "nominal_hz=50", "--json"),
        tieline("settings", *port),
    ]
    assert [outcome.status for outcome in outcomes] == [0, 0, 0] and outcomes[1].json["has_key"]
    assert KEY[:8] not in saved.read_text() + "".join(o.out + o.err for o in outcomes)
    terminal = virtual.simulation.terminals[0]
    assert set(terminal.ram[KEY_AT].tolist()) == WORDS
    assert set(terminal.flash[0].view(">u4").tolist()) >= WORDS
    with Board(virtual.ports[0]) as board:
        assert not WORDS & set(board.connection.read(0, 2**RAM_ADDRESS_BITS // 8))
        for address in np.flatnonzero(np.isin(terminal.ram, list(WORDS))).tolist():
            assert not WORDS & set(board.connection.read(address - 6, 7))
            assert not WORDS & set(board.connection.read(address, 7))
        board.write_settings({"link_key": ""})
        assert not board.has_key and not terminal.ram[KEY_AT].any()


def test_a_build_without_authentication_refuses_a_key_and_keeps_none_of_it():
    simulation = Simulation(Scenario(), engine="fast")
    simulation.advance(0.05)
    terminal = simulation.terminals[0]
    terminal.host.send(
        Message(Command.STAGE, 0, 49, SETTINGS.encode({"link_key": KEY})[49:]).encode()
    )
    simulation.advance(0.005)
    [reply] = replies(terminal.host.receive())
    assert (reply.command, SETTINGS.at(reply.data[1]).name) == (Command.REFUSED, "link_key")
    assert not WORDS & {*reply.data, *terminal.ram.tolist()}


@pytest.mark.parametrize("transport", ["ports", "udp_ports"])
def test_the_peer_locks_with_the_key(serve, tieline, key_file, transport):
    port = "--port", getattr(serve(unlock=True), transport)[0]
    assert tieline("settings", *port, "--key-file", key_file).status == 0
    assert "needs it too" in tieline("peer", *port).err
    outcome = tieline("peer", *port, "--key-file", key_file, "--duration", 0.9, "--json")
    assert outcome.status == 0 and abs(outcome.json["offset_us"]) < 2
    assert outcome.json["board"]["alarms"] == []


def test_a_board_with_a_key_can_mirror(serve, tieline, key_file):
    port = "--port", serve().ports[0]
    assert tieline("settings", *port, "--key-file", key_file).status == 0
    fault = "--mirror", "--current", 2, "--phases", "b", "--far-ratio", 1, "--duration", 0.1
    assert tieline("inject", *port, *fault).status == 0
    assert tieline("status", *port, "--json").json["targets"] == ["b"]


@pytest.mark.parametrize(
    "text",
    [
        f"link_key = {KEY}",
        f"link_key = 0x{KEY}",
        f'link_key = "{KEY}',
        f"link_key = {bytes.fromhex(KEY).hex(':')}",
        f'pickup_pu = "{KEY}"',
        f"{KEY} = 1",
        KEY,
    ],
)
def test_no_error_repeats_a_key_that_is_unquoted_or_misplaced(tieline, key_file, text):
    key_file.write_text(text)
    mistakes = ["--write", key_file], ["--set", f"key={KEY}"], ["--set", "link_key", KEY]
    for mistake in (*mistakes, ["--set", f"slope1={KEY}"], ["--key-file", KEY]):
        outcome = tieline("settings", "--port", "none", *mistake)
        assert outcome.status == 2 and KEY[4:12] not in outcome.err.replace(":", "")


def test_a_key_that_goes_is_warned_of_and_require_key_then_keeps_silence(serve, tieline, key_file):
    virtual = serve()
    port = "--port", virtual.ports[0]
    tieline("settings", *port, "--key-file", key_file, "--set", "require_key=true")
    assert "link_key is removed" in tieline("settings", *port, "--set", "link_key=").err
    with Board(virtual.ports[0]) as near, Board(virtual.ports[1]) as far:
        heard = far.status().frames_good
        status = near.wait(0.5)
        assert "authentication" in status.alarms and not status.armed
        assert far.status().frames_good == heard


def test_the_virtual_boards_flash_is_private(serve, tieline, key_file, tmp_path):
    port = serve(flash=tmp_path).ports[0]
    tieline("settings", "--port", port, "--key-file", key_file)
    with Board(port) as board:
        board.wait(0.1)
    assert (tmp_path / "terminal1.flash").stat().st_mode & 0o077 == 0


def test_a_board_with_a_higher_epoch_that_spoke_in_the_peers_name_does_not_lock_it_out():
    simulation = Simulation(parse_scenario({"settings": {"link_key": KEY}}), engine="fast")
    simulation.advance(0.6)
    greeting = Seal(bytes.fromhex(KEY), 2, 1, first_serial(50)).close(encode(0))
    simulation.inject(2, 1, bytes(60) + greeting)
    simulation.advance(0.5)
    assert not simulation.terminals[0].pins.armed
    simulation.advance(2.5)
    assert all(terminal.pins.armed for terminal in simulation.terminals)


def test_a_third_terminal_keeps_its_own_name_for_the_peer(serve, tieline, key_file):
    port = "--port", serve().ports[0]
    tieline("settings", *port, "--key-file", key_file, "--set", "terminal_id=3")
    with Board(port[1]) as board, contextlib.closing(act_as_peer(board, key=KEY)) as reports:
        assert any(report.locked for report in itertools.islice(reports, 15))
        assert board.settings()["terminal_id"] == 3
