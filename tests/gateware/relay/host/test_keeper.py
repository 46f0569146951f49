"""Settings in the flash, through the host's frames and a model of the flash at its pins."""

import functools

import numpy as np
import pytest

from tieline_gateware.pins import Config
from tieline_gateware.wire.link_settings import AUTHENTICATION
from tieline_gateware.wire.protocol import DATA_WORDS, Command, Refusal
from tieline_gateware.wire.registers import MEMORY, SETTINGS
from tieline_gateware.wire.stored import (
    PAGE_SETTINGS,
    STORED_HEADER,
    STORED_MAGIC,
    STORED_WORDS,
    checksum,
)
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation
from tieline_sim.station import replies, request

OLD = {"pickup_pu": 0.3, "shunt_allowance_pu": 0.1}
NEW = {"pickup_pu": 0.4, "shunt_allowance_pu": 0.3}
STORE_S = 1.4


def ask(simulation, command, address=0, data=()):
    host = simulation.terminals[0].host
    host.send(request(command, address, list(data)))
    simulation.advance(0.004)
    return replies(host.receive())[-1]


def write(simulation, settings):
    words = SETTINGS.encode(settings)
    for start in range(0, len(words), DATA_WORDS):
        ask(simulation, Command.STAGE, start, words[start : start + DATA_WORDS])
    return ask(simulation, Command.COMMIT, data=[sum(words) % 2**32])


def powered_up_with(flash, engine="fast", seconds=0.03):
    """Its scenario has the default settings, so any others have come from the flash."""
    simulation = Simulation(parse_scenario({}), engine=engine)
    simulation.terminals[0].flash[:] = flash
    simulation.advance(seconds)
    return simulation


def own_settings(simulation):
    settings = simulation.read_block(1, SETTINGS)
    return {name: settings[name] for name in OLD}


@functools.cache
def stored(engine="fast"):
    simulation = Simulation(parse_scenario({"settings": OLD}), engine=engine)
    simulation.advance(0.05)
    assert ask(simulation, Command.STORE).command == Command.STORE
    simulation.advance(STORE_S)
    assert simulation.read_block(1, MEMORY)["storing"] == "done"
    return simulation


def image(words, known=PAGE_SETTINGS, version=1):
    header = STORED_HEADER.const({"magic": STORED_MAGIC, "version": version, "words": known})
    words = words[:PAGE_SETTINGS]
    body = [header.as_bits(), *words, *[0] * (STORED_WORDS - 2 - len(words))]
    flash = np.full((4, 4096), 0xFF, np.uint8)
    flash[:2, : 4 * STORED_WORDS] = np.array([*body, checksum(body) % 2**32], ">u4").view(np.uint8)
    return flash


@pytest.mark.parametrize("engine", ["rtl", "fast"])
def test_settings_outlive_the_power_and_protection_goes_on_while_they_are_stored(engine):
    simulation = stored(engine)
    result, terminal = simulation.result(), simulation.terminals[0]
    assert terminal.pins.armed and not result.unarmed and not result.alarms
    assert terminal.call("flash_changes", True) == 0  # beyond its own blocks
    assert np.array_equal(terminal.flash, stored().terminals[0].flash)
    assert own_settings(powered_up_with(terminal.flash, engine)) == OLD


@pytest.mark.parametrize("damaged", [None, 0, 1])
def test_whenever_the_power_fails_the_settings_are_the_old_or_the_new(damaged):
    flash = stored().terminals[0].flash.copy()
    if damaged is not None:
        flash[damaged, 40] ^= 1
    simulation = powered_up_with(flash)
    write(simulation, NEW)
    ask(simulation, Command.STORE)
    assert write(simulation, OLD).data[0] == Refusal.BUSY

    def after_a_cut(at_s):
        cut = simulation.fork(record=False)
        cut.advance(at_s - cut.now_s)
        cut.terminals[0].power_down()
        return own_settings(powered_up_with(cut.terminals[0].flash, seconds=0.006))

    # For each copy, the erase and both pages' writes are cut again and again. A byte takes 12 µs.
    found = [own_settings(powered_up_with(flash))]
    for change in range(1, 7):
        probe = simulation.fork(record=False)
        while probe.terminals[0].call("flash_changes", False) < change:
            probe.advance(0.01)
        if change % 3 == 1:
            cuts_s = np.linspace(simulation.now_s, probe.now_s, 5)
        else:
            simulation.advance(probe.now_s - 0.014 - simulation.now_s)
            probe = simulation.fork(record=False)
            while probe.terminals[0].call("flash_changes", False) < change:
                probe.advance(2e-4)
            cuts_s = probe.now_s - np.linspace(3.2e-3, 0, 140 if damaged is None else 12)
        simulation.advance(cuts_s[0] - simulation.now_s)
        found += map(after_a_cut, cuts_s)
        simulation.advance(cuts_s[-1] - simulation.now_s)
    assert len(found) > 20 and found[0] == OLD and found[-1] == NEW
    assert found == [OLD] * found.count(OLD) + [NEW] * found.count(NEW)


