"""Judge paths against a flow's terms, by the latest measurements."""

from __future__ import annotations

from collections.abc import Hashable
from enum import IntEnum
from typing import Literal, NamedTuple

from ..network.elements import Path, reverse
from ..network.map import NetworkMap
from ..routing.terms import NOISE, Routing, Terms
from ..topology.metrics import format_amount, loss_from_additive, loss_to_additive

State = Literal["protected", "unprotected", "degraded", "down"]
_WORTH_MOVING = 0.8  # of the excess, for a flow that stays degraded either way


class Totals(NamedTuple):
    """One direction of a path, under the names of the metrics."""

    delay: float
    jitter: float
    loss: float
    hops: int
    least_loss: float  # the low end of the interval: chance alone does not get it this high


class Grade(IntEnum):
    DEAD = 0
    OVERBOOKED = 1
    OUTSIDE = 2
    DRAINED = 3
    GOOD = 4


class Condition(NamedTuple):
    grade: Grade
    why: str = ""
    excess: float = 0.0  # the largest ratio of a total to its bound
    bypassed: bool = False  # the switches see the failure too, so their groups have acted
    unseen: bool = False  # it is not known to be dead, but nobody can vouch for it


class Verdict(NamedTuple):
    """What a flow or a plan meets. It is derived, and only `Review` takes note of it."""

    state: str
    reason: str
    active: Condition
    backup: Condition | None
    satisfied: bool
    course: Hashable = None  # how its entries should steer, if not as they were laid out

    @classmethod
    def down(cls, reason: str) -> Verdict:
        return cls("down", reason, Condition(Grade.DEAD, reason), None, False)

    @property
    def cause(self) -> str:
        """Why it should move."""
        if self.active.grade < Grade.GOOD:
            return self.active.why
        return f"on its backup, {self.backup.why}" if self.backup else "a backup was found"

    @property
    def failed_over(self) -> bool:
        return self.active.bypassed and self.backup is not None and self.backup.grade > Grade.DEAD

    @property
    def rank(self) -> tuple[int, int]:
        # A dead, drained or overbooked backup only ties up bandwidth, so is worse than none.
        ranks = {None: 1, Grade.OUTSIDE: 2, Grade.GOOD: 3}
        return self.active.grade, ranks.get(self.backup.grade if self.backup else None, 0)

    def beats(self, other: Verdict) -> bool:
        if self.active.grade == other.active.grade == Grade.OUTSIDE:
            ratio = self.active.excess / other.active.excess
            if not _WORTH_MOVING < ratio < 1 / _WORTH_MOVING:
                return ratio < 1
        return self.rank > other.rank


UNCONFIRMED = Verdict.down("its links have not been measured since the controller started")


class Survey:
    """Looks at each path once for each version of the map."""

    def __init__(self, network: NetworkMap) -> None:
        self._network = network
        self._version = network.version
        self._seen: dict[Path, tuple[Condition, Totals | None, Totals | None]] = {}

    def totals(self, path: Path) -> Totals | None:
        """`None` when a link of the path is not on the map, or not measured."""
        return self._look(path)[1]

    def verdict(self, routing: Routing, terms: Terms, strict: bool = False) -> Verdict:
        """With `strict`, noise gets no allowance: a degraded flow recovers only when it fits."""
        return conclude(terms, *(self.condition(path, terms, strict) for path in routing.paths))

    def condition(self, path: Path, terms: Terms, strict: bool = False) -> Condition:
        worst, there, back = self._look(path)
        if worst.grade == Grade.DEAD:
            return worst
        for totals in filter(None, (there, back) if terms.bidirectional else (there,)):
            for metric, bound in terms.bounds:
                total = getattr(totals, metric)
                excess = total / max(bound, 1e-6)
                if excess > worst.excess and _breaks(totals, metric, bound, strict):
                    amounts = format_amount(metric, total), format_amount(metric, bound)
                    why = "{} is {}, over the bound of {}".format(metric, *amounts)
                    worst = Condition(Grade.OUTSIDE, why, excess)
        return worst

    def _look(self, path: Path) -> tuple[Condition, Totals | None, Totals | None]:
        if self._version != self._network.version:
            self._version, self._seen = self._network.version, {}
        if (seen := self._seen.get(path)) is None:
            seen = self._inspect(path), self._add_up(path), self._add_up(reverse(path))
            self._seen[path] = seen
        return seen

    def _inspect(self, path: Path) -> Condition:
        """The path's condition, bounds aside."""
        network, name = self._network, self._network.inventory.cable_name
        cables = [network.cable(hop) for hop in path]
        if dead := [hop for hop, one in zip(path, cables) if not one or one.state == "down"]:
            # Both ends of a cable lose carrier or BFD together; one's report just comes first.
            bypassed = all(any(map(network.is_down, hop)) for hop in dead)
            return Condition(Grade.DEAD, f"{name(dead[0])} is down", bypassed=bypassed)
        for cable in filter(None, cables):
            if not cable.carries:
                why = f"{name(cable.hop)} cannot be seen, as its switches are out of touch"
                return Condition(Grade.DEAD, why, unseen=True)
            if not cable.measured:
                return Condition(Grade.DEAD, f"{name(cable.hop)} has not been measured yet")
        for cable in filter(None, cables):
            if cable.drained:
                return Condition(Grade.DRAINED, f"{name(cable.hop)} is drained")
        unknown = [name(cable.hop) for cable in cables if cable and cable.unknown]
        return Condition(Grade.GOOD, f", by old estimates of {unknown[0]}" if unknown else "")

    def _add_up(self, path: Path) -> Totals | None:
        delay = jitter = loss = least_loss = 0.0
        for hop in path:
            cable = self._network.cable(hop)
            quality = cable.links[hop.src].quality if cable else None
            if quality is None:
                return None
            delay += quality.delay_ms
            jitter += quality.jitter_ms
            loss += loss_to_additive(quality.loss.pct)
            least_loss += loss_to_additive(quality.loss.low_pct)
        loss, least_loss = loss_from_additive(loss), loss_from_additive(least_loss)
        return Totals(delay, jitter, loss, len(path), least_loss)


def _breaks(totals: Totals, metric: str, bound: float, strict: bool) -> bool:
    share, amount = (0.0, 0.0) if strict else NOISE[metric]
    total: float = getattr(totals, "least_loss" if metric == "loss" and not strict else metric)
    return total > bound * (1 + share + 1e-9) + amount


def conclude(terms: Terms, active: Condition, backup: Condition | None = None) -> Verdict:
    state: State
    if active.grade == Grade.DEAD:
        state, reason = "down", f"on its active path, {active.why}"
        if active.bypassed and backup and backup.grade > Grade.DEAD:
            state = "degraded" if backup.grade <= Grade.OUTSIDE else "unprotected"
            reason += "; the switches have moved it to its backup"
    elif active.grade <= Grade.OUTSIDE:
        state, reason = "degraded", f"on its active path, {active.why}"
    elif backup is None:
        state, reason = "unprotected", f"it has no {terms.protection}-disjoint backup that fits"
        if terms.protection == "none":
            reason = "it asked for no backup"
    elif backup.grade <= Grade.OUTSIDE:
        state, reason = "unprotected", f"on its backup path, {backup.why}"
    else:
        doubts = [one.why for one in (active, backup) if one.grade == Grade.GOOD and one.why]
        state, reason = "protected", "both paths are within its bounds" + "".join(doubts[:1])
    covered = backup.grade == Grade.GOOD if backup else terms.protection == "none"
    return Verdict(state, reason, active, backup, active.grade == Grade.GOOD and covered)
