"""Many requests that share their searches, are stored in one commit, and are answered together."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

from ..flows.flow import Flow, Proof
from ..lsp.lsp import Lsp
from ..lsp.route import Route
from ..scheduler import Rank, Scheduler, Work
from ..searches import Snapshots
from ..services.attempt import Attempt


class Precedent(NamedTuple):
    """Where the search for a request led. Later ones that ask the same need none of their own."""

    lsp: Lsp
    route: Route
    proof: Proof
    scale: float  # what the proof's lengths are shares of


class Batch:
    def __init__(self, scheduler: Scheduler) -> None:
        self.snapshots: Snapshots = {}
        self.precedents: dict[Hashable, Precedent] = {}
        self.ready: dict[Flow, Attempt] = {}  # their rules are on the way to the switches
        self.errors: dict[Flow, Exception] = {}
        self._scheduler = scheduler
        self._under_way = 0

    def start(self, flow: Flow, work: Work[Attempt]) -> None:
        self._under_way += 1
        self._scheduler.start(partial(self._run, flow, work)).rank = Rank.BULK

    def gather(self) -> Work[bool]:
        """Wait for all that was started."""
        return self._scheduler.until(lambda: not self._under_way, self)

    def look_again(self) -> None:
        """A request has been overtaken, so what the next would share is out of date."""
        self.snapshots.clear()
        self.precedents.clear()

    def _run(self, flow: Flow, work: Work[Attempt]) -> Work[None]:
        try:
            self.ready[flow] = yield from work
        except Exception as error:
            self.ready.pop(flow, None)
            self.errors[flow] = error
        self._under_way -= 1
        if not self._under_way:
            self._scheduler.ring(self)
