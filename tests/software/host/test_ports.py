import contextlib

import serial

from tieline.host.ports import open_port
from tieline.host.virtual.jacks import PtyJack


def test_a_pseudo_terminal_opens_where_only_standard_rates_can_be_set(monkeypatch, tmp_path):
    def as_on_macos(port, force_update=False):
        if port.baudrate > 230_400:
            raise OSError(25, "Inappropriate ioctl for device")

    monkeypatch.setattr(serial.Serial, "_reconfigure_port", as_on_macos)
    with contextlib.closing(PtyJack()) as jack:
        (tmp_path / "board").symlink_to(jack.name)
        for name in (jack.name, str(tmp_path / "board")):
            with contextlib.closing(open_port(name)) as port:
                jack.write(b"hello")
                assert port.receive() == b"hello"


def test_any_other_port_runs_at_a_megabit():
    with contextlib.closing(open_port("loop://")) as port:
        assert port._serial.baudrate == 1_000_000
