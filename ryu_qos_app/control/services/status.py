"""What a flow, an LSP or a plan meets. It follows from confirmed entries and estimates."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal, NamedTuple, get_args

from ..links.condition import GOOD, Condition, Grade

FlowState = Literal["protected", "unprotected", "degraded", "down"]
FLOW_STATES: tuple[FlowState, ...] = get_args(FlowState)
_WORTH_MOVING = 0.8  # of the excess, for a flow that stays degraded either way


def leaves_bounds(before: str | None, after: str) -> bool:
    """Whether a flow comes to be outside its bounds, or down. A new flow has no `before`."""
    worse: tuple[str, ...] = FLOW_STATES[max(FLOW_STATES.index(before) if before else 0, 1) + 1 :]
    return after in worse


class Status(NamedTuple):
    state: str
    reason: str
    active: Condition
    backup: Condition | None
    satisfied: bool
    failed_over: bool = False  # its packets arrive, and not by its active path
    selection: Hashable = None  # how its entries should steer, if not as they do when all is well
    hold_off_s: float = 0.0  # before a search, since the trouble may pass
    ousted: str = ""  # the higher flow that it has to give way to

    @classmethod
    def down(cls, reason: str) -> Status:
        return cls("down", reason, Condition(Grade.DEAD, reason), None, False)

    @property
    def cause(self) -> str:
        """Why it should move."""
        if self.ousted:
            return f"it gave way to {self.ousted}"
        if self.active.grade < Grade.GOOD:
            return self.active.why
        if self.backup and self.backup.flaw:
            return f"on a detour, {self.backup.flaw}"
        return f"on its backup, {self.backup.why}" if self.backup else "a backup was found"

    @property
    def is_blind(self) -> bool:
        """Whether it says `down` only because nothing is known."""
        return self is UNCONFIRMED or (self.state == "down" and self.active.unseen)

    @property
    def health(self) -> int:
        """For a flow's state. 0 is best."""
        return FLOW_STATES.index(self.state)

    @property
    def rank(self) -> tuple[int, int]:
        if self.backup is None:
            return self.active.grade, 1
        # A dead, drained or overbooked backup only ties up bandwidth, so is worse than none.
        ranks = {Grade.OUTSIDE: 2, Grade.GOOD: 3 if self.backup.flaw else 4}
        return self.active.grade, ranks.get(self.backup.grade, 0)

    def beats(self, other: Status) -> bool:
        if self.active.grade == other.active.grade == Grade.OUTSIDE:
            ratio = self.active.excess / other.active.excess
            if not _WORTH_MOVING < ratio < 1 / _WORTH_MOVING:
                return ratio < 1
        return self.rank > other.rank


UNCONFIRMED = Status.down("its links have not been measured since the controller started")


_PROTECTED = Status("protected", "both paths are within its bounds", GOOD, GOOD, True)


def conclude(
    protection: str,
    active: Condition,
    backup: Condition | None = None,
    diverted: Condition | None = None,
) -> Status:
    """`diverted` is what its packets meet instead, if some of them are off the active path."""
    state: FlowState
    if active is GOOD and backup is GOOD and not diverted:
        return _PROTECTED
    if diverted:
        state = "degraded" if diverted.grade <= Grade.OUTSIDE else "unprotected"
        state, reason = state if diverted.grade else "down", "it has moved to its backup"
        reason += f", where {diverted.why}" if diverted.grade <= Grade.OUTSIDE else ""
        reason = f"on its active path, {active.why}; {reason}" if active.why else reason
    elif active.grade <= Grade.OUTSIDE:
        state, reason = "degraded" if active.grade else "down", f"on its active path, {active.why}"
    elif backup is None:
        state = "unprotected"
        reason = f"it has no {protection}-disjoint backup that fits"
        if protection == "none":
            reason = "it asked for no backup"
    elif backup.grade <= Grade.OUTSIDE:
        state, reason = "unprotected", f"on its backup path, {backup.why}"
    elif backup.flaw:
        state, reason = "unprotected", f"on a detour, {backup.flaw}"
    else:
        doubts = [one.why for one in (active, backup) if one.grade == Grade.GOOD and one.why]
        state, reason = "protected", _PROTECTED.reason + "".join(doubts[:1])
    covered = backup.grade == Grade.GOOD and not backup.flaw if backup else protection == "none"
    failed_over = diverted is not None and diverted.grade > Grade.DEAD
    return Status(
        state, reason, active, backup, active.grade == Grade.GOOD and covered, failed_over
    )
