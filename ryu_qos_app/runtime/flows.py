"""Add, change, move and remove flows. Each is the same step: exchange one placement for another."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from ..control.book import Book
from ..control.flow import Flow, Placement
from ..control.health import Grade, Survey, Verdict
from ..control.records import flow_record
from ..control.request import FlowRequest
from ..network.elements import Path, dpid_text
from ..network.history import EventLog
from ..network.map import NetworkMap
from ..routing.refusal import Refusal
from . import green
from .installer import Installer, Setup
from .locator import Locator
from .searcher import Searcher
from .switches import CONFIRM_S

_ATTEMPTS = 20
_DISCOVERY_S = 3.0


class Flows:
    """Its methods wait until the work is done, or raise `Refusal` and leave all as it was."""

    def __init__(
        self,
        network: NetworkMap,
        book: Book,
        locator: Locator,
        searcher: Searcher,
        installer: Installer,
        events: EventLog,
    ) -> None:
        self.book = book
        self.unreviewed: set[int] = set()  # changed since the keeper last looked at them
        self._network = network
        self._locator = locator
        self._searcher = searcher
        self._installer = installer
        self._events = events
        self._survey = Survey(network)
        self._busy: set[int] = set()
        self._idle = green.Signal()

    def restore(self, flow: Flow) -> None:
        self.book.flows[flow.id] = flow
        self.book.hold(flow.id, flow.placement)
        self._installer.restore(flow.key, _setup(flow, flow.placement))

    def preview(self, request: FlowRequest) -> tuple[Placement, Verdict]:
        """What `add` would do, with nothing reserved or installed."""
        placement = self._place(0, request, exclusive=False)
        return placement, self.survey().verdict(placement.routing, placement.terms)

    def add(self, request: FlowRequest) -> Flow:
        started, flow_id = time.monotonic(), self.book.new_id()
        with self._reporting(request.name or f"{request.src} to {request.dst}"):
            try:
                flow = Flow(flow_id, self._admit(flow_id, request), time.time())
            except Refusal:
                self.book.return_id(flow_id)
                raise
            search_s = time.monotonic() - started
            self._exchange(flow, None, flow.placement)
        self.book.flows[flow.id] = flow
        self.announce(flow, "added", search_s=search_s, setup_s=time.monotonic() - started)
        return flow

    def update(self, key: int | str, changes: object) -> Flow:
        with self._reporting(str(key)), self.exclusive(self.book.find(key)) as flow:
            old = flow.placement
            request = old.request.patched(changes)
            if request.model_copy(update={"name": old.request.name}) == old.request:
                new = self.book.admit(flow.id, replace(old, request=request))
            else:
                new = self._admit(flow.id, request)
            self._exchange(flow, old, new)
            self.announce(flow, "updated")
        return flow

    def move(self, flow: Flow, placement: Placement, cause: str) -> None:
        """Re-route a flow that the caller holds exclusively."""
        # A full disk must not keep a flow on a broken path.
        self._exchange(flow, flow.placement, self.book.admit(flow.id, placement), durable=False)
        self.announce(flow, "rerouted", cause)

    def remove(self, key: int | str) -> None:
        def forget() -> None:
            del self.book.flows[flow.id]
            self.book.hold(flow.id)
            self._events.emit("flow.removed", flow.name, "as asked", flow=flow.id)

        with self.exclusive(self.book.find(key)) as flow:
            self._installer.remove(flow.key, _setup(flow, flow.placement), forget)

    def survey(self) -> Survey:
        """A look at the network as it is now, shared until it changes."""
        if self._survey.version != self._network.version:
            self._survey = Survey(self._network)
        return self._survey

    def is_busy(self, flow: Flow) -> bool:
        return flow.id in self._busy

    @contextmanager
    def exclusive(self, flow: Flow) -> Iterator[Flow]:
        """One change of a flow at a time."""
        if not self._idle.wait_for(lambda: flow.id not in self._busy, 6 * CONFIRM_S):
            raise Refusal("conflict", f"flow {flow.name!r} is still being changed")
        self.book.find(flow.id)
        self._busy.add(flow.id)
        try:
            yield flow
        finally:
            self._busy.discard(flow.id)
            self._idle.fire()

    def announce(self, flow: Flow, what: str, cause: str | None = None, **data: float) -> None:
        routing = flow.placement.routing
        reason = f"{flow.state} on {self._way(flow, routing.active)}"
        if routing.backup:
            reason += f", with backup {self._way(flow, routing.backup)}"
        self._events.emit(
            f"flow.{what}",
            flow.name,
            f"{cause}; now {reason}" if cause else reason,
            flow=flow.id,
            state=flow.state,
            active=[dpid_text(dpid) for dpid in flow.placement.dpids(routing.active)],
            **data,
        )

    def _way(self, flow: Flow, path: Path) -> str:
        return "–".join(map(self._network.inventory.switch_name, flow.placement.dpids(path)))

    def _place(self, flow_id: int, request: FlowRequest, *, exclusive: bool = True) -> Placement:
        selector = request.selector(*self._locator.addresses(request.src, request.dst))
        if exclusive:
            self.book.check(flow_id, request, selector)
        patience_ends = time.monotonic() + _DISCOVERY_S
        while True:
            src, dst = self._locator.find(selector[:2])
            discovering = self._network.discovering(time.monotonic())
            try:
                routing = self._searcher.route(flow_id, request, src, dst)
                if routing.backup is not None or not (discovering and request.fallback):
                    break
                if time.monotonic() > patience_ends:
                    break
            except Refusal as refusal:
                if not discovering:
                    raise
                if time.monotonic() > patience_ends:
                    detail = f"{refusal.detail} (some links are still being discovered)"
                    raise Refusal(refusal.code, detail, **refusal.extra) from None
            green.sleep(0.25)
        return Placement(request, selector, src, dst, routing)

    def _admit(self, flow_id: int, request: FlowRequest) -> Placement:
        """Search, then check the result against the network as it has become meanwhile."""
        refusal = Refusal("undecided", "the network kept changing during the search; try again")
        for _ in range(_ATTEMPTS):
            placement = self._place(flow_id, request)
            verdict = self.survey().verdict(placement.routing, placement.terms)
            if all(one.grade == Grade.GOOD for one in (verdict.active, verdict.backup) if one):
                try:
                    return self.book.admit(flow_id, placement)
                except Refusal as overtaken:
                    refusal = overtaken
        raise refusal

    def _exchange(
        self, flow: Flow, old: Placement | None, new: Placement, *, durable: bool = True
    ) -> None:
        """`new` has been admitted. Afterwards the flow holds one of the two."""
        before = _setup(flow, old) if old else Setup()
        try:
            self._installer.exchange(flow.key, before, _setup(flow, new), durable=durable)
        except Exception:
            self.book.hold(flow.id, *([old] if old else []))
            raise
        self.book.hold(flow.id, new)
        flow.placement = new
        if not old or new.routing is not old.routing:
            flow.state, flow.reason = self.survey().verdict(new.routing, new.terms)[:2]
        self.unreviewed.add(flow.id)

    @contextmanager
    def _reporting(self, subject: str) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            if refusal.code not in ("invalid", "not-found"):
                self._events.emit("flow.refused", subject, refusal.detail, code=refusal.code)
            raise


def _setup(flow: Flow, placement: Placement) -> Setup:
    record = partial(flow_record, flow, placement)
    return Setup(placement.tunnels, placement.entries(flow.id), record)
