"""What every switch should hold, and the safe way there from what it does hold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from operator import eq
from typing import NamedTuple

from .entries import Entry, Key, Placed, Rule

Precedence = tuple[int, ...]


class Desired:
    """Entries by owner: a port, a host, a tunnel, a flow. An owner states all of its at once.

    Where several owners want an entry under one key, the lowest rank has its way, and among
    equals the first to ask.
    """

    def __init__(self) -> None:
        self._ranks: dict[Hashable, Precedence] = {}
        self._switches: dict[int, _Claims] = defaultdict(partial(_Claims, self._ranks))
        self._owned: dict[Hashable, Sequence[Placed]] = {}

    def on(self, dpid: int) -> Mapping[Key, Entry]:
        return self._switches[dpid].entries

    def of(self, owner: Hashable) -> Mapping[int, Mapping[Key, Entry]]:
        """What `owner` wants on each switch, in the order that it asked."""
        wanted: dict[int, dict[Key, Entry]] = {}
        for dpid, entry in self._owned.get(owner, ()):
            wanted.setdefault(dpid, {})[entry.key] = entry
        return wanted

    def owner(self, dpid: int, key: Key) -> Hashable:
        return self._switches[dpid].owners.get(key)

    def assign(
        self, owner: Hashable, entries: Iterable[Placed], rank: Precedence = ()
    ) -> dict[int, list[Key]]:
        """Replace what `owner` wants. Returns the keys that change on each switch."""
        placed, before = tuple(entries), self._owned.pop(owner, ())
        changed: dict[int, list[Key]] = {}
        if rank:
            self._ranks[owner] = rank
        for dpid, entry in placed:
            if self._switches[dpid].add(key := entry.key, owner, entry):
                changed.setdefault(dpid, []).append(key)
        if before:
            kept = {(dpid, entry.key) for dpid, entry in placed}
            for dpid, key in dict.fromkeys([(dpid, entry.key) for dpid, entry in before]):
                if (dpid, key) not in kept and self._switches[dpid].remove(key, owner):
                    changed.setdefault(dpid, []).append(key)
        if placed:
            self._owned[owner] = placed
        else:
            self._ranks.pop(owner, None)
        return changed


class _Claims:
    """Those on one switch. Each method returns whether the entry under the key has changed."""

    def __init__(self, ranks: Mapping[Hashable, Precedence]) -> None:
        self.entries: dict[Key, Entry] = {}
        self.owners: dict[Key, Hashable] = {}
        self._rivals: dict[Key, dict[Hashable, Entry]] = {}  # most keys have one owner
        self._ranks = ranks

    def add(self, key: Key, owner: Hashable, entry: Entry) -> bool:
        count = len(self.owners)
        first = self.owners.setdefault(key, owner)
        if len(self.owners) > count:
            self.entries[key] = entry
            return True
        present = self.entries[key]
        self._rivals.setdefault(key, {first: present})[owner] = entry
        return (first == owner or entry != present) and self._elect(key)

    def remove(self, key: Key, owner: Hashable) -> bool:
        if (rivals := self._rivals.get(key)) is None:
            del self.owners[key], self.entries[key]
            return True
        del rivals[owner]
        return (len(rivals) == 1 or self.owners[key] == owner) and self._elect(key)

    def _elect(self, key: Key) -> bool:
        rivals, before = self._rivals[key], self.entries[key]
        owner = self.owners[key] = min(rivals, key=lambda one: self._ranks.get(one, ()))
        self.entries[key] = rivals[owner]
        if len(rivals) == 1:
            del self._rivals[key]
        return rivals[owner] != before


class Change(NamedTuple):
    verb: str  # "add", "modify" or "delete"
    entry: Entry


class Count(NamedTuple):
    """What a rule has matched, or a meter has dropped."""

    at: float
    bytes: int
    packets: int = 0


class Reading(NamedTuple):
    """What a switch says that it holds."""

    entries: dict[Key, Entry]
    counts: dict[Key, Count]
    has_meters: bool  # enough for each port to have one
    lacks: tuple[str, ...] = ()
    fails_over: bool = True  # it has fast-failover groups
    # Whether an entry that was read is the switch's way of holding one of ours.
    stands_for: Callable[[Entry, Entry], bool] = eq


def changes(desired: Mapping[Key, Entry | None], held: Mapping[Key, Entry]) -> list[list[Change]]:
    """What makes `held` agree with `desired` on its keys, as steps with a barrier after each.

    A switch may reorder messages between barriers. A rule needs its group and meter to exist,
    a new rule must stand before the one it supersedes goes, and deleting a group or a meter
    deletes every rule that still uses it.
    """
    supports: list[Change] = []
    rules: list[Change] = []
    old_rules: list[Change] = []
    old_supports: list[Change] = []
    for key, wanted in desired.items():
        present = held.get(key)
        if wanted is None:
            if present is not None:
                step = old_rules if isinstance(present, Rule) else old_supports
                step.append(Change("delete", present))
        elif wanted != present:
            step = rules if isinstance(wanted, Rule) else supports
            step.append(Change("add" if present is None else "modify", wanted))
    return list(filter(None, (supports, rules, old_rules, old_supports)))