def test_a_first_store_that_is_cut_short_leaves_the_built_in_settings():
    flash = image(SETTINGS.encode(NEW))
    flash[0, 100:], flash[1] = 0xFF, 0xFF
    simulation = powered_up_with(flash, seconds=0.6)
    assert simulation.terminals[0].pins.armed and own_settings(simulation)["pickup_pu"] == 0.2


@pytest.mark.parametrize(
    "flash",
    [
        image(SETTINGS.encode(OLD)) ^ 4,
        image([], version=2),
        image(SETTINGS.encode({"terminals": 3})),
    ],
    ids=["damaged", "unknown-version", "not-for-this-build"],
)
def test_without_a_usable_copy_it_does_not_arm_until_it_is_given_settings(flash):
    simulation = powered_up_with(flash, seconds=0.8)
    assert (
        not any(t.pins.armed for t in simulation.terminals) and not simulation.terminals[0].healthy
    )
    assert simulation.result().status[0]["unarmed_reason"] == "settings_lost"
    assert ask(simulation, Command.STORE).data[0] == Refusal.SETTINGS_LOST
    write(simulation, {})
    simulation.advance(0.6)
    assert all(t.pins.armed for t in simulation.terminals)


def test_a_setting_that_is_newer_than_the_stored_copy_keeps_its_built_in_value():
    flash = image(SETTINGS.encode(OLD)[: SETTINGS.size], known=SETTINGS.size)
    assert own_settings(powered_up_with(flash)) == OLD | {"shunt_allowance_pu": 0.2}


def test_a_board_with_no_flash_arms_and_refuses_to_store():
    simulation = Simulation(parse_scenario({}), engine="fast")
    simulation.terminals[0].call("set_flash_fitted", False)
    simulation.advance(0.5)
    assert simulation.terminals[0].pins.armed
    assert ask(simulation, Command.STORE).data[0] == Refusal.NO_FLASH


def test_erasing_empties_both_copies_even_if_they_are_damaged():
    simulation = powered_up_with(image(SETTINGS.encode(OLD)) ^ 4)
    assert ask(simulation, Command.ERASE).command == Command.ERASE
    assert ask(simulation, Command.STORE).command == Command.REFUSED
    simulation.advance(STORE_S)
    assert simulation.read_block(1, MEMORY)["storing"] == "done"
    assert np.all(simulation.terminals[0].flash[:2] == 0xFF)


def test_what_a_boot_loader_keeps_in_the_second_block_is_not_taken_for_lost_settings():
    flash = np.full((4, 4096), 0xFF, np.uint8)
    flash[1] = np.random.default_rng(1).integers(256, size=4096)
    assert powered_up_with(flash).terminals[0].healthy


def test_a_flash_that_stays_busy_is_given_up():
    simulation = powered_up_with(stored().terminals[0].flash)
    simulation.terminals[0].call("set_flash_fitted", False)  # its data line then reads as busy
    ask(simulation, Command.STORE)
    simulation.advance(4.1)
    assert simulation.read_block(1, MEMORY)["storing"] == "failed"
    assert write(simulation, NEW).command == Command.COMMIT


def test_stored_settings_leave_a_built_in_key_and_the_need_for_it():
    built_in = {"link_key": "ab" * 16, "require_key": True}
    config = Config(authentication=True, settings=built_in)
    simulation = Simulation(parse_scenario({}), config=config, engine="fast")
    simulation.terminals[0].flash[:] = stored().terminals[0].flash
    simulation.advance(0.1)
    assert own_settings(simulation) == OLD and simulation.read_block(1, SETTINGS)["require_key"]
    assert simulation.read_block(1, AUTHENTICATION)["epoch"]
