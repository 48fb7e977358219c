"""Loss with its uncertainty, from probes and, where they can be trusted, port counters."""

from __future__ import annotations

from collections import deque
from itertools import islice
from math import log, sqrt
from typing import NamedTuple

WINDOW = 3000
SETTLED_SAMPLES = 300
COUNTER_WINDOW = 30
_Z = 3.0  # a 99.7% interval

# Older probes are dropped once the newer ones are e^12 times likelier to have a rate of their
# own. At 0.2% loss, chance does that about once in 30,000 losses.
_CHANGE_EVIDENCE = 12.0
_CHANGE_LOSSES = 4


class Loss(NamedTuple):
    pct: float
    low_pct: float
    high_pct: float
    samples: int


def wilson(lost: float, sent: int) -> Loss:
    """The Wilson score interval, which stays honest at zero losses."""
    rate, weight = lost / sent, _Z * _Z / sent
    centre = (rate + weight / 2) / (1 + weight)
    half = sqrt(weight * rate * (1 - rate) + weight * weight / 4) / (1 + weight)
    low = max(centre - half, 0.0) if lost else 0.0
    return Loss(100 * rate, 100 * low, 100 * min(centre + half, 1.0), sent)


def _log_likelihood(lost: int, sent: int) -> float:
    return sum(count * log(count / sent) for count in (lost, sent - lost) if count)


class ProbeLoss:
    """Counts over a long window, which is cut short when the rate clearly changes."""

    def __init__(self) -> None:
        self.steps = 0
        self._first = 0
        self._next = 0
        self._lost: deque[int] = deque()

    @property
    def samples(self) -> int:
        return self._next - self._first

    @property
    def unsettled(self) -> bool:
        """Whether more probes are wanted soon: the window is short, or one was just lost."""
        return self.samples < SETTLED_SAMPLES or bool(
            self._lost and self._next - self._lost[-1] < 30
        )

    def add(self, lost: bool) -> None:
        if lost:
            self._lost.append(self._next)
        self._next += 1
        self._forget_before(self._next - WINDOW)
        if len(self._lost) >= _CHANGE_LOSSES and (lost or self._next % 8 == 0):
            self._look_for_change()

    def estimate(self) -> Loss:
        return wilson(len(self._lost), self.samples)

    def _look_for_change(self) -> None:
        # A rise most likely starts at a loss, and a fall just after one.
        splits = []
        for later, position in enumerate(islice(reversed(self._lost), 32)):
            splits.append((position + 1, later))
            if later + 1 >= _CHANGE_LOSSES:
                splits.append((position, later + 1))
        evidence, position = max((self._fit(*split), split[0]) for split in splits)
        if evidence - _log_likelihood(len(self._lost), self.samples) > _CHANGE_EVIDENCE:
            self.steps += 1
            self._forget_before(min(position, self._next - 1))

    def _fit(self, position: int, lost_since: int) -> float:
        before = _log_likelihood(len(self._lost) - lost_since, position - self._first)
        return before + _log_likelihood(lost_since, self._next - position)

    def _forget_before(self, position: int) -> None:
        self._first = max(self._first, position)
        while self._lost and self._lost[0] < self._first:
            self._lost.popleft()


class _Reading(NamedTuple):
    sent: int
    received: int
    doubt: float  # packets that may have been on their way between the two readings


class CounterLoss:
    """Packets sent at one end less those received at the other.

    Counters can show loss but never its absence: a queueing discipline, netem for one, drops a
    packet before the interface counts it. So they only sharpen a loss that they do see, and
    only while the probes agree.
    """

    def __init__(self) -> None:
        self._readings: deque[_Reading] = deque(maxlen=COUNTER_WINDOW)

    def add(self, sent: int, received: int, doubt: float) -> None:
        if self._readings:
            last = self._readings[-1]
            if sent < last.sent or received < last.received:
                self.clear()
        self._readings.append(_Reading(sent, received, doubt))

    def clear(self) -> None:
        self._readings.clear()

    def sharpen(self, probed: Loss) -> Loss:
        if len(self._readings) < 2:
            return probed
        first, last = self._readings[0], self._readings[-1]
        sent = last.sent - first.sent
        lost = sent - (last.received - first.received)
        doubt = first.doubt + last.doubt
        if sent < 4 * probed.samples or lost <= 2 * doubt:
            return probed
        if not probed.low_pct <= 100 * lost / sent <= probed.high_pct:
            self.clear()
            return probed
        low, high = wilson(lost - doubt, sent), wilson(min(lost + doubt, sent), sent)
        return Loss(100 * lost / sent, low.low_pct, high.high_pct, sent)
