"""What a link's settings make of its pins, its seal and its pace."""

from ...datapath import ALWAYS, Condition, Expr, Input, Output, let, pack, where
from ...link.carriers import CHOICE
from ...pins import Config
from ...wire.frames import SLOW_BIT_RATE
from ...wire.link_settings import LINK_PREFIXES, Carrier
from ...wire.registers import SETTINGS, Alarm, Route
from ..state.view import View, settings
from .authentication import Authentication, has_key, must_seal
from .link import Link, mirrored
from .pace import FAST_UART, SLOW_UART, Pace


class LinkCarrier:
    """A build emits no steps here for what it leaves out."""

    def __init__(self, config: Config, link: Link) -> None:
        self._link, self._settings = link, View(SETTINGS, LINK_PREFIXES[link.index])
        self._has_others = bool(config.carriers)
        if self._has_others:
            self._choice = Output(f"link{link.index}_choice", CHOICE.size)
            self._wrong_slots = Input(f"link{link.index}_wrong_slots") != 0
        self.authentication = Authentication(link.index) if config.authentication else None
        self.pace = Pace(config)

    @property
    def slow(self) -> Condition:
        """Whether the UART runs at its lower rate."""
        slow: Condition = self._settings.chose("bit_rate", SLOW_BIT_RATE)
        return slow & (self._settings.carrier == Carrier.UART) if self._has_others else slow

    @property
    def muted(self) -> Condition:
        """Whether the first link is cut off, since a mirror's plain UART would not suit it."""
        return mirrored() & (must_seal() | (self._settings.carrier != Carrier.UART))

    def start(self) -> None:
        own, is_first = self._settings, self._link.index == 0
        slots = let(where(self.slow, SLOW_UART, FAST_UART))
        if self._has_others:
            carrier = let(own.carrier)
            if is_first:
                carrier.set(where(settings.link_route == Route.PINS, carrier, Carrier.UART))
            slots.set(where(carrier == Carrier.SYNCHRONOUS, 1, slots))
            slots.set(where(carrier == Carrier.C3794, own.slots, slots))
            [choice] = pack(
                CHOICE,
                carrier=where(mirrored(), Carrier.UART, carrier) if is_first else carrier,
                slots=own.slots,
                master=own.clock_master,
                falling=own.clock_edge,
            )
            self._choice.write(choice)
        if is_first:  # the host needs most of a wire that it shares
            slots.set(where(settings.link_route == Route.SERIAL, SLOW_UART, slots))
        self.pace.choose(slots, has_key())
        if self.authentication:
            sealed = must_seal() & (~mirrored() if is_first else ALWAYS)
            route = 0 if is_first else settings.terminals == 2  # the spare, if it is used at all
            self.authentication.start(self._link.supervisor.peer_id, route, sealed)

    def supervise(self) -> list[Expr]:
        """Once a beat. Returns the alarms."""
        alarms = []
        if self._has_others:
            alarms.append(where(self._wrong_slots, Alarm.SETTINGS_MISMATCH, 0))
        if self.authentication:
            self.authentication.beat()
            alarms.append(self.authentication.alarms)
        return alarms
