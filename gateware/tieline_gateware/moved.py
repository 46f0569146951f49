"""The import paths of earlier releases. An old path gives the very module that the new one does."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

#: In each package, a module's old path and its new one.
MOVED = {
    "tieline_gateware": {
        "dsp.angle": "relay.measure.angle",
        "dsp.sequence": "relay.measure.sequence",
        "ethernet.terminal": "network_terminal",
        "history": "relay.state.history",
        "host.protocol": "wire.protocol",
        "host.recorder": "relay.host.recorder",
        "host.registers": "wire.registers",
        "host.server": "relay.host.server",
        "host.service": "relay.host.service",
        "host.source": "relay.host.source",
        "host.view": "relay.state.view",
        "link.channel": "wire.channel",
        "link.digest": "wire.digest",
        "link.frames": "wire.frames",
        "link.link": "relay.peers.link",
        "link.mailbox": "relay.state.mailbox",
        "link.phasor_word": "relay.state.phasor_word",
        "link.sender": "relay.peers.sender",
        "link.supervisor": "relay.peers.supervisor",
        "memory_map": "relay.state.memory_map",
        "protection.characteristic": "relay.protection.characteristic",
        "protection.differential": "relay.protection.differential",
        "protection.ground": "relay.protection.unbalance",
        "protection.open_ct": "relay.protection.open_ct",
        "protection.phase": "relay.protection.phase",
        "protection.protection": "relay.protection.protection",
        "protection.saturated_infeed": "relay.protection.saturation",
        "protection.saturation": "relay.protection.saturation",
        "protection.trip": "relay.protection.trip",
        "sampling.meter": "relay.measure.meter",
        "sampling.sample": "wire.sample",
        "sync.choice": "relay.sync.choice",
        "sync.clock": "relay.state.clock",
        "sync.consensus": "relay.sync.consensus",
        "sync.currents": "relay.sync.currents",
        "sync.frequency": "relay.sync.frequency",
        "sync.lock": "relay.sync.lock",
        "sync.loop_filter": "relay.peers.loop_filter",
        "sync.proposals": "relay.peers.proposals",
        "sync.stamps": "relay.peers.stamps",
        "sync.synchroniser": "relay.sync.synchroniser",
        "sync.wiring": "relay.sync.wiring",
        "wire.added_choice": "wire.register",
    },
    "tieline_sim": {
        "grid": "plant.grid",
        "harness.fixture": "engines.rtl.fixture",
        "harness.library": "engines.library",
        "harness.regroup": "engines.rtl.regroup",
        "harness.statements": "engines.rtl.statements",
        "line": "plant.line",
        "monitor": "results.monitor",
        "recordings.frequency": "plant.frequency",
        "recordings.replay": "replay",
        "schedules": "scenario.schedules",
        "verilator": "engines.rtl.verilator",
    },
}

_NEW_NAMES = {
    f"{package}.{old}": f"{package}.{new}"
    for package, moves in MOVED.items()
    for old, new in moves.items()
}
#: Packages that are gone, and remain only as the way to their modules' old paths.
_OLD_PACKAGES = {old.rpartition(".")[0] for old in _NEW_NAMES}


class _Redirect(MetaPathFinder, Loader):
    """Comes last among the finders, so it is asked only for what no file provides."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name in _NEW_NAMES or name in _OLD_PACKAGES:
            return ModuleSpec(name, self, is_package=name not in _NEW_NAMES)
        return None

    def exec_module(self, module: ModuleType) -> None:
        if new := _NEW_NAMES.get(module.__name__):
            sys.modules[module.__name__] = importlib.import_module(new)


def keep_old_paths() -> None:
    if not any(isinstance(finder, _Redirect) for finder in sys.meta_path):
        sys.meta_path.append(_Redirect())
