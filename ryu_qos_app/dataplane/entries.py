"""Rules, groups and meters as plain values, which can be compared with what a switch holds.

They are tuples, which are quick to build, hash and compare. An action's `verb` keeps it from being
equal to one of another kind.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import NamedTuple, Union

# OpenFlow 1.3's reserved ports.
IN_PORT = 0xFFFFFFF8
TABLE = 0xFFFFFFF9
CONTROLLER = 0xFFFFFFFD
VLAN_PRESENT = 0x1000
NO_VLAN = 0


class Output(NamedTuple):
    port: int
    verb: str = "output"


class ToGroup(NamedTuple):
    id: int
    verb: str = "group"


class SetQueue(NamedTuple):
    id: int
    verb: str = "set_queue"


class PushVlan(NamedTuple):
    verb: str = "push_vlan"


class SetVlan(NamedTuple):
    tag: int
    verb: str = "set_vlan"


class SetPriority(NamedTuple):
    pcp: int
    verb: str = "set_priority"


class SetDestination(NamedTuple):
    mac: str
    verb: str = "set_destination"


class SetDscp(NamedTuple):
    dscp: int
    verb: str = "set_dscp"


class PopVlan(NamedTuple):
    verb: str = "pop_vlan"


class Foreign(NamedTuple):
    """Something that we never write, found in an entry of ours: somebody has edited it."""

    verb: str = "foreign"


Action = Union[
    Output,
    ToGroup,
    SetQueue,
    PushVlan,
    SetVlan,
    SetPriority,
    SetDestination,
    SetDscp,
    PopVlan,
    Foreign,
]
Field = tuple[str, Hashable]
Match = tuple[Field, ...]
Key = tuple[Hashable, ...]

# Rules have few distinct fields, and one copy of each is quicker to compare too.
interned: Callable[[Field], Field] = lru_cache(2048)(lambda field: field)


def match(**fields: Hashable) -> Match:
    """OpenFlow match fields under Ryu's names. A field that is `None` matches anything."""
    return tuple(sorted([interned(item) for item in fields.items() if item[1] is not None]))


class Rule(NamedTuple):
    table: int
    priority: int
    match: Match
    actions: tuple[Action, ...] = ()
    meter: int | None = None
    metadata: int | None = None
    goto: int | None = None
    note: int = 0  # the low bits of the cookie: which flow, tunnel or host this is for

    @property
    def key(self) -> Key:
        return ("rule", self.table, self.priority, self.match)


class Bucket(NamedTuple):
    watch_port: int
    actions: tuple[Action, ...]
    weight: int = 0


class Group(NamedTuple):
    id: int
    kind: str  # "failover" or "select"
    buckets: tuple[Bucket, ...]

    @property
    def key(self) -> Key:
        return ("group", self.id)


class Meter(NamedTuple):
    id: int
    unit: str  # "kbps" or "pps"
    rate: int
    burst: int  # 0 leaves it to the switch
    counted: bool = True

    @property
    def key(self) -> Key:
        return ("meter", self.id)


Entry = Union[Rule, Group, Meter]
# An entry and the dpid of the switch that should hold it.
Placed = tuple[int, Entry]
