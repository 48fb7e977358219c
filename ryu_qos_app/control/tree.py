"""Keep the tree that broadcasts follow, so that none loops or arrives twice while it changes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from math import inf

from ..dataplane.flooding import EXITS_KEY, Exits, branch_rule, flood_entries, tagged
from ..network.elements import Hop, Port
from ..network.links import Cable
from .agenda import Work
from .commons import Commons
from .messages import Transmit

_ROUND_S = 0.05
_LAG_S = 0.1  # for queues to empty, and for a switch's caches to follow its tables
_LONGEST_CROSSING_S = 1.5

# The two things that a branch joins. `None` stands for the cables that we do not know of.
_Edge = tuple[Hashable, Hashable]


class Tree:
    """A cable joins the tree only when no frame could take another way between its switches.

    That counts all that a switch may hold, and the frames still under way. Either end can take a
    cable out, so a switch that cannot be written to holds up no repair. The tree that is in place
    is kept as far as it works, whichever run of the controller built it.
    """

    def __init__(self, commons: Commons) -> None:
        self._agenda = commons.agenda
        self._network = commons.network
        self._switches = commons.switches
        self._busy: dict[tuple[Hashable, _Edge], float] = {}  # until when frames may be on each
        commons.agenda.start(self._follow, lasting=True)

    @property
    def crossing_s(self) -> float:
        """The longest that a frame can be on the tree."""
        cables = (one for one in self._network.cables.values() if self._is_open(one.hop.src))
        qualities = (link.quality for cable in cables for link in cable.links.values())
        delay_ms = sum(quality.delay_ms for quality in qualities if quality) / 2
        return min(_LAG_S + delay_ms / 1e3, _LONGEST_CROSSING_S)

    def flood(self, frame: bytes, origin: Port) -> None:
        """Do as the switch of `origin` would, had it known the sender."""
        plain, branches = self._exits(origin.dpid)
        for data, numbers in ((frame, plain), (tagged(frame), branches)):
            if ports := sorted(numbers - {origin.number}):
                self._agenda.effects.append(Transmit(origin.dpid, data, ports))

    def _follow(self) -> Work[None]:
        while True:
            seen = self._inputs()
            self._advance()
            timeout_s = _ROUND_S if self._is_changing() else inf
            yield from self._agenda.spend(len(self._network.cables) / 2)
            yield from self._agenda.until(partial(self._differs, seen), self._network, timeout_s)

    def _differs(self, seen: object) -> bool:
        return self._inputs() != seen

    def _inputs(self) -> object:
        tables = [(one.known, len(one.refused)) for one in self._switches.tables.values()]
        return self._network.shape_version, tables

    def _is_changing(self) -> bool:
        """Whether time alone, or a switch's answer, may allow another step."""
        now, switches = self._agenda.now, self._network.switches
        ports = (port for switch in switches.values() for port in switch.ports.values())
        return (
            any(until < inf for until in self._busy.values())
            or any(port.up and not port.settled(now) for port in ports)
            or any(
                one.known and one.write_for([EXITS_KEY]) for one in self._switches.tables.values()
            )
        )

    def _advance(self) -> None:
        self._note_busy()
        branches: dict[int, set[int]] = {dpid: set() for dpid in self._network.switches}
        for hop in self._goal():
            if all(map(self._is_open, hop)) or self._claim(hop, _edge(hop)):
                for port in hop:
                    branches[port.dpid].add(port.number)
        for dpid, numbers in branches.items():
            if (tables := self._switches[dpid]).unread:
                continue
            exits = Exits(frozenset(self._plain_ports(dpid)), frozenset(numbers))
            if tables.desired.get(EXITS_KEY) != exits.rule:
                self._switches.assign((self, dpid), flood_entries(dpid, exits))
                # An earlier run's branches must go now, and not with the other strays.
                tables.touch(branch_rule(n).key for n in self._network.switches[dpid].ports)

    def _plain_ports(self, dpid: int) -> Iterator[int]:
        """A port that has just come up stays shut while probes look for a cable on it."""
        network, before = self._network, self._exits(dpid).plain
        for number, state in network.switches[dpid].ports.items():
            ready = state.settled(self._agenda.now) or (state.up and number in before)
            if ready and not network.cable_at(Port(dpid, number)):
                yield number

    # What we want

    def _goal(self) -> list[Hop]:
        """Kruskal's algorithm, over the cables from the best to the worst."""
        mute = self._switches.slow()
        troubled = mute | self._switches.shunned()
        troubled |= {dpid for dpid, one in self._switches.tables.items() if one.refused}
        ranked = []
        for hop, cable in self._network.cables.items():
            stuck = all(port.dpid in mute and self._holds_open(port) for port in hop)
            if stuck or cable.state != "down":
                ranked.append((not stuck, self._rank(cable, troubled), hop))
        parts = _Parts()
        return [hop for *_, hop in sorted(ranked) if parts.join(*_edge(hop))]

    def _rank(self, cable: Cable, troubled: frozenset[int]) -> tuple[bool, ...]:
        ends = [port for port in cable.hop if not self._switches[port.dpid].unread]
        new = not all(map(self._is_open, ends))
        stalled = any(port.dpid in troubled and not self._holds_open(port) for port in ends)
        doubtful = not ends or stalled or (new and (len(ends) < 2 or not cable.passing))
        return doubtful, cable.drained or cable.held, new

    # What there is

    def _exits(self, dpid: int) -> Exits:
        tables = self._switches[dpid]
        return Exits.of(tables.desired.get(EXITS_KEY) or tables.held.get(EXITS_KEY))

    def _is_open(self, port: Port) -> bool:
        """Whether we have opened this end, or found it open, or have yet to find out."""
        tables = self._switches[port.dpid]
        if EXITS_KEY in tables.desired:
            return branch_rule(port.number).key in tables.desired
        return tables.unread or self._holds_open(port)

    def _holds_open(self, port: Port) -> bool:
        held = self._switches[port.dpid].held
        sends = port.number in Exits.of(held.get(EXITS_KEY)).branches
        return sends and branch_rule(port.number).key in held

    # What there may be

    def _claim(self, name: Hashable, edge: _Edge) -> bool:
        """Count a new branch as busy, unless it could close a loop."""
        parts = _Parts(other for key, other in self._busy if key != name)
        if safe := parts.join(*edge):
            self._busy[name, edge] = inf
        return safe

    def _note_busy(self) -> None:
        now, possible = self._agenda.now, dict.fromkeys(self._possible_branches(), inf)
        if closed := [
            key for key, until in self._busy.items() if until > now and key not in possible
        ]:
            empty_at = now + self.crossing_s
            possible.update({key: min(self._busy[key], empty_at) for key in closed})
        self._busy = possible

    def _possible_branches(self) -> Iterator[tuple[Hashable, _Edge]]:
        network, switches = self._network, self._switches
        sending = {
            Port(dpid, number)
            for dpid in network.switches
            for rule in switches[dpid].possible(EXITS_KEY)
            for number in Exits.of(rule).branches
        }

        def passes(near: Port, far: Port) -> bool:
            takes = any(switches[far.dpid].possible(branch_rule(far.number).key))
            sends = near in sending or switches[near.dpid].unread
            return sends and (takes or switches[far.dpid].unread)

        yield from (
            (hop, _edge(hop)) for hop in network.cables if passes(*hop) or passes(*hop.back)
        )
        yield from ((port, (port.dpid, None)) for port in sending if not network.cable_at(port))
        yield from ((dpid, (dpid, None)) for dpid in network.switches if switches[dpid].unread)


def _edge(hop: Hop) -> _Edge:
    return hop.src.dpid, hop.dst.dpid


class _Parts:
    """Which nodes some edges connect: a union-find."""

    def __init__(self, edges: Iterable[_Edge] = ()) -> None:
        self._above: dict[Hashable, Hashable] = {}
        for edge in edges:
            self.join(*edge)

    def join(self, one: Hashable, other: Hashable) -> bool:
        """Returns whether they were apart."""
        one, other = self._top(one), self._top(other)
        self._above[one] = other
        return one != other

    def _top(self, node: Hashable) -> Hashable:
        while (above := self._above.get(node, node)) != node:
            self._above[node] = self._above.get(above, above)
            node = above
        return node
