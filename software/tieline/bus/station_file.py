"""The station file, which says what one terminal subscribes to and publishes."""

from dataclasses import replace
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, ValidationError, model_validator

from tieline_gateware.errors import BadInput
from tieline_gateware.pins import CONTACT_INPUTS, Config
from tieline_gateware.wire.features import FEATURES
from tieline_gateware.wire.link_settings import CARRIERS
from tieline_sim.scenario.values import Table, within
from tieline_sim.textfiles import read_toml

#: The terminal of an ECPIX-5, less what needs link pins.
CONFIG = Config(clock_hz=25_000_000, network=True).with_features(
    [name for name in FEATURES if name not in (*CARRIERS, "spare_route")]
)


def _address(text: Any) -> tuple[str, int]:
    host, _, port = str(text).rpartition(":")
    try:
        if 0 < int(port) < 2**16:
            return str(IPv4Address("127.0.0.1" if host == "localhost" else host)), int(port)
    except ValueError:
        pass
    raise ValueError(f'must be an IPv4 address and a port, as "127.0.0.1:8791", not {text!r}')


Address = Annotated[tuple[str, int], BeforeValidator(_address)]
Name = Annotated[str, Field(pattern="^[ -~]{1,129}$")]
Interface = Annotated[str, Field(min_length=1)]
AppId = Annotated[int, within(0, 0xFFFF)]
Place = Annotated[int, within(1, 1000)]


class SampledValues(Table):
    interface: Interface
    sv_id: Name
    rate: Literal[4000, 4800, 12800, 14400, 15360]
    base_amps: Annotated[float, within(1e-3, 100_000)]
    base_volts: Annotated[float, within(1e-2, 1_000_000)] | None = None
    delay_ms: Annotated[float, within(0, 10)] = 2.0
    test_mode: StrictBool = False


class Goose(Table):
    interface: Interface
    ied: Annotated[str, Field(pattern="^[A-Za-z][A-Za-z0-9_]{0,60}$")]
    appid: AppId
    mac: Annotated[str, Field(pattern="^[0-9A-Fa-f]{2}([-:][0-9A-Fa-f]{2}){5}$")] | None = None
    vlan: Annotated[int, within(0, 4094)] = 0

    @property
    def destination(self) -> str:
        usual = f"01-0C-CD-01-{self.appid >> 8 & 1:02X}-{self.appid & 0xFF:02X}"
        return (self.mac or usual).upper().replace(":", "-")


class Input(Table):
    """A contact input that follows a member of another device's data set."""

    number: Annotated[int, within(1, CONTACT_INPUTS)]
    gocb_ref: Name
    member: Place
    quality: Place | None = None
    appid: AppId | None = None
    conf_rev: Annotated[int, within(0, 2**32 - 1)] | None = None


class Link(Table):
    listen: Address
    peer: Address


class Host(Table):
    listen: Address
    unlock: StrictBool = False


class StationFile(Table):
    settings: dict[str, Any] = Field(default_factory=dict)
    sampled_values: SampledValues
    goose: Goose
    link: Link
    host: Host | None = None
    inputs: tuple[Input, ...] = Field((), alias="input")

    @property
    def terminal_settings(self) -> dict[str, Any]:
        stream = self.sampled_values
        bases = {"base_amps": stream.base_amps, "base_volts": stream.base_volts or 0.0}
        return bases | {"link_route": "network"} | self.settings

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.settings.get("terminals", 2) != 2:
            raise ValueError("a station has one link, so terminals must be 2")
        if self.terminal_settings["link_route"] != "network":
            raise ValueError('a station\'s link_route is always "network"')
        if self.settings.get("time_source") == "irig-b":
            raise ValueError('a stream marks only the second, so time_source cannot be "irig-b"')
        replace(CONFIG, settings=self.terminal_settings)  # which refuses what it cannot have
        numbers = [contact.number for contact in self.inputs]
        for number in numbers:
            if numbers.count(number) > 1:
                raise ValueError(f"input {number} is given twice")
            if self.settings.get(f"input_{number}", "none") == "none":
                raise ValueError(f"input {number} has no meaning: set input_{number} in [settings]")
        return self


def load_station(path: Path) -> StationFile:
    try:
        return StationFile.model_validate(read_toml(path))
    except ValidationError as error:
        complaints = []
        for found in error.errors():
            parts = (f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in found["loc"])
            key = "".join(parts).removeprefix(".")
            own = {"missing": f"{key} is missing", "extra_forbidden": f"unknown key {key}"}
            why = found["msg"].removeprefix("Value error, ")
            complaints.append(own.get(found["type"], f"{key}: {why}".removeprefix(": ")))
        raise BadInput(f"{path}: {'; '.join(complaints)}") from None
