import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline_gateware.errors import BadInput
from tieline_gateware.pins import Config
from tieline_gateware.relay.state.memory_map import LASTING, SPARE_COPY, VARIABLES
from tieline_gateware.wire import registers
from tieline_gateware.wire.digest import settings_digest
from tieline_gateware.wire.link_settings import AUTHENTICATION
from tieline_gateware.wire.register import Block, Gap, Overflow, Register
from tieline_gateware.wire.registers import INJECTION, SETTINGS, STATUS
from tieline_gateware.wire.stored import STORED_WORDS

WRITABLE = [register for register in (*SETTINGS, *INJECTION) if register.word_limits]


@settings(derandomize=True)
@given(st.data())
def test_every_word_that_a_board_accepts_reads_and_writes_back(data):
    register = data.draw(st.sampled_from(WRITABLE))
    word = data.draw(st.integers(*register.word_limits)) % 2**32
    assert register.encode(register.decode(word)) == word


@pytest.mark.parametrize(
    "values",
    [
        {"pickup_pu": 0},
        {"pickup_pu": float("nan")},
        {"pickup_pu": True},
        {"pickup_pu": "0.2"},
        {"terminal_id": 1.5},
        {"nominal_hz": 55},
        {"ip_address": "192.168.1"},
        {"pick_up": 0.2},
    ],
)
def test_a_bad_value_is_refused_by_name(values):
    with pytest.raises(BadInput, match=next(iter(values))):
        SETTINGS.encode(values)


def test_the_blocks_do_not_overlap():
    blocks = registers.IDENTITY, SETTINGS, STATUS, INJECTION, registers.MEMORY, AUTHENTICATION
    places = [place for block in blocks for place in block.places] + registers.STAGING_PLACES
    places += [(LASTING.address, LASTING.words), (SPARE_COPY, 2 * STORED_WORDS)]
    words = [start + k for start, size in places for k in range(size)]
    assert len(set(words)) == len(words) and max(words) < VARIABLES
    assert sum(size for _, size in registers.STAGING_PLACES) == SETTINGS.room


def test_a_block_goes_on_in_its_further_places_and_uses_no_more_than_it_needs():
    entries = [Register("first", ""), Gap(7), Register("second", "")]
    block = Block(10, 7, *entries, further=[(100, 14), (200, 7)])
    assert (block.address_of("second"), block.spans) == (101, [(10, 7), (100, 7)])
    assert block.decode(block.encode({"second": 5})) == {"first": 0, "second": 5}


def test_running_out_of_room_is_an_error_that_names_the_entry():
    with pytest.raises(ValueError, match="eighth does not fit: all 7 words"):
        Block(0, 7, Gap(7), Register("eighth", ""))
    with pytest.raises(ValueError, match="alarms has 33 flags"):
        Register("alarms", "", flags=tuple(map(str, range(33))))


@pytest.mark.parametrize(("choice", "words"), [("b", [1, 0]), ("c", [0, 1]), ("d", [0, 2])])
def test_a_later_choice_stays_out_of_the_word_that_a_released_host_reads(choice, words):
    register = Register("which", "", "a", choices=tuple("abcd"), released=2)
    block = Block(0, 7, register, Overflow("later", "", of="which"))
    assert block.encode({"which": choice})[:2] == words
    assert block.decode([*words, 0]) == {"which": choice}


@pytest.mark.parametrize("values", [{"terminals": 3}, {"link_route": "network"}])
def test_a_build_refuses_settings_that_it_cannot_serve(values):
    with pytest.raises(BadInput, match=next(iter(values))):
        Config(settings=values)


@pytest.mark.parametrize(("action", "word"), [("block", 0), ("trip", 1), ("restrain", 0)])
def test_the_released_word_of_ct_open_action_keeps_its_range(action, word):
    words = SETTINGS.encode({"ct_open_action": action})
    assert words[SETTINGS.index_of("ct_open_action")] == word
    assert SETTINGS.decode(words) == {r.name: r.default for r in SETTINGS} | {
        "ct_open_action": action
    }
    assert (settings_digest(words) == settings_digest(SETTINGS.encode({}))) == (action == "block")
