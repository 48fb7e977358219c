"""The switches together: state what they should hold, and learn when they do."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import TypeVar

from ...dataplane.desired import Desired, Precedence
from ...dataplane.entries import Key, Placed, Rule
from ...network.elements import dpid_text
from ...network.history import EventLog
from ...network.inventory import Inventory
from ...routing.refusal import Refusal
from ..scheduler import Rank, Scheduler, Work
from .tables import Tables

# For each switch that owes an answer, the write that will bring it.
Barriers = dict[Tables, int]
Owner = TypeVar("Owner", bound=Hashable)

CONFIRM_S = 5.0
RETURN_S = 10.0  # Open vSwitch waits up to 8 s between attempts to reconnect
STALL_S = 0.5
_GATHER_S, _GATHER_BATCH_S = 0.025, 0.25
_AUDIT_S = 2.0
_AUDIT_S_PER_ENTRY = 0.004  # reading an entry takes about a hundredth of this


@dataclass(eq=False)
class Switches:
    scheduler: Scheduler
    inventory: Inventory
    events: EventLog

    def __post_init__(self) -> None:
        self.desired = Desired()
        self.forward = not self.scheduler.modelled  # a model's need no tunnels or classifiers
        self.tables: dict[int, Tables] = {}
        self.changed: set[int] = set()  # those that were read, or whose refusals changed
        self.version = 0  # counts those changes
        self.refusing: set[int] = set()  # those that have refused what they should hold
        self._touched: dict[Tables, None] = {}
        self._flushed, self._gather_s = self.scheduler.now, _GATHER_S
        # Called with the keys that differ when a switch is first read, before it is written to.
        self.on_first_reading: Callable[[int, Set[Key]], Work[None]]
        self.scheduler.start_upkeep(self._audit)

    def __getitem__(self, dpid: int) -> Tables:
        if dpid not in self.tables:
            tell, met = partial(self._tell, dpid), partial(self._meet, dpid)
            desired, touched = self.desired.on(dpid), self._touched.setdefault
            self.tables[dpid] = Tables(dpid, desired, self.scheduler, touched, tell, met)
        return self.tables[dpid]

    def assign(
        self,
        owner: Hashable,
        entries: Iterable[Placed],
        barriers: Barriers | None = None,
        rank: Precedence = (),
    ) -> None:
        """Replace what `owner` wants, and note in `barriers` which writes will confirm it."""
        entries = tuple(entries)
        changed = self.desired.assign(owner, entries, rank)
        for dpid, keys in changed.items():
            self[dpid].touch(keys)
        if changed and not self.scheduler.in_batch:
            self._gather_s = _GATHER_S
        if barriers is not None:
            stated: dict[int, list[Key]] = defaultdict(list, changed)
            for dpid, entry in entries:
                if dpid not in changed:
                    stated[dpid].append(entry.key)
            self._expect(stated, barriers)

    def abandon(self, owner: Hashable) -> None:
        """Stop wanting the owner's entries, but leave them to the sweep."""
        for dpid, keys in self.desired.assign(owner, ()).items():
            self[dpid].spare(keys)

    def flush(self) -> None:
        """While there is more work to do, let changes gather: a write costs as much as 30 rules."""
        now = self.scheduler.now
        if self._touched and (now >= self._flushed + self._gather_s or not self.scheduler.busy):
            for tables in list(self._touched):
                if tables.flush():
                    del self._touched[tables]
            hurried = self._touched and self._gather_s == _GATHER_S
            self._flushed, self._gather_s = now, _GATHER_S if hurried else _GATHER_BATCH_S

    def expect(self, owner: Hashable, barriers: Barriers) -> None:
        """Entries that were refused are sent again, since their switch may have room by now."""
        wanted = self.desired.of(owner)
        for dpid in self.refusing & wanted.keys():
            self[dpid].touch(self[dpid].refused.keys() & wanted[dpid].keys())
        self._expect(wanted, barriers)

    def pending(self, barriers: Barriers) -> list[Tables]:
        """The switches that have yet to answer. The first will wake the calling task."""
        late = [tables for tables, write in barriers.items() if tables.answered < write]
        if late:
            self.scheduler.listen(late[0])
        return late

    def confirm(
        self, barriers: Barriers, owners: Iterable[Hashable] = (), deadline: float = inf
    ) -> Work[None]:
        """Wait for the answers. Raises `Refusal` if one is late, or refuses one of `owners`."""
        deadline = min(deadline, self.scheduler.now + CONFIRM_S)
        while late := self.pending(barriers):
            if self.scheduler.now >= deadline:
                raise self.timeout(late[0])
            yield deadline
        for *_, refusal in self.refusals(owners):
            raise refusal

    def timeout(self, tables: Tables) -> Refusal:
        name = self.inventory.switch_name(tables.dpid)
        detail = f"switch {name} did not confirm its rules within {CONFIRM_S:g} s"
        return Refusal("switch-timeout", detail, dpid=dpid_text(tables.dpid))

    def refusals(self, owners: Iterable[Owner]) -> Iterator[tuple[Owner, int, Key, Refusal]]:
        """The entries of `owners` that their switches have refused."""
        for owner in owners if self.refusing else ():
            for dpid, entries in self.desired.of(owner).items():
                refused, name = self[dpid].refused, self.inventory.switch_name(dpid)
                # A rule is refused along with its group or meter, and those tell the cause.
                for key in sorted(filter(refused.__contains__, entries), key=repr):
                    detail = f"switch {name} refused {refused[key]}"
                    yield owner, dpid, key, Refusal("switch-error", detail, dpid=dpid_text(dpid))

    def have_room(self, entries: Iterable[Placed]) -> bool:
        """Whether writing these would overwrite nothing."""
        return all(self[dpid].has_room(entry) for dpid, entry in entries)

    def shunned(self) -> frozenset[int]:
        """Those that have lately refused entries."""
        now = self.scheduler.now
        return frozenset([dpid for dpid, one in self.tables.items() if now < one.shunned_until])

    def slow(self) -> frozenset[int]:
        """Those that would not confirm an entry now."""
        late = self.scheduler.now - STALL_S
        tables = self.tables.values()
        return frozenset(one.dpid for one in tables if not one.known or one.writing_since < late)

    def rates(self, owner: Hashable, beside: Hashable) -> dict[int, tuple[float, float]]:
        """For each switch, the Mbit/s that the owner's classifier lets through and polices.

        Those of its other rules, and of `beside`, that do the same are counted with it.
        """
        found = {}
        for dpid, entries in self.desired.of(owner).items():
            tables, (key, first) = self[dpid], next(iter(entries.items()))
            if key in tables.rates.mbps and isinstance(first, Rule):
                keys = *entries, *self.desired.of(beside).get(dpid, ())
                others = map(tables.desired.__getitem__, keys)
                found[dpid] = tables.rates.of(first, others)
        return found

    def sweep(self, dpids: Iterable[int]) -> Work[None]:
        """Delete strays, once all other work has had the chance to claim them."""
        for tables in map(self.__getitem__, dpids):
            yield Rank.LAST
            tables.touch(tables.held.keys() - tables.desired.keys())

    def _expect(self, keys: Mapping[int, Collection[Key]], barriers: Barriers) -> None:
        for dpid, some in keys.items():
            tables = self[dpid]
            if (write := tables.write_for(some)) > max(tables.answered, barriers.get(tables, 0)):
                barriers[tables] = write

    def _audit(self) -> Work[None]:
        """Read each switch in turn, slowly enough to take a small share of the processor."""
        while True:
            connected = [one for one in self.tables.values() if one.connected]
            for tables in connected:
                least_s = len(tables.desired) * _AUDIT_S_PER_ENTRY
                yield from self.scheduler.sleep(max(_AUDIT_S / len(connected), least_s))
                tables.audit()
            yield from self.scheduler.sleep(0.01 if connected else _AUDIT_S)

    def _meet(self, dpid: int, differing: Set[Key]) -> Work[None]:
        return self.on_first_reading(dpid, differing)

    def _tell(self, dpid: int, kind: str = "", reason: str = "", **data: object) -> None:
        self.changed.add(dpid)
        self.version += 1
        (self.refusing.add if self[dpid].refused else self.refusing.discard)(dpid)
        if kind:
            name = self.inventory.switch_name(dpid)
            self.events.emit(kind, name, reason, dpid=dpid_text(dpid), **data)
