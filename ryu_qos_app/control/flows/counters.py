"""How many flows are in each state, and for how long. A track's flows count at no cost for each."""

from __future__ import annotations

from ..scheduler import Scheduler
from ..services.status import FLOW_STATES, UNCONFIRMED, Status
from .flow import NO_TIME, TIMED, UNMEASURED, Flow, Track, minus, timed_as


class Counters:
    def __init__(self, scheduler: Scheduler) -> None:
        self.flows: dict[str, int] = dict.fromkeys(FLOW_STATES, 0)
        self.unconfirmed = 0  # of those that are down
        self._timed = dict.fromkeys(TIMED, 0)
        self._seconds = dict.fromkeys(TIMED, 0.0)  # up to `_added_up`
        self._added_up = scheduler.now
        self._scheduler = scheduler

    def seconds(self, now: float) -> dict[str, float]:
        """The time that all flows have spent in each state in this run, gone ones included."""
        lately_s = now - self._added_up
        return {state: s + self._timed[state] * lately_s for state, s in self._seconds.items()}

    def miss(self, seconds: float) -> None:
        self._seconds[UNMEASURED] += seconds * sum(self._timed.values())
        self._added_up += seconds

    def change(self, track: Track, status: Status) -> None:
        now = self._scheduler.now
        self._count(track.status, -len(track.flows))
        track.saved &= timed_as(status) == timed_as(track.status)
        track.before, track.since, track.status = track.seconds(now), now, status
        self._count(status, len(track.flows))

    def move(self, flow: Flow, track: Track | None) -> None:
        now, old = self._scheduler.now, flow.track
        if old:
            del old.flows[flow]
            self._count(old.status, -1)
        elif flow.offsets is not NO_TIME:  # it has shared its LSP's time since it was stored
            old = flow.binding.lsp.track
            for state, spent_s in zip(TIMED, flow.seconds(now, old)):
                self._seconds[state] += spent_s
        if old is not track:
            seconds = flow.seconds(now, old)
            flow.offsets = minus(seconds, track.seconds(now)) if track else seconds
        flow.track = track
        if track:
            track.flows[flow] = None
            self._count(track.status, 1)

    def _count(self, status: Status, change: int) -> None:
        if (now := self._scheduler.now) != self._added_up:
            self._seconds, self._added_up = self.seconds(now), now
        self.flows[status.state] += change
        self._timed[timed_as(status)] += change
        self.unconfirmed += change * (status is UNCONFIRMED)
