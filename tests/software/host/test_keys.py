import numpy as np
import pytest

from tieline.host import Board, load_key, make_key
from tieline.host.connection import Message
from tieline_gateware.errors import BadInput
from tieline_gateware.pins import RAM_ADDRESS_BITS
from tieline_gateware.wire.protocol import Command
from tieline_gateware.wire.registers import SETTINGS
from tieline_sim.scenario import Scenario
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
