"""No trip pin of a terminal is high unless it is healthy and not testing, whatever its program."""

import pytest
from amaranth.hdl import Module, Value
from amaranth.lib import wiring

from tieline_gateware import terminal as terminal_module
from tieline_gateware.safety import watchdog
from tieline_gateware.sampling.decimator import Decimator
from tieline_gateware.terminal import Terminal
from tieline_gateware.wire.registers import UNHEALTHY

from .formal import Proof, broken

pytestmark = pytest.mark.xdist_group("trip_pins")


class Anything(wiring.Component):
    """Has the ports of a component, and no logic."""

    def __init__(self, component):
        component._MustUse__used = True  # or Amaranth warns that it was never elaborated
        super().__init__(component.signature)

    def elaborate(self, platform):
        return Module()


def ports(component, flow):
    members = component.signature.flatten(component)
    return [Value.cast(port) for _, member, port in members if member.flow == flow]


@pytest.fixture(scope="module")
def built():
    return Terminal()


@pytest.fixture
def gated(built, monkeypatch):
    """The datapath may do anything. So may the decimator, which spares a wait for each sample."""

    def make():
        terminal, datapath, decimator = built, Anything(built.datapath), Anything(Decimator())
        monkeypatch.setattr(terminal, "datapath", datapath)
        monkeypatch.setattr(terminal_module, "Decimator", lambda: decimator)
        proof = Proof(terminal)
        proof.free(*ports(terminal, wiring.In))
        proof.free(*ports(datapath, wiring.Out), *ports(decimator, wiring.Out))
        status, dog = terminal.status, proof.inside["watchdog"]
        upset = proof.past(terminal.healthy & (datapath.upset | datapath.broken))

        proof.claim(terminal.healthy & ~status.testing, when=terminal.trip.any())
        proof.claim(status.alarms & UNHEALTHY.value == 0, when=terminal.healthy)
        proof.claim(~terminal.healthy & ~status.armed, when=upset)

        proof.lemma(~dog.running, when=dog.restart)
        proof.lemma(dog.restart, when=dog.halted)

        proof.goal(terminal.trip.all())
        proof.goal(upset & proof.past(terminal.trip.any()))
        return proof

    return make


def test_no_trip_pin_is_high_unless_healthy_and_not_testing(tmp_path, gated):
    gated().prove(tmp_path)


def test_the_pins_can_rise_and_an_upset_can_drop_them(tmp_path, gated):
    gated().cover(tmp_path, 8)


def test_a_gate_that_ignores_testing_fails(tmp_path, gated, monkeypatch):
    careless = broken(watchdog, "self.healthy & ~self.testing", "self.healthy")
    monkeypatch.setattr(terminal_module, "Watchdog", careless.Watchdog)
    gated().refute(tmp_path, 8)
