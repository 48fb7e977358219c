"""Add, change and remove flows. An order is answered once the switches and the store have it.

A flow's new binding stands beside its old one until then, so a refusal leaves the flow as it was.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

from ...network.history import EventLog
from ...routing.refusal import Refusal
from ..bandwidth.reservations import Reservations
from ..flows.announcer import Announcer
from ..flows.flow import Binding, Flow
from ..flows.records import FlowRecords
from ..flows.registry import Flows
from ..flows.rules import FlowRules
from ..journal import Ids, Journal
from ..links.condition import Grade
from ..lsp.preemption import Preemption
from ..lsp.registry import Lsps
from ..lsp.regrouping import class_of
from ..lsp.reporting import Description, Reporting
from ..requests import FlowRequest
from ..scheduler import Rank, Scheduler, Turns, Work
from ..searches import Searches, lane_of
from ..services.attempt import Attempt, Overtaken
from ..services.status import UNCONFIRMED
from ..switches.programmer import CONFIRM_S, Barriers, Switches
from .batch import Batch
from .binder import Binder
from .placement import Offer, Placement
from .previews import Previews

_POLL_S = 0.01


@dataclass
class FlowOrders:
    scheduler: Scheduler
    events: EventLog
    journal: Journal
    ids: Ids
    switches: Switches
    reservations: Reservations
    searches: Searches
    turns: Turns
    flows: Flows
    lsps: Lsps
    rules: FlowRules
    records: FlowRecords
    announcer: Announcer
    reporting: Reporting
    preemption: Preemption
    placement: Placement
    previews: Previews
    binder: Binder

    def add(self, request: FlowRequest, promise: str) -> Work[Flow]:
        flow = self._enrol()
        return self.turns.take([flow], self._bind(flow, request, promise))

    def add_all(self, requests: Sequence[FlowRequest]) -> Work[list[Flow | Exception]]:
        """The flow or the error for each. Their rules go out while the next are being searched."""
        batch, flows = Batch(self.scheduler), {}
        with self.turns.queueing() as join:
            for index in sorted(range(len(requests)), key=lambda one: -requests[one].priority):
                join(flow := self._enrol())
                flows[index] = flow
                batch.start(flow, self._prepare(flow, requests[index], batch))
                yield Rank.BULK
                # The next must see what this one reserves; but it need not wait for a silent host.
                while not (flow.wanted or flow in batch.errors) and (
                    search := self.searches.under_way(lane_of(requests[index].algorithm))
                ):
                    yield from search.wait()
                    yield Rank.BULK
            yield from self._conclude(batch)
        return [batch.errors.get(flows[index], flows[index]) for index in range(len(requests))]

    def change(self, key: int | str, changes: object, promise: str) -> Work[Flow]:
        flow = self.flows.find(key)
        return self.turns.take([flow], self._change(flow, key, changes, promise))

    def remove(self, key: int | str) -> Work[None]:
        yield from self.remove_all([key], all_or_none=True)

    def remove_all(
        self, keys: Sequence[int | str], all_or_none: bool
    ) -> Work[list[Flow | Refusal]]:
        """In one commit. Raises `Refusal` if that fails."""
        found: list[Flow | Refusal] = []
        for key in keys:
            try:
                found.append(self.flows.find(key))
            except Refusal as refusal:
                if all_or_none:
                    raise
                found.append(refusal.with_traceback(None))
        flows = dict.fromkeys(one for one in found if isinstance(one, Flow))
        removed = yield from self.turns.take(flows, self._remove(list(flows), all_or_none))
        return [_gone() if one in flows and one not in removed else one for one in found]

    def _enrol(self) -> Flow:
        flow = Flow(self.flows.new_id(), self.events.clock())
        self.flows.by_id[flow.id] = flow
        return flow

    def _conclude(self, batch: Batch) -> Work[None]:
        """One task waits for all the rules, which takes far less than a task for each flow."""
        yield from batch.gather()
        if not batch.ready:
            return
        storing, deadline = self._commit(list(batch.ready)), self.scheduler.now + CONFIRM_S
        refusals: dict[Flow, Refusal] = {}
        for flow, attempt in batch.ready.items():
            try:
                yield from self.switches.confirm(
                    attempt.barriers, self.rules.of(*flow.bindings), deadline
                )
            except Refusal as refusal:
                refusals[flow] = refusal
            yield from self.scheduler.spend(0.05)
        try:
            yield from storing
        except Refusal as refusal:
            refusals = dict.fromkeys(batch.ready, refusal)
        for flow, cause in refusals.items():
            batch.start(flow, self._recover(flow, cause))
        yield from batch.gather()
        describe = cache(self.reporting.describe)  # so its flows' events share their texts
        for flow, attempt in batch.ready.items():
            self._admit(flow, attempt, describe)
            yield from self.scheduler.spend(0.3)

    def _recover(self, flow: Flow, refusal: Refusal) -> Work[Attempt]:
        """A switch that has refused its rules may have room by now, so then it is tried alone."""
        assert flow.wanted
        request = flow.wanted.request
        yield from self._undo(flow)
        if refusal.code == "switch-error":
            return (yield from self._prepare(flow, request, None))
        self._report(_subject(request), refusal)
        self.flows.forget(flow)
        raise refusal.with_traceback(None)

    # Adding and changing

    def _change(self, flow: Flow, key: int | str, changes: object, promise: str) -> Work[Flow]:
        if not flow.admitted:
            raise _gone()
        old = flow.binding.request
        request = old.patched(changes)
        if not request.routes_as(old):
            return (yield from self._bind(flow, request, promise, str(key)))
        try:
            yield from self._amend(flow, request)
        except Refusal as refusal:
            self._report(str(key), refusal)
            raise
        self._announce_change(flow)
        return flow

    def _amend(self, flow: Flow, request: FlowRequest) -> Work[None]:
        """For a change that its paths have no part in, and so even a flow that is down can have."""
        binding, names = flow.binding, {flow.name, flow.name_in(request)}
        self.flows.check(flow, request, binding.selector)
        self.flows.by_name.update(dict.fromkeys(names, flow))
        try:
            self.records.store(flow, binding, request)
            yield from self.journal.commit(partial(self.records.revert, flow))
            binding.request = request
        finally:
            for name in names - {flow.name}:
                del self.flows.by_name[name]
        if class_of(binding) != binding.lsp.fec:
            self.lsps.part(binding.lsp, [binding])

    def _bind(self, flow: Flow, request: FlowRequest, promise: str, key: str = "") -> Work[Flow]:
        attempt = yield from self._prepare(flow, request, None, promise, key)
        if flow.admitted:
            release = self.binder.adopt(flow)
            self._announce_change(flow)
            yield from release
        else:
            self._admit(flow, attempt, self.reporting.describe)
        return flow

    def _admit(self, flow: Flow, attempt: Attempt, describe: Callable[..., Description]) -> None:
        self.binder.adopt(flow)
        search_s, setup_s = attempt.found - attempt.began, self.scheduler.now - attempt.began
        words, data = describe(flow.binding.lsp.intent, flow.status.state)
        self.announcer.announce([flow], "added", words, **data, search_s=search_s, setup_s=setup_s)

    def _prepare(
        self,
        flow: Flow,
        request: FlowRequest,
        batch: Batch | None,
        promise: str = "",
        key: str = "",
    ) -> Work[Attempt]:
        """Until the switches and the store have its wanted binding; for a batch, only stated."""
        attempt = Attempt(self.scheduler, self.switches)
        while True:
            try:
                yield from self._try(flow, request, attempt, batch, promise)
                return attempt
            except Exception as error:
                attempt.set_back(error)
            yield from self._undo(flow)
            if not attempt.goes_on:
                self._report(key or _subject(request), attempt.failure)
                if not flow.admitted:
                    self.flows.forget(flow, unused=not attempt.found)
                raise attempt.failure
            if batch:
                batch.look_again()

    def _try(
        self,
        flow: Flow,
        request: FlowRequest,
        attempt: Attempt,
        batch: Batch | None,
        promise: str,
    ) -> Work[None]:
        binding = yield from self._place(flow, request, attempt, batch, promise)
        contested, storing = binding.lsp.current.needs is None, None
        if batch is None:
            if not (contested or flow.admitted):
                storing = self._commit([flow])  # the disk works while the switches do
            yield from self.scheduler.next_step()  # an easy search took part of this one
            attempt.found = self.scheduler.now
        yield from self._await_lsp(binding, attempt)
        if contested:
            # This comes late, and tries the store first, so that a refusal displaces nobody.
            self.ids.store()
            yield from self.journal.commit()
            yield from self.preemption.take(binding.lsp, binding.lsp.current)
        self._watch(binding)
        attempt.barriers = barriers = Barriers()
        self.rules.state(binding, barriers)
        self.lsps.note_traffic(binding.lsp)
        if batch is None:
            yield from attempt.confirm(barriers, self.rules.of(binding))
            yield from storing or self._commit([flow])

    def _place(
        self,
        flow: Flow,
        request: FlowRequest,
        attempt: Attempt,
        batch: Batch | None,
        promise: str,
    ) -> Work[Binding]:
        """Find it an LSP, and reserve its bandwidth there."""
        selector, began = self.placement.selector(request), self.scheduler.steps
        self.flows.check(flow, request, selector)
        owner = (yield from self._isolate(flow.binding, request)) if flow.admitted else None
        try:
            offer = yield from self.placement.find(request, selector, owner, batch)
        except Refusal:
            yield from attempt.await_silent()
            raise
        if self.scheduler.steps != began:
            self.flows.check(flow, request, selector)
        if not self.placement.still_holds(offer) or (
            owner and not self._is_alone(flow.binding, owner)
        ):
            raise Overtaken
        if promise:
            offer = self.previews.hold_to(promise, offer)
        binding = Binding(flow, request, selector, offer.proof)
        if offer.lsp:
            self.binder.want(binding, offer.ends, offer.lsp)
        else:
            self._set_up(binding, offer)
        attempt.found = self.scheduler.now
        self.scheduler.charge(2)
        return binding

    def _set_up(self, binding: Binding, offer: Offer) -> None:
        route, demand = offer.route, offer.demand
        if not (contested := self.preemption.is_needed(demand, route)):
            route.displaces = ()
            try:
                self.reservations.check(demand.owner, route.needs(demand.bps))
            except Refusal as taken:
                raise Overtaken from taken
        lsp = self.lsps.set_up(route, demand.owner)
        if contested:
            lsp.current.needs = None
        self.binder.want(binding, offer.ends, lsp)
        if contested:
            self.preemption.earmark(lsp, route)

    def _isolate(self, binding: Binding, request: FlowRequest) -> Work[Hashable]:
        """Where there is no room for its old and its new reservation, it needs an LSP of its own.

        The new LSP can then share that one's reservations. Returns their owner, in that case.
        """
        if not self.placement.needs_own_share(binding, request):
            return None
        deadline = self.scheduler.now + CONFIRM_S
        while not self._is_alone(binding, binding.lsp.owner):
            if self.scheduler.now >= deadline:
                return None
            if len(binding.lsp.bindings) > 1 and [binding] not in binding.lsp.partings:
                self.lsps.part(binding.lsp, [binding])
            yield self.scheduler.now + _POLL_S
        return binding.lsp.owner

    def _is_alone(self, binding: Binding, owner: Hashable) -> bool:
        lsp = binding.lsp
        return lsp.owner == owner and len(lsp.bindings) == 1 and not self.lsps.is_private(lsp)

    def _await_lsp(self, binding: Binding, attempt: Attempt) -> Work[None]:
        lsp = binding.lsp
        barriers, owners = lsp.current.barriers, lsp.owners(lsp.current)
        if self.switches.refusing:
            barriers = dict(barriers)
            for owner in owners:
                self.switches.expect(owner, barriers)
        return attempt.confirm(barriers, owners, watch=partial(self._watch, binding, listen=True))

    def _watch(self, binding: Binding, *, listen: bool = False) -> None:
        """It is not put on an LSP that has died meanwhile."""
        lsp = binding.lsp
        if listen:
            self.scheduler.listen(lsp)
        dead = lsp.status is not UNCONFIRMED and lsp.status.active.grade == Grade.DEAD
        if dead and not any(self.switches.refusals(lsp.owners(lsp.current))):
            raise Overtaken

    def _commit(self, flows: Sequence[Flow]) -> Work[None]:
        for flow in flows:
            self.records.store(flow, flow.wanted)
        self.ids.store()
        return self.journal.commit(lambda: list(map(self.records.revert, flows)))

    def _undo(self, flow: Flow) -> Work[None]:
        if not (wanted := flow.wanted):
            return
        if stored := wanted.recorded:
            self.records.revert(flow)
        if wanted.lsp.current.needs is None:
            self.preemption.withdraw(wanted.lsp)
        yield from self.binder.abandon(flow)
        if stored:
            with suppress(Refusal):  # the journal then keeps trying
                yield from self.journal.commit()

    # Removing

    def _remove(self, asked: list[Flow], all_or_none: bool) -> Work[set[Flow]]:
        flows, barriers = [one for one in asked if one.admitted], Barriers()
        if all_or_none and len(flows) < len(asked):
            raise _gone()
        for flow in flows:
            self.records.store(flow, None)
        if flows:
            yield from self.journal.commit(lambda: list(map(self.records.revert, flows)))
        for flow in flows:
            state, seconds = flow.status.state, flow.time_in_state_s(self.scheduler.now)
            self.binder.remove(flow, barriers)
            self.announcer.announce(
                [flow], "removed", "as asked", state=state, time_in_state_s=seconds
            )
            yield from self.scheduler.spend()
        yield from self.binder.release([one.binding for one in flows], barriers)
        return set(flows)

    def _announce_change(self, flow: Flow) -> None:
        words, data = self.reporting.describe(flow.binding.lsp.intent, flow.status.state)
        self.announcer.announce([flow], "updated", words, **data)

    def _report(self, subject: str, error: BaseException) -> None:
        if isinstance(error, Refusal) and error.code != "invalid":
            self.events.emit("flow.refused", subject, error.detail, code=error.code)


def _subject(request: FlowRequest) -> str:
    return request.name or f"{request.src} to {request.dst}"


def _gone() -> Refusal:
    return Refusal("not-found", "the flow was removed")
