"""Change the routes of ordinary traffic so that no packet loops, whichever switches are slow."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from ...dataplane.best_effort import FewestHops, route_key, route_rule
from ...dataplane.entries import Entry, Output, Rule
from ...network.elements import Hop, Port
from ...network.map import NetworkMap
from ..scheduler import Scheduler, Work
from ..services.takeover import Takeover
from ..switches.programmer import Switches

_ROUND_S = 0.1  # for a round of new routes to be installed, and the packets on the old to arrive


@dataclass(eq=False)
class NextHops:
    """A switch changes its next hop only when the rest of its new way is in place.

    One that cannot be written to keeps the routes that it has, and the others work round that.
    Routes lead only to the switches that have hosts.
    """

    scheduler: Scheduler
    network: NetworkMap
    switches: Switches
    takeover: Takeover

    def __post_init__(self) -> None:
        self._seen: object = None
        self._targets: dict[int, bool] = {}  # whether the best routes to each are stated

    def advance(self) -> Work[float]:
        """Take one round, and return how soon the next is due."""
        inputs = self._inputs()
        if self._seen != inputs:
            self._seen, self._targets = inputs, dict.fromkeys(self._targets, False)
        homes = {host.port.dpid for host in self.network.hosts.by_mac.values()}
        for target in self._targets.keys() - homes:
            for dpid in list(self.switches.tables):
                self._state(dpid, target, None)
        self._targets = {one: self._targets.get(one, False) for one in sorted(homes)}
        if pending := [one for one, complete in self._targets.items() if not complete]:
            ways = FewestHops(*inputs[:2])
            for target in pending:
                self._targets[target] = self._towards(ways, target)
                yield from self.scheduler.spend(len(self.network.switches) / 8)
        return inf if all(self._targets.values()) else _ROUND_S

    def _inputs(self) -> tuple[list[Hop], list[Hop], object]:
        segments = self.network.segments
        cables: tuple[list[Hop], list[Hop]] = ([], list(segments.ways()))
        for hop, cable in self.network.cables.items():
            if cable.state != "down" and not any(map(segments.at, hop)):
                cables[cable.drained or cable.held].append(hop)
        tables = [(one.known, len(one.refused)) for one in self.switches.tables.values()]
        touch = [switch.in_touch for switch in self.network.switches.values()]
        return *cables, (tables, touch, list(segments.roles), self.takeover.under_way)

    def _towards(self, ways: FewestHops, target: int) -> bool:
        """Take one round towards the best routes to `target`. Returns whether that was all."""
        key, switches = route_key(target), self.switches

        def fixed(dpid: int) -> bool:
            tables = switches[dpid]
            return not (tables.known and self.network.in_touch(dpid)) or key in tables.refused

        def rule_for(hop: Hop) -> Rule:
            return route_rule(target, hop.src.number, bool(self.network.segments.at(hop.src)))

        def allowed(hop: Hop) -> bool:
            dpid, rule = hop.src.dpid, rule_for(hop)
            return not fixed(dpid) or switches[dpid].possible(key) == {rule}

        goal = ways.towards(target, allowed)
        # From these switches on, packets can take no way but the goal's; and from these, they do.
        safe, ready, complete = {target}, {target}, True
        for dpid, hop in goal.items():
            tables, rule = switches[dpid], rule_for(hop)
            present = tables.desired.get(key) or tables.held.get(key)
            if present != rule and hop.dst.dpid in (ready if self._works(dpid, present) else safe):
                present = (
                    present if self.takeover.under_way and self._works(dpid, present) else rule
                )
            self._state(dpid, target, present)
            complete &= present == rule
            if hop.dst.dpid in safe and (possible := tables.possible(key)) <= {None, rule}:
                safe.add(dpid)
                ready |= {dpid} if hop.dst.dpid in ready and None not in possible else set()
        for dpid in self.network.switches.keys() - goal.keys():
            present = switches[dpid].desired.get(key) or switches[dpid].held.get(key)
            self._state(dpid, target, present if self._works(dpid, present) else None)
        return complete

    def _works(self, dpid: int, rule: Entry | None) -> bool:
        output = rule.actions[-1] if isinstance(rule, Rule) and rule.actions else None
        if not isinstance(output, Output):
            return False
        if self.network.segments.at(port := Port(dpid, output.port)):
            return any(port in way for way in self.network.segments.ways())
        cable = self.network.cable_at(port)
        return bool(cable and cable.state != "down")

    def _state(self, dpid: int, target: int, rule: Entry | None) -> None:
        if self.switches[dpid].desired.get(route_key(target)) != rule:
            self.switches.assign((dpid, target), [(dpid, rule)] if rule else [])
