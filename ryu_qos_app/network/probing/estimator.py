"""Turn the probes on one direction of a cable into its `Estimate`."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from math import inf, sqrt
from typing import Literal, NamedTuple

from ..links import Cable, MeasuredLink, Watch
from ..loss import SETTLED_SAMPLES, CounterLoss, Loss, ProbeLoss
from ..probe import FRAME_BITS, PREFERRED_QUEUE, Probe
from ..reports import Estimate, LinkMeasured, Quality
from .congestion import Congestion
from .delay import BEST_OF, ControlChannel, DriftFilter
from .suspicion import Suspicion

_UNMEASURED_MARGIN_MS = 250.0
_RATE_MEMORY_S = 2.0
_MOST_SET_ASIDE = 12


class Noise(NamedTuple):
    """What the control channels add to the measurement of a link."""

    delay_ms: float  # less than this cannot be told from none
    jitter_ms: float


class LinkEstimator:
    """It starts from what the map has, which another controller may have measured."""

    def __init__(self, cable: Cable, mapped: MeasuredLink) -> None:
        self.cable = cable
        self.hop = mapped.hop
        self.watch: Watch | None = None
        self.quality = self._announced = quality = mapped.quality
        self.probe_mbps = 0.0
        self.delays = DriftFilter()
        self.probe_loss = ProbeLoss()
        self.counter_loss = CounterLoss()
        self.suspicion = Suspicion()
        self.mirrored = Suspicion()  # of probes that the far switch should send back
        self.congestion = Congestion()
        self.uncounted: deque[Probe] = deque(maxlen=256)
        self.heard = -inf  # when the latest probe that arrived was sent
        self.frames = 0  # sent since `probe_mbps` was updated
        self.fresh = True  # probes have left or come since its last report
        self.sent_unknown: deque[float] = deque(maxlen=16)  # while its cable was in that state
        self.frame_ms = 0.0  # to send a full-size frame
        self._mapped = mapped
        self._since = self._metered = cable.since
        self._feared_loss: Loss | None = None
        self._early = False  # the latest probe was clearly quicker than the estimate
        self._steps = 0
        self._set_aside: list[Probe] = []
        if quality:
            self.delays.add(quality.delay_ms, cable.since)
            samples = min(quality.loss.samples, SETTLED_SAMPLES)
            self.probe_loss.assume(round(samples * quality.loss.pct / 100), samples)

    @property
    def ready(self) -> bool:
        """Whether there are enough probes for an estimate of our own."""
        return self.delays.ready and self.probe_loss.samples > 0

    @property
    def stepping(self) -> bool:
        return self._early or self.delays.stepping

    @property
    def margin_ms(self) -> float:
        """By how much a probe may be late, and mean nothing."""
        return 2 + 3 * self.delays.jitter_ms if self.delays.ready else _UNMEASURED_MARGIN_MS

    def follow_map(self) -> None:
        """Forget the probes from before the cable changed state, and a queue that no flow uses."""
        if self._since != self.cable.since:
            self._since = self.cable.since
            self.suspicion, self.mirrored, self.congestion = Suspicion(), Suspicion(), Congestion()
            self.uncounted.clear()
            self.counter_loss.clear()
        if self.watch is not self._mapped.watch:
            self.watch = watch = self._mapped.watch
            if not (watch and PREFERRED_QUEUE in watch.queues):
                self.congestion = Congestion()

    def take(self, probe: Probe, excuse_ms: float, since: float) -> bool:
        """Take a probe that has arrived, and say whether there is news that cannot wait.

        Up to `excuse_ms` of its time may not be the link's. Probes sent before `since` may have
        been lost on the way to the controller.
        """
        usual_ms = self.delays.level_ms
        margin_ms = self.margin_ms
        feared_ms = self.suspicion.delay_ms
        self._early = probe.delay_ms < usual_ms - margin_ms - excuse_ms
        # An excuse keeps a fear from starting, and does not end one.
        on_time = probe.delay_ms <= usual_ms + margin_ms + (0.0 if feared_ms else excuse_ms)
        news = on_time and self.suspicion.allay(probe)
        news |= self._count(probe, max(usual_ms, feared_ms or 0.0) + margin_ms, since)
        if self.quality:
            # Even an idle queue waits for the frame that is being sent.
            margin_ms += 1 + 2 * self.frame_ms
            news |= self.congestion.weigh(self.heard, margin_ms, self.quality.loss)
        return news or self._steps != self.delays.steps + self.probe_loss.steps

    def time(self, probe: Probe, ends: Sequence[ControlChannel]) -> None:
        """Take the time that a probe needed from the controller back to the controller.

        One that a busy controller or channel held up is set aside. But load must not blind us:
        when several in a row are, the quickest stands in, as far as the echoes cannot explain it.
        """
        now = probe.arrived
        if not probe.held_ms and all(end.calm_between(probe.at, now) for end in ends):
            self.delays.add(probe.delay_ms, now)
            self._set_aside.clear()
            return
        self._set_aside.append(probe)
        if len(self._set_aside) < BEST_OF:
            return
        quickest = min(self._set_aside, key=lambda one: one.delay_ms)
        # A first estimate has nothing to be checked against, so it waits longer for a good probe.
        if quickest.held_ms and not self.delays.ready and len(self._set_aside) < _MOST_SET_ASIDE:
            return
        self._set_aside = []
        transit_ms = (quickest.arrived - quickest.at) * 1e3
        most_ms, least_ms = (
            transit_ms - sum(end.lately_ms[i] for end in ends) / 2 for i in (0, -1)
        )
        if not self.delays.ready or most_ms < self.delays.level_ms - (most_ms - least_ms):
            self.delays.add(most_ms, now, rough=True)
            return
        # A channel that stalls may put all of its lag into the one way that a probe takes.
        lag_ms = max(quickest.held_ms, *(end.lag_ms(quickest.at, now) for end in ends))
        least_ms = min(least_ms, quickest.delay_ms - lag_ms)
        if least_ms > self.delays.level_ms:
            self.delays.add(least_ms, now, rough=True)

    def meter(self, now: float) -> None:
        """Bring `probe_mbps` up to date."""
        seconds, self._metered = max(now - self._metered, 1e-3), now
        mbps, self.frames = self.frames * FRAME_BITS / 1e6 / seconds, 0
        self.probe_mbps += (mbps - self.probe_mbps) * min(seconds / _RATE_MEMORY_S, 1.0)

    def report(self, noise: Noise, *, news: bool = False) -> LinkMeasured:
        change = self._refresh(noise) if self.cable.up else None
        suspicion, backlog = self.suspicion, self.congestion.backlog
        estimate = Estimate(
            self.quality,
            suspicion.delay_ms,
            self._feared_loss,
            suspicion.silent,
            backlog,
            suspicion.began or self.probe_loss.rose_at,
            self.probe_mbps,
        )
        # The map drops a backlog with the last flow in its queue, and another may have come since.
        news = news or backlog is not self._mapped.backlog
        return LinkMeasured(self.hop, estimate, "sharp" if news else change)

    def _refresh(self, noise: Noise) -> Literal["sharp", "drift"] | None:
        """Bring `quality` up to date, and say how it has moved since we last said so."""
        if not self.ready:
            return None
        # Probes also cross two control channels. Independent noises add as squares.
        jitter_ms = sqrt(max(self.delays.jitter_ms**2 - noise.jitter_ms**2, 0.0))
        loss = self.counter_loss.sharpen(self.probe_loss.estimate())
        # Noise can make a short cable look free, or better. A search would then take detours.
        self.quality = Quality(max(self.delays.level_ms, noise.delay_ms), jitter_ms, loss)
        feared = self._feared_loss
        self._feared_loss = self.probe_loss.estimate(True) if self.probe_loss.risen else None
        steps, self._steps = self._steps, self.delays.steps + self.probe_loss.steps
        sharp = steps != self._steps or feared != self._feared_loss or not self._announced
        if self._announced and not sharp and not _differs(self.quality, self._announced, noise):
            return None
        self._announced = self.quality
        return "sharp" if sharp else "drift"

    def _count(self, latest: Probe, longest_ms: float, since: float) -> bool:
        """Count the probes whose fate is known, and say whether they change a feared loss.

        Probes that a pause has bunched may change places. So one is lost only when it has been
        overtaken, and a probe sent after that has arrived as well.
        """
        for probe in self.uncounted:
            if probe.at <= latest.at:
                probe.overtaken = min(probe.overtaken, latest.arrived)
        news = False
        while self.uncounted:
            probe = self.uncounted[0]
            lost = probe.copies - probe.arrivals
            if lost and latest.at < max(probe.overtaken, probe.at + longest_ms / 1e3):
                break
            self.uncounted.popleft()
            if probe.at >= since:
                self.probe_loss.add(lost, probe.copies, probe.at)
                news |= bool(lost and self.probe_loss.risen)
        return news


def _differs(new: Quality, old: Quality, noise: Noise) -> bool:
    """Whether the change is large enough to look again at the flows on the link."""
    return (
        abs(new.delay_ms - old.delay_ms) > 0.1 + 0.01 * old.delay_ms + noise.delay_ms / 2
        or abs(new.jitter_ms - old.jitter_ms) > 0.1 + noise.jitter_ms / 2
        or abs(new.loss.low_pct - old.loss.low_pct) > 0.01 + 0.05 * old.loss.low_pct
    )
