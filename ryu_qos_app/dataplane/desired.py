"""What every switch should hold, and the safe way there from what it does hold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from .entries import Entry, Key, Placed, Rule


class Desired:
    """Entries by owner: a port, a host, a tunnel, a flow. An owner states all of its at once.

    Where several owners want an entry under one key, the first to ask has its way.
    """

    def __init__(self) -> None:
        self._entries: dict[int, dict[Key, Entry]] = defaultdict(dict)
        self._claims: dict[tuple[int, Key], dict[Hashable, Entry]] = defaultdict(dict)
        self._owned: dict[Hashable, dict[int, dict[Key, Entry]]] = {}

    def on(self, dpid: int) -> Mapping[Key, Entry]:
        return self._entries[dpid]

    def of(self, owner: Hashable) -> Mapping[int, Mapping[Key, Entry]]:
        """What `owner` wants on each switch, in the order that it asked."""
        return self._owned.get(owner, {})

    def owner(self, dpid: int, key: Key) -> Hashable:
        return next(iter(self._claims.get((dpid, key), ())), None)

    def assign(
        self, owner: Hashable, entries: Iterable[Placed], *, beside: bool = False
    ) -> dict[int, set[Key]]:
        """Replace what `owner` wants, or add to it. Returns the keys that change on each switch."""
        before = self._owned.pop(owner, {})
        wanted = {dpid: dict(own) for dpid, own in before.items()} if beside else {}
        for dpid, entry in entries:
            wanted.setdefault(dpid, {})[entry.key] = entry
        if wanted:
            self._owned[owner] = wanted
        changed: dict[int, set[Key]] = defaultdict(set)
        for dpid in wanted.keys() | before.keys():
            own = wanted.get(dpid, {})
            for key in own.keys() | before.get(dpid, {}).keys():
                if self._claim(dpid, key, owner, own.get(key)):
                    changed[dpid].add(key)
        return changed

    def owners(self, dpid: int, key: Key) -> Iterable[Hashable]:
        return self._claims.get((dpid, key), ())

    def prefer(self, dpid: int, key: Key, entry: Entry | None) -> bool:
        """Let an owner that wants `entry` have its way. Returns whether there is one."""
        claims = self._claims[dpid, key]
        for owner, wanted in claims.items():
            if wanted == entry:
                self._claims[dpid, key] = {owner: wanted, **claims}
                self._entries[dpid][key] = wanted
                return True
        return False

    def _claim(self, dpid: int, key: Key, owner: Hashable, entry: Entry | None) -> bool:
        entries, claims = self._entries[dpid], self._claims[dpid, key]
        if entry is None:
            del claims[owner]
        else:
            claims[owner] = entry
        if not claims:
            del self._claims[dpid, key], entries[key]
            return True
        before, first = entries.get(key), next(iter(claims.values()))
        entries[key] = first
        return before is not first and before != first


class Change(NamedTuple):
    verb: str  # "add", "modify" or "delete"
    entry: Entry


class Reading(NamedTuple):
    """What a switch says that it holds."""

    entries: dict[Key, Entry]
    counts: dict[Key, tuple[float, int]]  # when, and the bytes that were matched or policed
    has_meters: bool  # enough for each port to have one
    lacks: tuple[str, ...] = ()
    fails_over: bool = True  # it has fast-failover groups


def changes(
    desired: Mapping[Key, Entry], held: Mapping[Key, Entry], keys: Iterable[Key]
) -> list[list[Change]]:
    """What makes `held` agree with `desired` on `keys`, as steps with a barrier after each.

    A switch may reorder messages between barriers. A rule needs its group and meter to exist,
    a new rule must stand before the one it supersedes goes, and deleting a group or a meter
    deletes every rule that still uses it.
    """
    supports: list[Change] = []
    rules: list[Change] = []
    old_rules: list[Change] = []
    old_supports: list[Change] = []
    for key in keys:
        wanted, present = desired.get(key), held.get(key)
        if wanted is None:
            if present is not None:
                step = old_rules if isinstance(present, Rule) else old_supports
                step.append(Change("delete", present))
        elif wanted != present:
            step = rules if isinstance(wanted, Rule) else supports
            step.append(Change("add" if present is None else "modify", wanted))
    return list(filter(None, (supports, rules, old_rules, old_supports)))
