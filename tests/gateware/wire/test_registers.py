import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline_gateware.errors import BadInput
from tieline_gateware.pins import Config
from tieline_gateware.relay.state.memory_map import SPARE_COPY
from tieline_gateware.wire import registers
from tieline_gateware.wire.digest import settings_digest
from tieline_gateware.wire.registers import INJECTION, SETTINGS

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
    end = 0
    for block in (registers.IDENTITY, SETTINGS, registers.STATUS, INJECTION):
        assert end <= block.address
        assert len(block) <= sum(size for _, size in block.spans)
        end = block.address + block.size
    assert end <= registers.STAGING_ADDRESS <= SETTINGS.spans[1][0] - registers.SETTINGS_WORDS
    assert sum(SETTINGS.spans[-1]) <= SPARE_COPY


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
