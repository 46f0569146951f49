"""A far terminal in floating point. It shares nothing with the gateware but the frame's layout."""

from dataclasses import dataclass

from tieline_gateware.formats import SAMPLE_NUMBER_BITS, SAMPLES_PER_CYCLE, TICK_HZ
from tieline_gateware.wire.frames import HOLD_TICKS, NO_ECHO, SYNC_FRAME, SYNC_VERSION, Basis, Rank

from ..fields import pack, unpack, wrap
from .pingpong import PingPong, ticks

#: The share of its lead that the clock gives up in a cycle.
PHASE_GAIN = 0.5
#: Further off than this, the clock is stepped and not steered.
STEP_BEYOND_S = 1e-3
ALIGNED_WITHIN_S = 20e-6
#: With fewer exchanges than this, their scatter says little.
LEAST_EXCHANGES = 12


@dataclass
class _SamplingClock:
    """The window that ends with `sample` has its middle at `centre_s`, by the host's clock."""

    sample: int
    centre_s: float
    period_s: float

    def run_to(self, sample: int) -> float:
        """Returns how many cycles on that is."""
        cycles = wrap(sample - self.sample, SAMPLE_NUMBER_BITS) / SAMPLES_PER_CYCLE
        self.sample = sample
        self.centre_s += cycles * self.period_s
        return cycles


class FarTerminal:
    """Answers each of a board's sync frames with one of its own.

    It has no signal, so it takes the board's sample numbers and follows its frequency. Its phase is
    its own, steered by its own reading of the time stamps. Its currents are zero, and it always
    says that it is testing, which blocks the board's trip pins.
    """

    def __init__(self, board_id: int, digest: int) -> None:
        self.stamps = PingPong()
        self.frames = 0
        #: How much earlier than the board this terminal last sampled.
        self.lead_s: float | None = None
        self._board_id, self._digest = board_id, digest
        self._clock: _SamplingClock | None = None
        self._board_aligned = False
        self._rank = Rank.FRESH

    @property
    def frequency_hz(self) -> float | None:
        return 1 / self._clock.period_s if self._clock else None

    @property
    def aligned(self) -> bool:
        return (
            self.lead_s is not None
            and self.stamps.exchanges >= LEAST_EXCHANGES
            and abs(self.lead_s) + self.stamps.uncertainty_s < ALIGNED_WITHIN_S
        )

    @property
    def locked(self) -> bool:
        return self.aligned and self._board_aligned

    def answer(self, body: int, now_s: float) -> int | None:
        """The frame to send at once for one that has just come. None if it is not the board's."""
        heard = unpack(SYNC_FRAME, body)
        if (heard["version"], heard["sender"]) != (SYNC_VERSION, self._board_id):
            return None
        self.frames += 1
        if heard["hold"] != NO_ECHO:
            hold_s = heard["hold"] * HOLD_TICKS / TICK_HZ
            self.stamps.add(heard["leg"], hold_s, heard["sent_at"], now_s)
        centre_s = self._follow(heard, now_s) if heard["valid"] and self.stamps.exchanges else None
        self._board_aligned = bool(heard["aligned"])
        self._rank = Rank.LOCKED if self.locked else min(self._rank, Rank.ESTABLISHED)

        has_digest = self.frames % 2
        answer = {
            "version": SYNC_VERSION,
            "sender": heard["receiver"],
            "receiver": heard["sender"],
            "sample": heard["sample"],
            "hold": 0,
            "centre_at": ticks(centre_s or 0),
            "valid": centre_s is not None,
            "settled": centre_s is not None,
            "rank": self._rank,
            "aligned": self.aligned,
            "complete": self.locked,
            "period": ticks(self._clock.period_s) if self._clock else heard["period"],
            "basis": Basis.RELAYED if heard["basis"] == Basis.MEASURED else Basis.HELD,
            "testing": True,
            "note_is_digest": has_digest,
            "note": self._digest if has_digest else 0,
            "leg": ticks(now_s) - heard["sent_at"],
            "sent_at": ticks(now_s),
        }
        return pack(SYNC_FRAME, answer)

    def _follow(self, heard: dict[str, int], now_s: float) -> float | None:
        """Steer by a frame. Returns the middle of this clock's window, or None after a step."""
        age = (heard["sent_at"] - heard["centre_at"]) % 2 ** SYNC_FRAME["centre_at"].width
        boards_centre_s = self.stamps.host_time_s(heard["sent_at"] - age, now_s)
        period_s = heard["period"] / TICK_HZ / (1 + self.stamps.drift)
        if clock := self._clock:
            cycles = clock.run_to(heard["sample"])
            centre_s = clock.centre_s
            self.lead_s = boards_centre_s - centre_s
            if abs(self.lead_s) < STEP_BEYOND_S:
                clock.centre_s += self.lead_s * min(1, PHASE_GAIN * abs(cycles))
                clock.period_s = period_s
                return centre_s
        self._clock = _SamplingClock(heard["sample"], boards_centre_s, period_s)
        return None
