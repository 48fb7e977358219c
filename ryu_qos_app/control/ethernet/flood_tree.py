"""Keep the tree that broadcasts follow, so that none loops or arrives twice while it changes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from math import inf

from ...dataplane.entries import Entry, Key
from ...dataplane.flooding import EXITS_KEY, Exits, branch_rule, flood_entries, gate_rule, tagged
from ...network.elements import Port
from ...network.links import Cable
from ...network.map import NetworkMap
from ...network.segments import Segment
from ..messages import Transmit
from ..scheduler import Scheduler, Work
from ..switches.programmer import Switches
from .passes import follow_map
from .segments import SegmentBridging

_ROUND_S = 0.05
_LAG_S = 0.1  # for queues to empty, and for a switch's caches to follow its tables
_LONGEST_CROSSING_S = 1.5

# The switches, or the switch and the segment, that a branch joins.
# `None` stands for the cables that we do not know of.
_Edge = tuple[Hashable, Hashable]
_Ends = tuple[Port, ...]  # both of a cable, or one on a segment


@dataclass(eq=False)
class FloodTree:
    """A cable joins the tree only when no frame could take another way between its switches.

    That counts all that a switch may hold, and the frames still under way. Either end can take a
    cable out, so a switch that cannot be written to holds up no repair. The tree that is in place
    is kept as far as it works, whichever run of the controller built it.
    """

    scheduler: Scheduler
    network: NetworkMap
    switches: Switches

    def __post_init__(self) -> None:
        self._bridging = SegmentBridging(self.scheduler, self.network)
        self._stated: dict[int, tuple[Exits, list[int], list[int]]] = {}
        self._refused_at: dict[int, float] = {}  # of the switches that are shunned for it
        self._busy: dict[tuple[Hashable, _Edge], float] = {}  # until when frames may be on each
        follow_map(self.scheduler, self.network, self.switches, self._pass)

    @property
    def crossing_s(self) -> float:
        """The longest that a frame can be on the tree."""
        cables = (one for one in self._cables() if self._is_open(one.hop.src))
        qualities = (link.quality for cable in cables for link in cable.links.values())
        delay_ms = sum(quality.delay_ms for quality in qualities if quality) / 2
        return min(_LAG_S + delay_ms / 1e3, _LONGEST_CROSSING_S)

    def flood(self, frame: bytes, origin: Port) -> None:
        """Do as the switch of `origin` would, had it known the sender."""
        plain, branches = self._exits(origin.dpid)
        for data, numbers in ((frame, plain), (tagged(frame), branches)):
            if ports := sorted(numbers - {origin.number}):
                self.scheduler.effects.append(Transmit(origin.dpid, data, ports))

    def _pass(self) -> Work[float]:
        self._advance()
        again_s = _ROUND_S if self._is_changing() else inf
        yield from self.scheduler.spend(len(self.network.cables) / 2)
        return again_s

    def _is_changing(self) -> bool:
        """Whether time alone, or a switch's answer, may allow another step."""
        now, switches = self.scheduler.now, self.network.switches
        ports = (port for switch in switches.values() for port in switch.ports.values())
        return (
            any(until < inf for until in self._busy.values())
            or any(port.up and not port.settled(now) for port in ports)
            or any(map(self._owes_an_answer, switches))
        )

    def _owes_an_answer(self, dpid: int) -> bool:
        tables, numbers = self.switches[dpid], self.network.switches[dpid].ports
        keys = [EXITS_KEY, *(branch_rule(number).key for number in numbers)]
        return tables.known and bool(tables.write_for(keys))

    def _advance(self) -> None:
        self._note_busy()
        goal, network = self._goal(), self.network
        self._bridging.arrange({ends[0] for ends in goal if len(ends) == 1})
        joined = _Parts(edge for _, edge in self._busy)
        tree = {
            ends: edge
            for ends, edge in goal.items()
            if all(map(self._is_open, ends)) or self._claim(ends, edge, joined)
        }
        opened: dict[int, set[int]] = {dpid: set() for dpid in network.switches}
        for port in (port for ends in tree for port in ends):
            opened[port.dpid].add(port.number)
        for dpid in self._stated.keys() - opened.keys():
            del self._stated[dpid]
            self.switches.assign((self, dpid), ())
        for dpid, numbers in opened.items():
            if not self.switches[dpid].unread:
                self._state(dpid, numbers)
        self._bridging.teach({one: self._sides(one, tree) for one in network.segments.roles})

    def _state(self, dpid: int, opened: set[int]) -> None:
        segments, tables = self.network.segments, self.switches[dpid]
        gates = sorted(number for number in opened if segments.at(Port(dpid, number)))
        onto = (number for number in gates if not segments.role(Port(dpid, number)).idle)
        exits = Exits(frozenset((*self._host_ports(dpid), *onto)), frozenset(opened) - set(gates))
        # A switch that refuses entries still deletes them, and could not take an inlet back. So it
        # keeps that of a working cable until it has shown that it takes its new exits.
        leaving = Exits.of(tables.held.get(EXITS_KEY)).branches - opened
        kept = sorted(number for number in leaving if self._still_takes(Port(dpid, number)))
        if self._stated.get(dpid) != (exits, gates, kept):
            self._stated[dpid] = exits, gates, kept
            inlets = ((dpid, branch_rule(number)) for number in kept)
            self.switches.assign((self, dpid), [*flood_entries(dpid, exits, gates), *inlets])
            # An earlier run's branches must go now, and not with the other strays.
            numbers = self.network.switches[dpid].ports
            tables.touch(rule(n).key for n in numbers for rule in (branch_rule, gate_rule))

    def _still_takes(self, port: Port) -> bool:
        cable, inlet = self.network.cable_at(port), branch_rule(port.number)
        held = self.switches[port.dpid].possible(inlet.key) == {inlet}
        return held and bool(cable and cable.state != "down")

    def _host_ports(self, dpid: int) -> Iterator[int]:
        """A port that has just come up stays shut while probes look for a cable on it."""
        network, before = self.network, self._exits(dpid).plain
        for number, state in network.switches[dpid].ports.items():
            port = Port(dpid, number)
            ready = state.settled(self.scheduler.now) or (state.up and number in before)
            if ready and not network.cable_at(port) and not network.segments.at(port):
                yield number

    def _sides(self, segment: Segment, tree: Mapping[_Ends, _Edge]) -> dict[int, Port]:
        """The port of the segment behind which each switch is."""
        if self.network.segments.roles[segment].idle:
            return {}
        parts = _Parts(edge for edge in tree.values() if segment not in edge)
        ports = {parts.top(port.dpid): port for port in segment if (port,) in tree}
        return {d: port for d in self.network.switches if (port := ports.get(parts.top(d)))}

    # What we want

    def _goal(self) -> dict[_Ends, _Edge]:
        """Kruskal's algorithm, from the branches that we cannot close to the worst.

        Segments come last, so that ordinary traffic crosses one only if it has no other way.
        """
        mute = self.switches.slow()
        trouble = self._trouble(mute)
        edges, ranks = self._edges(), {}
        for ends in edges:
            cable = self.network.cable_at(ends[0]) if len(ends) == 2 else None
            stuck = all(port.dpid in mute and self._holds_open(port) for port in ends)
            if stuck or not cable or cable.state != "down":
                ranks[ends] = not stuck, not cable, self._rank(ends, cable, trouble), ends
        parts = _Parts()
        return {
            ends: edges[ends] for *_, ends in sorted(ranks.values()) if parts.join(*edges[ends])
        }

    def _trouble(self, mute: frozenset[int]) -> dict[int, float]:
        """When each doubtful switch last failed to take an entry. One that does so now is worst."""
        refusing = {dpid for dpid, one in self.switches.tables.items() if one.refused}
        self._refused_at = {
            **{dpid: self._refused_at.get(dpid, 0.0) for dpid in self.switches.shunned()},
            **dict.fromkeys(refusing, self.scheduler.now),
        }
        return {**self._refused_at, **dict.fromkeys(mute | refusing, inf)}

    def _rank(
        self, ends: _Ends, cable: Cable | None, trouble: Mapping[int, float]
    ) -> tuple[float, ...]:
        read = [port for port in ends if not self.switches[port.dpid].unread]
        new = not all(map(self._is_open, read))
        shut = (port.dpid for port in read if port.dpid in trouble and not self._holds_open(port))
        stalled = max(map(trouble.__getitem__, shut), default=-inf)
        unproved = len(read) < len(ends) or bool(cable and not cable.passing)
        spare = bool(cable and (cable.drained or cable.held))
        return inf if not read or (new and unproved) else stalled, spare, new

    # What there is

    def _cables(self) -> Iterator[Cable]:
        shared = self.network.segments.at
        return (one for hop, one in self.network.cables.items() if not any(map(shared, hop)))

    def _edges(self) -> dict[_Ends, _Edge]:
        edges: dict[_Ends, _Edge] = {
            c.hop: (c.hop.src.dpid, c.hop.dst.dpid) for c in self._cables()
        }
        for segment in self.network.segments.roles:
            edges.update({(port,): (port.dpid, segment) for port in segment})
        return edges

    def _inlet(self, port: Port) -> Key:
        """Of the rule that lets floods in."""
        return (gate_rule if self.network.segments.at(port) else branch_rule)(port.number).key

    def _exits(self, dpid: int) -> Exits:
        tables = self.switches[dpid]
        return Exits.of(tables.desired.get(EXITS_KEY) or tables.held.get(EXITS_KEY))

    def _is_open(self, port: Port) -> bool:
        """Whether we have opened this end, or found it open, or have yet to find out."""
        tables = self.switches[port.dpid]
        if EXITS_KEY in tables.desired:
            return self._opens(tables.desired, port)
        return tables.unread or self._holds_open(port)

    def _holds_open(self, port: Port) -> bool:
        return self._opens(self.switches[port.dpid].held, port)

    def _opens(self, entries: Mapping[Key, Entry], port: Port) -> bool:
        sends = port.number in Exits.of(entries.get(EXITS_KEY)).branches
        return self._inlet(port) in entries and (sends or bool(self.network.segments.at(port)))

    # What there may be

    def _claim(self, name: Hashable, edge: _Edge, joined: _Parts) -> bool:
        """Count a new branch as busy, unless it could close a loop. `joined` has the busy ones."""
        safe = joined.join(*edge)
        if not safe and (name, edge) in self._busy:
            safe = _Parts(other for key, other in self._busy if key != name).join(*edge)
        if safe:
            self._busy[name, edge] = inf
        return safe

    def _note_busy(self) -> None:
        now, possible = self.scheduler.now, dict.fromkeys(self._possible_branches(), inf)
        if closed := [
            key for key, until in self._busy.items() if until > now and key not in possible
        ]:
            empty_at = now + self.crossing_s
            possible.update({key: min(self._busy[key], empty_at) for key in closed})
        self._busy = possible

    def _possible_branches(self) -> Iterator[tuple[Hashable, _Edge]]:
        network, switches = self.network, self.switches
        exits = {
            dpid: [*map(Exits.of, switches[dpid].possible(EXITS_KEY))] for dpid in network.switches
        }
        unread = {dpid for dpid in network.switches if switches[dpid].unread}

        def sends(port: Port) -> bool:
            listed = (
                port.number in one.plain or port.number in one.branches for one in exits[port.dpid]
            )
            return port.dpid in unread or any(listed)

        def takes(port: Port) -> bool:
            return port.dpid in unread or any(switches[port.dpid].possible(self._inlet(port)))

        for ends, edge in (edges := self._edges()).items():
            if len(ends) == 1:
                possible = sends(ends[0]) or takes(ends[0])
            else:
                possible = any(sends(a) and takes(b) for a, b in (ends, ends[::-1]))
            if possible:
                yield ends, edge
        cabled = {port for ends in edges for port in ends}
        for dpid, some in exits.items():
            if dpid in unread or any((dpid, n) not in cabled for one in some for n in one.branches):
                yield dpid, (dpid, None)


class _Parts:
    """Which nodes some edges connect: a union-find."""

    def __init__(self, edges: Iterable[_Edge] = ()) -> None:
        self._above: dict[Hashable, Hashable] = {}
        for edge in edges:
            self.join(*edge)

    def join(self, one: Hashable, other: Hashable) -> bool:
        """Returns whether they were apart."""
        one, other = self.top(one), self.top(other)
        self._above[one] = other
        return one != other

    def top(self, node: Hashable) -> Hashable:
        while (above := self._above.get(node, node)) != node:
            self._above[node] = self._above.get(above, above)
            node = above
        return node
