"""The least of a delay, which is the part of it that no queue has added."""

from collections import deque


class Floor:
    """The least value of the last `window_s`. It stands while no more values come."""

    def __init__(self, window_s: float, at_s: float, value: float) -> None:
        self.value = value
        self._window_s = window_s
        self._rising = deque([(at_s, value)])

    def note(self, at_s: float, value: float) -> None:
        rising = self._rising
        while rising and rising[-1][1] >= value:
            rising.pop()
        rising.append((at_s, value))
        while rising[0][0] < at_s - self._window_s:
            rising.popleft()
        self.value = rising[0][1]
