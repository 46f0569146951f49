"""A terminal with its pins gathered into a few words, the same for every `Config`."""

from amaranth.hdl import Cat, ClockDomain, Module, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tieline_gateware.pins import CONTACT_INPUTS

from ..flags import FLAGS

# `model.h` and `datagrams.h` name the bits of these three.
_WATCHED = data.StructLayout(
    {
        "reset": 1,
        "convst": 1,
        "cs_n": 1,
        "sclk": 1,
        "tx": 3,
        "udp_moved": 1,
        "flash": 3,
        "flags": FLAGS,
    }
)
_UDP_IN = data.StructLayout({"byte": 8, "valid": 1, "start": 1, "idle": 1, "_": 5})
_UDP_OUT = data.StructLayout({"byte": 8, "sent": 1, "taken": 1, "_": 6})


class Fixture(wiring.Component):
    """Wires to a terminal's pins, and no logic between them and it.

    Every output that the models react to is in `watched`, so that a clock in which nothing
    happens costs the harness one comparison. Serial port 0 is the host's, and the links follow.
    """

    def __init__(self, terminal: wiring.Component) -> None:
        self._terminal = terminal
        super().__init__(
            {
                "clock": In(1),
                "adc_busy": In(1),
                "adc_data": In(2),
                "rx": In(3),
                "link_clocks": In(2),
                "udp_in": In(data.ArrayLayout(_UDP_IN, 2)),
                "unlock": In(1),
                "input_pins": In(CONTACT_INPUTS + 1),
                "flash_miso": In(1),
                "watched": Out(_WATCHED),
                "udp_out": Out(data.ArrayLayout(_UDP_OUT, 2)),
                "sample_number": Out(16),
                "conversion": Out(8),
                "measured_hz": Out(32),
                "asymmetry": Out(signed(32)),
                "error_bound": Out(32),
                "alignment_bound": Out(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.sync = sync = ClockDomain()
        m.submodules.terminal = terminal = self._terminal
        adc, status, watched = terminal.adc, terminal.status, self.watched
        flash, serial = terminal.flash, [terminal.host, *terminal.links]

        m.d.comb += [
            sync.clk.eq(self.clock),
            sync.rst.eq(0),
            adc.busy.eq(self.adc_busy),
            Cat(adc.dout_a, adc.dout_b).eq(self.adc_data),
            Cat(port.rx for port in serial).eq(self.rx),
            watched.tx.eq(Cat(*(port.tx for port in serial), 1)),
            watched.flags.trip.eq(terminal.trip),
            watched.flags.healthy.eq(terminal.healthy),
            watched.flash.eq(Cat(~flash.cs_n, flash.sclk, flash.mosi)),
            flash.miso.eq(self.flash_miso),
        ]
        for name in ("reset", "convst", "cs_n", "sclk"):
            m.d.comb += watched[name].eq(getattr(adc, name))
        for name in ("locked", "armed", "testing", "source", "alarms", "element"):
            m.d.comb += watched.flags[name].eq(getattr(status, name))
        for name in (
            "sample_number",
            "conversion",
            "measured_hz",
            "asymmetry",
            "error_bound",
            "alignment_bound",
        ):
            m.d.comb += Value.cast(getattr(self, name)).eq(getattr(status, name))

        for pins, clock in zip(
            getattr(terminal, "link_clocks", []), self.link_clocks, strict=False
        ):
            m.d.comb += [pins.tx.eq(clock), pins.rx.eq(clock)]
        if "inputs" in terminal.signature.members:
            m.d.comb += Cat(terminal.inputs, terminal.time_input).eq(self.input_pins)
            m.d.comb += watched.flags.outputs.eq(terminal.outputs)
        if "network" in terminal.signature.members:
            m.d.comb += terminal.unlock.eq(self.unlock)
            channels = terminal.network.host, terminal.network.sync
            for channel, into, out in zip(channels, self.udp_in, self.udp_out, strict=True):
                m.d.comb += [
                    channel.rx.payload.eq(into.byte),
                    channel.rx.valid.eq(into.valid),
                    channel.rx_start.eq(into.start),
                    channel.rx_idle.eq(into.idle),
                    channel.tx.ready.eq(1),
                ]
                m.d.sync += [
                    out.byte.eq(channel.tx.payload),
                    out.sent.eq(channel.tx.valid),
                    out.taken.eq(into.valid & channel.rx.ready),
                ]
            m.d.comb += watched.udp_moved.eq(Cat(o.sent | o.taken for o in self.udp_out).any())
        return m
