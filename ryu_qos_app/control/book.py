"""The admitted flows, and what each one holds: a name, its packets, and bandwidth."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ..dataplane.ingress import Selector
from ..network.elements import Address, Hop, Port
from ..routing.refusal import Refusal
from ..routing.terms import to_bps
from .bandwidth import Bandwidth
from .flow import Flow, Placement, default_name
from .request import FlowRequest
from .tunnels import Tunnels


class _Claim(NamedTuple):
    """What no two flows may share."""

    name: str
    selectors: tuple[Selector, ...]  # the first is the request's own


class Book:
    """A flow that is being moved holds its old placement and its new one at once."""

    def __init__(self, bandwidth: Bandwidth, tunnels: Tunnels) -> None:
        self.flows: dict[int, Flow] = {}
        self.last_id = 0
        self._bandwidth = bandwidth
        self._tunnels = tunnels
        self._held: dict[int, tuple[Placement, ...]] = {}
        self._names: dict[str, int] = {}
        self._selectors: dict[Selector, int] = {}
        self._as_written: dict[tuple[Address, Address], dict[int, set[Selector]]] = {}
        self._crossing: dict[Port, set[int]] = defaultdict(set)
        self._ending: dict[Address, set[int]] = defaultdict(set)

    def new_id(self) -> int:
        self.last_id += 1
        while default_name(self.last_id) in self._names:
            self.last_id += 1
        return self.last_id

    def return_id(self, unused: int) -> None:
        """So that a refusal leaves no gap, unless a later id is out already."""
        if self.last_id == unused:
            self.last_id -= 1

    def find(self, key: int | str) -> Flow:
        """The flow with this id or name."""
        text = str(key)
        is_id = text.isascii() and text.isdigit() and len(text) < 20
        flow = self.flows.get(int(text) if is_id else self._names.get(text, 0))
        if flow is None:
            raise Refusal("not-found", f"no flow has the id or name {text[:200]!r}")
        return flow

    def crossing(self, ports: Iterable[Port]) -> set[int]:
        """The ids of the flows with a path that leaves by one of `ports`."""
        return set().union(*(self._crossing.get(port, ()) for port in ports))

    def ending_at(self, address: Address) -> set[int]:
        return self._ending.get(address, set())

    def addresses(self) -> list[Address]:
        return [address for address, ids in self._ending.items() if ids]

    def check(self, flow_id: int, request: FlowRequest, selector: Selector) -> None:
        """Refuse a request whose name or packets are another flow's."""
        name = request.name or default_name(flow_id)
        if self._names.get(name, flow_id) != flow_id:
            raise Refusal("conflict", f"a flow is named {name!r} already", flow=self._names[name])
        for one in (selector, selector.back) if request.bidirectional else (selector,):
            if (other := self._selectors.get(one, flow_id)) != flow_id:
                raise self._conflict(other, "carries these packets already")
        for shape, selectors in self._as_written.get(selector[:2], {}).items():
            if shape | selector.shape not in (shape, selector.shape):
                for one in selectors:
                    if one.overlaps(selector) and self._selectors[one] != flow_id:
                        clash = "matches some of these packets, and neither match is the narrower"
                        raise self._conflict(self._selectors[one], clash)

    def admit(self, flow_id: int, placement: Placement) -> Placement:
        """Hold `placement` beside what the flow has, and give it tunnels; or change nothing."""
        self.check(flow_id, placement.request, placement.selector)
        held = self._held.get(flow_id, ())
        self._bandwidth.check(flow_id, _needs((*held, placement)))
        ways = (routing for _, _, routing in placement.directions if routing.active)
        tunnels = self._tunnels.acquire_all((placement.queue, *way[:2]) for way in ways)
        placement = replace(placement, tunnels=tunnels)
        self.hold(flow_id, *held, placement)
        return placement

    def hold(self, flow_id: int, *placements: Placement) -> None:
        """Make these placements all that the flow holds. Tunnels outlive this, to drain."""
        before = self._held.pop(flow_id, ())
        if placements:
            self._held[flow_id] = placements
        had, has = _exits(before), _exits(placements)
        for port in had - has:
            self._crossing[port].discard(flow_id)
        for port in has - had:
            self._crossing[port].add(flow_id)
        claimed, claims = _claims(flow_id, before), _claims(flow_id, placements)
        if claims != claimed:
            for claim in claimed:
                self._unindex(flow_id, claim)
            for claim in claims:
                self._index(flow_id, claim)
        self._bandwidth.hold(flow_id, _needs(placements))

    def _index(self, flow_id: int, claim: _Claim) -> None:
        selector = claim.selectors[0]
        self._names[claim.name] = flow_id
        self._selectors.update(dict.fromkeys(claim.selectors, flow_id))
        shapes = self._as_written.setdefault(selector[:2], {})
        shapes.setdefault(selector.shape, set()).add(selector)
        for address in selector[:2]:
            self._ending[address].add(flow_id)

    def _unindex(self, flow_id: int, claim: _Claim) -> None:
        selector = claim.selectors[0]
        self._names.pop(claim.name, None)
        for one in claim.selectors:
            self._selectors.pop(one, None)
        self._as_written[selector[:2]][selector.shape].discard(selector)
        for address in selector[:2]:
            self._ending[address].discard(flow_id)

    def _conflict(self, other: int, what: str) -> Refusal:
        name = self._held[other][0].request.name or default_name(other)
        return Refusal("conflict", f"flow {name!r} {what}", flow=other)


def _claims(flow_id: int, placements: Iterable[Placement]) -> list[_Claim]:
    claims: list[_Claim] = []
    for placement in placements:
        name = placement.request.name or default_name(flow_id)
        claim = _Claim(name, tuple(selector for selector, _, _ in placement.directions))
        if claim not in claims:
            claims.append(claim)
    return claims


def _exits(placements: Iterable[Placement]) -> set[Port]:
    return {hop.src for one in placements for path in one.routing.paths for hop in path}


def _needs(placements: Iterable[Placement]) -> dict[Hop, int]:
    """A flow's packets take one placement at a time, so a shared link counts once."""
    needs: dict[Hop, int] = {}
    for placement in placements:
        if mbps := placement.request.bandwidth_mbps:
            for _, _, routing in placement.directions:
                for hop in (hop for path in routing.paths for hop in path):
                    needs[hop] = max(needs.get(hop, 0), to_bps(mbps))
    return needs
