"""Ask for searches on snapshots of the network. Equal queries about one snapshot share one."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any, TypeVar

from ..network.map import NetworkMap
from ..paths.catalog import CATALOG
from ..routing.refusal import Refusal
from ..routing.snapshot import Snapshot
from .messages import Compute
from .messages import Lane as Lane
from .scheduler import Rank, Scheduler, Signal, Work
from .switches.programmer import Switches

T = TypeVar("T")
Snapshots = dict[Hashable, Snapshot]

_FEW_CABLES = 64  # up to here, most answers take less work than a hand-over to a thread
_REST_S_PER_CABLE = 0.001
_WAVE_S = 1.0  # for which repairs keep one snapshot, while estimates only drift
_MOST_ANSWERS = 10_000  # on one snapshot, since a model's map may never change


class _Answer(Signal):
    outcome: Any  # what the search returned or raised

    def result(self) -> Work[Any]:
        yield from self.wait()
        if isinstance(self.outcome, Exception):
            raise self.outcome.with_traceback(None)
        return self.outcome


def lane_of(algorithm: str) -> Lane:
    """For a request's search. A plug-in has its own, so that a slow one holds up no other."""
    return "request" if algorithm in CATALOG else f"plug-in {algorithm}"


@dataclass(eq=False)
class Searches:
    scheduler: Scheduler
    network: NetworkMap
    switches: Switches

    def __post_init__(self) -> None:
        self.running: dict[Compute, _Answer] = {}
        self._discovering = -1, inf  # for which map, and until when, the answer holds
        self._latest: tuple[int, Snapshots] = -1, {}  # with the version of its map
        self._wave: tuple[float, Snapshots] = -inf, {}  # with when it ends

    @property
    def discovering(self) -> bool:
        """Whether a later snapshot may have more links. Time alone can end that, not begin it."""
        now, version = self.scheduler.now, self.network.version
        if self._discovering[0] != version or now > self._discovering[1]:
            self._discovering = version, now if self.network.discovering(now) else inf
        return self._discovering[1] < inf

    def end_wave(self) -> None:
        """Something has changed sharply, so the next repair needs a new snapshot."""
        self._wave = -inf, {}

    def for_repair(self, queue: int, *, last_resort: bool = False) -> Snapshot:
        """As a `last_resort`, the switches that have lately refused entries get another chance."""
        if self.scheduler.now >= self._wave[0]:
            self._wave = self.scheduler.now + _WAVE_S, {}
        shunned = self.switches.slow() | (frozenset() if last_resort else self.switches.shunned())
        return self._snapshot(shunned, queue, self._wave[1])

    def for_request(
        self, queue: int, seek: Callable[[Snapshot], Work[T]], kept: Snapshots | None = None
    ) -> Work[T]:
        """Go round the switches that refuse entries; or, failing that, give them another chance.

        Requests that pass the same `kept` share a snapshot until a cable comes or goes.
        """
        if shunned := self.switches.shunned():
            with suppress(Refusal):
                return (yield from seek(self._snapshot(shunned, queue, kept)))
        return (yield from seek(self._snapshot(frozenset(), queue, kept)))

    def under_way(self, lane: Lane) -> Signal | None:
        return next((answer for one, answer in self.running.items() if one.lane == lane), None)

    def give_way(self) -> Work[None]:
        """For work that can wait, after it has begun a few searches that may each lead to another.

        On a large network it rests too, or the probes would be late for as long as it lasts.
        """
        for _ in range(2):
            yield Rank.LAST
            for answer in list(self.running.values()):
                yield from answer.wait()
        if (cables := len(self.network.cables)) > _FEW_CABLES:
            yield from self.scheduler.sleep(cables * _REST_S_PER_CABLE)
        yield Rank.LAST

    def ask(
        self,
        lane: Lane,
        function: Callable[..., T],
        snapshot: Snapshot,
        *arguments: object,
        key: Hashable = None,
    ) -> Work[T]:
        """What `function` returns or raises. `key` stands in for arguments that have no hash."""
        if (answer := snapshot.answers.get(key := (function, key or arguments))) is None:
            answer = snapshot.answers[key] = self._start(lane, function, snapshot, *arguments)
        result: T = yield from answer.result()
        return result

    def run(self, lane: Lane, function: Callable[[], T]) -> Work[T]:
        """For a search that no other can share."""
        return self._start(lane, function).result()

    def at_once(
        self, function: Callable[..., T | None], snapshot: Snapshot, *arguments: Hashable
    ) -> T | None:
        """For a search that gives up soon. On a large network it is tried only for a batch.

        There each search waits for the last, and a hand-over would take longer than the search.
        """
        if len(snapshot.spans) > _FEW_CABLES and not self.scheduler.in_batch:
            return None
        try:
            found: T | None = snapshot.answers[function, arguments]
        except KeyError:
            found = snapshot.answers[function, arguments] = function(snapshot, *arguments)
            self.scheduler.charge(max(len(snapshot.spans) / 16, 5))
        return found

    def searched(self, search: Compute, outcome: object) -> None:
        answer = self.running.pop(search)
        answer.outcome = outcome
        answer.set()

    def _start(self, lane: Lane, function: Callable[..., object], *arguments: object) -> _Answer:
        search = Compute(partial(function, *arguments), lane)
        answer = self.running[search] = _Answer(self.scheduler)
        self.scheduler.effects.append(search)
        return answer

    def _snapshot(self, shunned: frozenset[int], queue: int, kept: Snapshots | None) -> Snapshot:
        network = self.network
        if kept is not None:
            if (key := (shunned, queue, network.shape_version, self.discovering)) not in kept:
                kept[key] = self._snapshot(shunned, queue, None)
            return kept[key]
        if self._latest[0] != network.version:
            self._latest = network.version, {}
        latest = self._latest[1]
        if (shunned, queue) not in latest or len(latest[shunned, queue].answers) > _MOST_ANSWERS:
            latest[shunned, queue] = Snapshot(network, shunned, queue)
        return latest[shunned, queue]
