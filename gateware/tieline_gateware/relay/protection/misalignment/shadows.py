"""Three ends: their two shifts are too many to try, so the true |ΣI| is bounded from below."""

from ....datapath import (
    REAL,
    Condition,
    Expr,
    If,
    Parts,
    Phasor,
    PhasorField,
    State,
    Word,
    all_of,
    let,
    maximum,
    minimum,
    routine,
    total,
)
from ...measure.magnitude import magnitude
from ...state.history import History
from ..characteristic import Characteristic
from .suspect import Suspect, unit

#: The shadows take the worst angle and the worst time at every end at once, so need less margin.
SHADOW_SHARE = 0.7


class _End(State):
    play = Word(REAL)  # the most that it may be turned, against a reference that all three share
    unit = PhasorField()  # of that angle


class Shadows(State):
    """Turned by up to h, a current I at α to the measured ΣI has a shadow of |I|·cos(α + h) on it.

    Each end counts with its least shadow, now or a bound earlier, but the peer that lags must count
    as it is now. The same is done with magnitudes, for a fault fed from one end.

    Load would hide a small fault from this. But a change of through-current is through-current
    too, so a new differential is judged on the changes alone, unless they hold an external fault.
    """

    ends = Parts(_End, 3)
    since = Word()  # samples over which the changes are taken. 0 for the currents themselves
    current = PhasorField()
    size = Word(REAL)
    differential = PhasorField()

    def __init__(self, suspect: Suspect, history: History, characteristic: Characteristic) -> None:
        self._suspect, self._history, self._characteristic = suspect, history, characteristic

    def share_out(self, first: Expr, second: Expr, allowed: Expr) -> None:
        """Given the links' bounds in turns, take this end as the reference, or the ends' middle.

        The peers are no further from each other than `allowed`, or than they are from this end.
        """
        own, p, q = self.ends
        own.play, p.play, q.play = 0, first, second
        half = let(maximum(first, second, allowed) / 2)
        with If(minimum(first, second) > half):
            own.play = p.play = q.play = half

    def is_fault(self, earlier: Expr, since: Expr) -> Condition:
        """`earlier` is a window of the peers', at least the reach back.

        The clocks have not moved for `since` samples before that.
        """
        for end in self.ends:
            end.unit = unit(end.play)
            with If(end.play > 1 / 4):  # all that lies across ΣI can then be turned against it
                end.unit = Phasor(end.unit.re, let(1, REAL))
        self._choose_span(earlier, since)
        suspect = self._suspect
        own = suspect.window, suspect.window - suspect.reach, suspect.latest
        windows = [own, (suspect.window, earlier), (suspect.window, earlier)]

        shadows, least, most = [], [], []
        for index, end in enumerate(self.ends):
            cast = []
            for count in windows[index]:
                self._take(index, count)
                cast.append((self._shadow(end.unit.re, end.unit.im), let(self.size)))
            shadows.append([shadow for shadow, _ in cast])
            least.append(let(minimum(*(size for _, size in cast))))
            most.append(let(maximum(*(size for _, size in cast))))

        own_shadows, (p_now, p_before), (q_now, q_before) = shadows
        peers = minimum(p_now + minimum(q_now, q_before), q_now + p_before)
        together = let(minimum(*own_shadows) + peers)
        alone = maximum(*(low + high for low, high in zip(least, most, strict=True))) - total(most)
        missing = maximum(*most) * suspect.ct_share
        tolerance = magnitude(Phasor(self._characteristic.least_pu, missing))
        needed = magnitude(self.differential) * tolerance * SHADOW_SHARE
        return (self._heard(earlier) != 0) & ((alone > tolerance) | (together > needed))

    def _choose_span(self, earlier: Expr, since: Expr) -> None:
        window = self._suspect.window
        self.since = 0
        self._sum(window - since)
        before = self.differential.kept()
        self._sum(window)
        change = (self.differential - before).kept()
        known = self._heard(window - since) & self._heard(earlier - since)
        is_new = change.squared() > self.differential.squared() / 2
        with If((known != 0) & is_new & ~self._suspect.is_doubtful):
            self.since, self.differential = since, change

    @routine
    def _heard(self, count: Expr) -> Expr:
        entries = [ring[count] for ring in self._history.peers]
        return all_of(entry.count == count for entry in entries)

    @routine
    def _sum(self, count: Expr) -> None:
        self._read(0, count)
        self.differential = self.current
        for index in (1, 2):
            self._read(index, count)
            self.differential += self.current

    @routine
    def _read(self, end: int, count: Expr) -> None:
        entry = self._history.peers[end - 1][count] if end else self._history.own[count]
        self.current = self._suspect.current(entry)

    @routine
    def _take(self, end: int, count: Expr) -> None:
        self._read(end, count)
        with If(self.since != 0):
            now = self.current.kept()
            self._read(end, count - self.since)
            self.current = now - self.current

    @routine
    def _shadow(self, cos: Expr, sin: Expr) -> Expr:
        """Of `current`, times |ΣI|. Leaves its magnitude in `size`."""
        self.size = magnitude(self.current)
        along = let(self.current.dot(self.differential))
        return minimum(along * cos, along) - abs(self.current.cross(self.differential)) * sin
