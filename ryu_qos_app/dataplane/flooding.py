"""The entries that copy broadcasts, multicasts and frames for strangers to every host.

A switch floods what comes in by a branch of the tree, and what a known host sends on its own port.
So a frame that returns over a cable that we have not found goes no further.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from ..network import frames
from ..network.elements import Port
from . import pipeline as p
from .entries import (
    CONTROLLER,
    VLAN_PRESENT,
    Action,
    Entry,
    Output,
    Placed,
    PopVlan,
    PushVlan,
    Rule,
    SetQueue,
    match,
)

# LACP, 802.1X, pause frames, spanning tree and the like. IEEE 802.1Q has no bridge pass them on.
_LINK_LOCAL = ("01:80:c2:00:00:00", "ff:ff:ff:ff:ff:f0")
# No tunnel has priority 0, so a tunnel may have this tag too.
_FLOODED = {"vlan_vid": VLAN_PRESENT | p.FLOOD_TAG, "vlan_pcp": 0}


class Exits(NamedTuple):
    """The ports that a switch floods to."""

    plain: frozenset[int] = frozenset()
    branches: frozenset[int] = frozenset()  # cables, on which the frame has our tag

    @classmethod
    def of(cls, rule: Entry | None) -> Exits:
        return _read_exits(rule.actions) if isinstance(rule, Rule) else cls()

    @property
    def rule(self) -> Rule:
        actions: list[Action] = [*map(Output, sorted(self.plain))]
        if self.branches:
            actions += [SetQueue(p.BEST_EFFORT_QUEUE), *p.push(p.FLOOD_TAG, p.BEST_EFFORT_QUEUE)]
            actions += map(Output, sorted(self.branches))
        return Rule(p.FLOOD, p.OTHERWISE, (), tuple(actions))


EXITS_KEY = Exits().rule.key


def flood_entries(dpid: int, exits: Exits, gates: Iterable[int] = ()) -> Iterator[Placed]:
    """`gates` are the ports on segments by which ordinary traffic may come in."""
    yield dpid, Rule(p.PORTS, p.LINK_LOCAL, match(eth_dst=_LINK_LOCAL))
    yield dpid, Rule(p.STEERING, p.OFF_TREE, match(**_FLOODED))
    yield dpid, exits.rule
    yield from ((dpid, branch_rule(number)) for number in sorted(exits.branches))
    yield from ((dpid, gate_rule(number)) for number in gates)


def gate_rule(number: int) -> Rule:
    return Rule(p.STEERING, p.OTHERWISE, match(in_port=number), goto=p.HOSTS)


@lru_cache(4096)
def branch_rule(number: int) -> Rule:
    return Rule(
        p.STEERING, p.ON_TREE, match(in_port=number, **_FLOODED), (PopVlan(),), goto=p.FLOOD
    )


def sender_rule(mac: bytes, home: Port) -> Rule:
    sender = match(in_port=home.number, eth_src=frames.mac_text(mac))
    return Rule(p.HOSTS, p.SENDER, sender, goto=p.FLOOD, note=int.from_bytes(mac, "big"))


def marker_entries(port: Port) -> Iterable[Placed]:
    """With no meter, as the frames that return over an unknown cable may use up the port's."""
    marked = match(in_port=port.number, eth_src=frames.mac_text(frames.MARKER_MAC))
    return [(port.dpid, Rule(p.PORTS, p.TRACE, marked, (Output(CONTROLLER),)))]


def tagged(frame: bytes) -> bytes:
    """The frame as it crosses a branch."""
    return frame[:12] + b"\x81\x00" + p.FLOOD_TAG.to_bytes(2, "big") + frame[12:]


@lru_cache(4096)
def _read_exits(actions: tuple[Action, ...]) -> Exits:
    push = actions.index(PushVlan()) if PushVlan() in actions else len(actions)
    parts = actions[:push], actions[push:]
    return Exits(*(frozenset(a.port for a in part if isinstance(a, Output)) for part in parts))
