"""The switches together: state what they should hold, and wait until they do."""

from __future__ import annotations

import time
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress

from ..control.tunnels import Tunnels
from ..dataplane.desired import Desired
from ..dataplane.entries import Key, Placed, Rule
from ..dataplane.tunnel import Tunnel, tunnel_entries
from ..network.elements import dpid_text
from ..network.history import EventLog
from ..network.inventory import Inventory
from ..routing.refusal import Refusal
from . import green
from .channel import Channel
from .tables import Tables

Keys = Mapping[int, Collection[Key]]

CONFIRM_S = 5.0
DRAIN_S = 1.0  # for packets on their way, and for a switch's caches to follow its tables
_LONGEST_DRAIN_S = 60.0
AUDIT_S = 2.0
_AUDIT_S_PER_ENTRY = 0.004  # reading an entry takes about a hundredth of this


class Switches:
    def __init__(self, inventory: Inventory, tunnels: Tunnels, events: EventLog) -> None:
        self.desired = Desired()
        self._tables: dict[int, Tables] = {}
        self._inventory = inventory
        self._tunnels = tunnels
        self._events = events
        self._auditing: set[int] = set()
        self._sweeping = False

    def start(self) -> None:
        green.repeat(self._audit_round)

    def __getitem__(self, dpid: int) -> Tables:
        if (tables := self._tables.get(dpid)) is None:
            name = self._inventory.switch_name(dpid)
            tables = self._tables[dpid] = Tables(dpid, name, self.desired.on(dpid), self._events)
            tables.sweeping = self._sweeping
        return tables

    def channels(self) -> Iterator[tuple[int, Channel]]:
        return ((dpid, one.channel) for dpid, one in list(self._tables.items()) if one.channel)

    def sweep(self) -> None:
        """From now on, delete the entries of ours that nobody wants."""
        self._sweeping = True
        for tables in self._tables.values():
            tables.sweep()

    def assign(self, owner: Hashable, entries: Iterable[Placed]) -> Keys:
        """Replace what `owner` wants, and start to write it. Returns the keys that change."""
        changed = self.desired.assign(owner, entries)
        for dpid, keys in changed.items():
            self[dpid].touch(keys)
        return changed

    def open(self, tunnel: Tunnel) -> None:
        if not self.desired.of(tunnel):
            self.assign(tunnel, tunnel_entries(tunnel))

    def close(self, tunnels: Collection[Tunnel], after: Keys) -> None:
        """Give up `tunnels` once the changes `after` have led traffic away and they are empty."""
        if tunnels:
            green.spawn(self._drain, tunnels, after)

    def confirm(self, *owners: Hashable) -> None:
        """Wait for the barriers behind every entry of `owners`, or refuse, naming the switch."""
        for owner in owners:
            self.wait(self.desired.of(owner), CONFIRM_S)
        if refusal := self.refusal(*owners):
            raise refusal

    def wait(self, keys: Keys, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        for dpid, awaited in keys.items():
            if not self[dpid].settle(awaited, deadline):
                name = self._inventory.switch_name(dpid)
                detail = f"switch {name} did not confirm its rules within {timeout_s:g} s"
                raise Refusal("switch-timeout", detail, dpid=dpid_text(dpid))

    def refusal(self, *owners: Hashable) -> Refusal | None:
        """The error, if a switch has refused an entry of `owners`."""
        for owner in owners:
            for dpid, entries in self.desired.of(owner).items():
                if (refused := self[dpid].refused) and (keys := refused.keys() & entries):
                    # A rule is refused along with its group or meter, and those tell the cause.
                    key = min(keys, key=repr)
                    detail = f"switch {self._inventory.switch_name(dpid)} refused {refused[key]}"
                    return Refusal("switch-error", detail, dpid=dpid_text(dpid))
        return None

    def rates(self, owner: Hashable) -> tuple[float, float] | None:
        """The Mbit/s that the owner's first classifier lets through, and that it polices."""
        for dpid, entries in self.desired.of(owner).items():
            if isinstance(first := next(iter(entries.values())), Rule):
                return self[dpid].rates.of(first)
        return None

    @property
    def refusing(self) -> bool:
        return any(tables.refused for tables in self._tables.values())

    def _drain(self, tunnels: Collection[Tunnel], after: Keys) -> None:
        if after:
            with suppress(Refusal):
                self.wait(after, _LONGEST_DRAIN_S)
            green.sleep(DRAIN_S)
        for tunnel in tunnels:
            if self._tunnels.release(tunnel):
                self.assign(tunnel, ())

    def _audit_round(self) -> None:
        """Read each switch in turn, slowly enough to take a small share of the processor."""
        dpids = [dpid for dpid, _ in self.channels()]
        for dpid in dpids:
            green.sleep(max(AUDIT_S / len(dpids), self[dpid].size * _AUDIT_S_PER_ENTRY))
            if dpid not in self._auditing:
                self._auditing.add(dpid)
                green.spawn(self._audit, dpid)
        green.sleep(0.01 if dpids else AUDIT_S)

    def _audit(self, dpid: int) -> None:
        try:
            self[dpid].audit()
        finally:
            self._auditing.discard(dpid)
