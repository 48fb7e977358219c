"""One try at an order or a repair, and when the next may come."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from math import inf

from ...routing.refusal import Refusal
from ..scheduler import Scheduler, Work
from ..switches.programmer import CONFIRM_S, STALL_S, Barriers, Switches
from .states import Event
from .status import UNCONFIRMED

_MOST_SETBACKS = 20
_FIRST_RETRY_S = 0.25
_NOBODY = frozenset[int]()
_RESTLESS = "the network kept changing during the search; try again"


class Overtaken(Exception):
    """The network changed under an attempt, which should begin again."""


class Attempt:
    """It lasts through a number of setbacks, and remembers the switches that caused them."""

    def __init__(self, scheduler: Scheduler, switches: Switches) -> None:
        self.began = scheduler.now
        self.found = 0.0  # when it last had paths
        self.blamed: frozenset[int] = _NOBODY  # switches that it has tried to go round
        self.error: BaseException | None = None  # that ended its latest try
        # For a move: what began it, the status then, and the trouble and map that it is for.
        self.event, self.status = Event.START, UNCONFIRMED
        self.occasion: tuple[Hashable, int] = None, 0
        self._scheduler = scheduler
        self._switches = switches
        self._setbacks = 0
        self.barriers: Barriers = {}  # of the entries that it stated last

    @property
    def goes_on(self) -> bool:
        return isinstance(self.error, Overtaken) and self._setbacks < _MOST_SETBACKS

    @property
    def failure(self) -> BaseException:
        """What to tell a user, once it does not go on."""
        if self.error and not isinstance(self.error, Overtaken):
            return self.error
        return (self.error and self.error.__cause__) or Refusal("undecided", _RESTLESS)

    def set_back(self, error: Exception) -> None:
        self.error, self._setbacks = error, self._setbacks + 1

    def confirm(
        self,
        barriers: Barriers,
        owners: Iterable[Hashable],
        *,
        impatient: bool = False,
        watch: Callable[[], object] = bool,
    ) -> Work[None]:
        """Wait for the barriers, and call `watch` at each waking.

        Try to go round a switch that refuses an entry of `owners`; if `impatient`, a slow one too.
        """
        scheduler, switches, self.barriers = self._scheduler, self._switches, barriers
        deadline = scheduler.now + CONFIRM_S
        while late := switches.pending(barriers):
            watch()
            if scheduler.now >= deadline:
                raise switches.timeout(late[0])
            if impatient:
                self._blame({one.dpid for one in late} & switches.slow())
            yield min(deadline, scheduler.now + STALL_S / 4) if impatient else deadline
        for _, dpid, _, refusal in switches.refusals(owners):
            self._blame({dpid}, refusal)
            raise refusal

    def await_silent(self) -> Work[None]:
        """There may be no path only because a switch of the last try has stopped. Then say that."""
        if self._switches.pending(self.barriers):
            yield from self.confirm(self.barriers, ())
            raise Overtaken

    def _blame(self, dpids: set[int], cause: Refusal | None = None) -> None:
        if not dpids <= self.blamed:
            self.blamed |= dpids
            raise Overtaken from cause


class Backoff:
    """A repair is tried at once when its trouble or the map is new, and then ever less often."""

    def __init__(self) -> None:
        self.retry_at = -inf
        self.calm_until = -inf  # no split or resync is tried before, as one has just failed
        self._tried: tuple[Hashable, int] | None = None
        self._wait_s = _FIRST_RETRY_S

    def clear(self) -> None:
        self._tried = None

    def note(self, occasion: tuple[Hashable, int], hold_off_s: float, now: float) -> bool:
        """Returns whether the trouble itself is new."""
        if occasion != self._tried:
            self.retry_at, self._wait_s = now + hold_off_s, _FIRST_RETRY_S
            self._tried = occasion if hold_off_s else self._tried
        return not self._tried or self._tried[0] != occasion[0]

    def tried(self, occasion: tuple[Hashable, int], now: float, longest_s: float) -> None:
        self._tried, self.retry_at = occasion, now + self._wait_s
        self._wait_s = min(2 * self._wait_s, longest_s)
