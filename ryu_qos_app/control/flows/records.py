"""Flows and their LSPs in the store. A flow's record names its LSP, and outlasts its moves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from ...network.elements import read_address
from ...network.history import EventLog
from ...routing.transit import ANYWHERE, Transit
from ..journal import Ids, Journal
from ..messages import Record
from ..records import ends_record, read_ends
from ..requests import FlowRequest
from ..scheduler import Scheduler
from ..services.states import State
from ..services.status import Status
from .flow import NO_TIME, Binding, Ends, Flow, Proof, Seconds, minus, timed_as

if TYPE_CHECKING:
    from ..lsp.lsp import Lsp


@dataclass(eq=False)
class FlowRecords:
    scheduler: Scheduler
    events: EventLog
    journal: Journal
    ids: Ids

    def store(
        self, flow: Flow, binding: Binding | None, request: FlowRequest | None = None
    ) -> None:
        """Note that the flow has this binding, perhaps with another request; or that it is gone."""
        for one in flow.bindings:
            one.recorded = None
        if binding:
            binding.recorded = request = request or binding.request
            if not binding.lsp.stored:
                binding.lsp.stored = True
                self.ids.store()
                self.store_lsp(binding.lsp)
            now, lsp = self.scheduler.now, binding.lsp
            own = flow.seconds(now) if flow.track else NO_TIME
            offsets = minus(own, lsp.track.seconds(now))
            if not flow.track:  # its time starts here, as it would after a restart
                flow.offsets = offsets
            self.journal.note(flow.key, partial(flow_record, binding, request, lsp, offsets))
        else:
            self.journal.note(flow.key, None)

    def revert(self, flow: Flow) -> None:
        self.store(flow, flow.binding if flow.admitted else None)

    def store_lsp(self, lsp: Lsp) -> None:
        """One that no stored flow has been on needs no record."""
        if lsp.stored:
            route, tunnels = lsp.intent, lsp.current.tunnels or lsp.intent.drafts
            tally = self.tally(lsp.track.seconds(self.scheduler.now), lsp.track.status)
            times = {"time": tally, "own_time": lsp.own_time}
            closing = lsp.state is State.CLOSING
            self.journal.note(lsp.key, None if closing else lambda: route.record(tunnels) | times)

    def tally(self, seconds: Seconds, status: Status) -> Record:
        """Totals up to now, and the state whose time runs on."""
        return {"at": self.events.clock(), "seconds": rounded(seconds), "state": timed_as(status)}


def rounded(seconds: Seconds) -> list[float]:
    return [round(one, 3) for one in seconds]


def read_seconds(stored: Any) -> Seconds:
    if len(stored) != len(NO_TIME):
        raise ValueError(stored)
    return tuple(map(float, stored))


def read_flow(record: Record) -> tuple[Binding, Ends, Transit]:
    flow = Flow(int(record["id"]), record.get("created", 0.0))
    request = FlowRequest.model_validate(record["request"])
    addresses, src_port, dst_port = read_ends(record)
    src, dst = map(read_address, record.get("hosts") or (record["src"], record["dst"]))
    binding = Binding(
        flow, request, request.selector(*addresses[:2]), Proof(*record.get("proof", ()))
    )
    binding.recorded = request
    return binding, Ends((src, dst), src_port, dst_port), Transit.read(record.get("itinerary"))


def flow_record(
    binding: Binding, request: FlowRequest, lsp: Lsp, offsets: Seconds = NO_TIME
) -> Record:
    (hosts, *ports), transit = binding.ends, lsp.fec.constraints.transit
    return {
        "id": binding.flow.id,
        "created": binding.flow.created,
        "request": request.model_dump(exclude_none=True),
        **ends_record(binding.selector, *ports),
        **({} if hosts == binding.selector[:2] else {"hosts": list(map(str, hosts))}),
        **({} if transit == ANYWHERE else {"itinerary": transit}),
        "lsp": lsp.id,
        "proof": binding.proof,
        "offsets": rounded(offsets),
    }
