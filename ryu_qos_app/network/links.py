"""A cable, its two directions, and whether it can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, sqrt
from typing import Literal

from .delay import BEST_OF, ControlChannel, DelayFilter
from .elements import Hop, Port
from .loss import CounterLoss, Loss, ProbeLoss

# A cable that fails again within a minute is kept out of new paths after it returns: for 2 s,
# then 4 s, and so on.
FLAP_MEMORY_S = 60.0
LONGEST_HOLD_S = 30.0
# Noise can make a short cable look free, or better. A search would then take needless detours.
LEAST_DELAY_MS = 0.01


@dataclass(frozen=True)
class Quality:
    delay_ms: float
    jitter_ms: float
    loss: Loss

    def differs_from(self, other: Quality) -> bool:
        """Whether the change is large enough to look again at the flows on this link."""
        return (
            abs(self.delay_ms - other.delay_ms) > 0.1 + 0.01 * other.delay_ms
            or abs(self.jitter_ms - other.jitter_ms) > 0.1
            or abs(self.loss.low_pct - other.loss.low_pct) > 0.01 + 0.05 * other.loss.low_pct
        )


class MeasuredLink:
    """One direction of a cable. `quality` is `None` until it has been measured."""

    def __init__(self, hop: Hop) -> None:
        self.hop = hop
        self.delays = DelayFilter()
        self.probe_loss = ProbeLoss()
        self.counter_loss = CounterLoss()
        self.quality: Quality | None = None
        self.heard = -inf  # when the latest probe that arrived was sent
        self._announced: Quality | None = None
        self._steps = 0
        self._set_aside: list[float] = []

    def time(
        self, transit_ms: float, ends: Sequence[ControlChannel], busy: bool, now: float
    ) -> None:
        """Take the time that a probe needed from the controller back to the controller.

        One that a busy controller or channel held up is set aside. But load must not blind us:
        when several in a row are, the quickest stands in, as far as the echoes cannot explain it.
        """
        if not busy and all(end.calm for end in ends):
            self.delays.add(transit_ms - sum(end.round_trip.level_ms for end in ends) / 2, now)
            self._set_aside.clear()
            return
        self._set_aside.append(transit_ms)
        if len(self._set_aside) < BEST_OF:
            return
        quickest_ms, self._set_aside = min(self._set_aside), []
        most_ms, least_ms = (
            quickest_ms - sum(end.lately_ms[i] for end in ends) / 2 for i in (0, -1)
        )
        if not self.delays.ready or most_ms < self.delays.level_ms - (most_ms - least_ms):
            self.delays.add(most_ms, now, rough=True)
        elif least_ms > self.delays.level_ms:
            self.delays.add(least_ms, now, rough=True)

    def refresh(self, channel_jitter_ms: float) -> Literal["sharp", "drift"] | None:
        """Bring `quality` up to date, and say how it has moved since we last said so."""
        if not (self.delays.ready and self.probe_loss.samples):
            return None
        # Probes also cross two control channels. Independent noises add as squares.
        jitter_ms = sqrt(max(self.delays.jitter_ms**2 - channel_jitter_ms**2, 0.0))
        loss = self.counter_loss.sharpen(self.probe_loss.estimate())
        self.quality = Quality(max(self.delays.level_ms, LEAST_DELAY_MS), jitter_ms, loss)
        steps, self._steps = self._steps, self.delays.steps + self.probe_loss.steps
        sharp = steps != self._steps or not self._announced
        if self._announced and not sharp and not self.quality.differs_from(self._announced):
            return None
        self._announced = self.quality
        return "sharp" if sharp else "drift"


class Cable:
    """Two ports that hear each other's probes. It is up, down or unknown.

    It is up while both switches are in touch and probes pass. Losing sight of a switch makes it
    unknown, which says nothing against it: it `carries` traffic for as long as the other switch
    is in touch and does not find it dead.
    """

    def __init__(self, one: Port, other: Port, now: float) -> None:
        self.hop = Hop(*sorted((one, other)))
        self.links = {hop.src: MeasuredLink(hop) for hop in (self.hop, self.hop.back)}
        self.up = False
        self.unknown = False
        self.in_sight = True  # one of its switches at least is in touch
        self.passing = False  # the last that probes showed was that it works
        self.mirrored = -inf  # when the latest probe that the far switch returned was sent
        self.since = now  # when it became up, down or unknown
        self.confirmed = False  # it has been up since the controller started
        self.drained = False
        self.held = False
        self._failures: list[float] = []

    @property
    def measured(self) -> bool:
        return all(link.quality for link in self.links.values())

    @property
    def carries(self) -> bool:
        return self.passing and self.in_sight

    @property
    def state(self) -> Literal["up", "down", "unknown", "held", "drained"]:
        if self.unknown:
            return "unknown"
        if not self.up:
            return "down"
        if self.drained:
            return "drained"
        return "held" if self.held else "up"

    @property
    def hold_s(self) -> float:
        repeats = len(self._failures) - 1
        return min(2.0**repeats, LONGEST_HOLD_S) if repeats > 0 else 0.0

    def doubt(self, now: float) -> None:
        self.up, self.unknown, self.since = False, True, now

    def fail(self, now: float) -> None:
        if self.passing:
            self._failures = [at for at in self._failures[-8:] if now - at < FLAP_MEMORY_S] + [now]
        self.up = self.unknown = self.passing = False
        self.held, self.since = self.hold_s > 0, now

    def revive(self, now: float) -> None:
        self._failures = [at for at in self._failures if now - at < FLAP_MEMORY_S]
        self.up = self.confirmed = self.passing = True
        self.unknown, self.held, self.since = False, self.held and self.hold_s > 0, now
        for link in self.links.values():
            link.counter_loss.clear()
