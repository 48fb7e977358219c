"""Turn stored records into flows, LSPs and plans, which state their entries at once.

In format 1 there are no LSPs, and each flow's record has its own paths. Flows on the same paths are
then put on one LSP, and all are stored anew.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any

from .admission.binder import Binder
from .directory import Directory
from .flows.flow import NO_TIME, Flow, Proof
from .flows.records import FlowRecords, read_flow, read_seconds
from .flows.registry import Flows
from .flows.rules import FlowRules
from .journal import Ids, Journal
from .lsp.lsp import Lsp
from .lsp.registry import Lsps
from .lsp.route import ForwardingClass, Route
from .lsp.timekeeping import Timekeeping
from .messages import Record, RecordKey
from .plans.plan import Allocation, Plan
from .plans.policy import PlanPolicy
from .records import reading
from .services.installer import Installer
from .services.registry import Services
from .services.service import Service
from .services.states import State
from .switches.programmer import Switches

KINDS = ("lsp", "plan", "flow")


@dataclass
class Restorer:
    journal: Journal
    ids: Ids
    switches: Switches
    services: Services
    installer: Installer
    flows: Flows
    plans: Directory[Plan]
    plan_policy: PlanPolicy
    lsps: Lsps
    rules: FlowRules
    records: FlowRecords
    binder: Binder
    timekeeping: Timekeeping
    _routes: dict[RecordKey, Record] = field(default_factory=dict)
    _converted: dict[Hashable, Lsp] = field(default_factory=dict)  # from format 1, by their paths

    def apply(self, changes: Mapping[RecordKey, Record | None]) -> Iterator[None]:
        """Take in all records, or some commits, one record at a time. Raises `DamagedRecord`."""
        keys = [key for key in changes if key[0] in KINDS]
        keys.sort(key=lambda key: (KINDS.index(key[0]), len(key[1]), key[1]))
        # What leaves goes first, since what comes may take the same paths under another tag.
        for key in reversed(keys) if self.services.by_key or self._routes else ():
            with reading(key):
                self._drop(key)
            yield
        for key in keys:
            if record := changes[key]:
                with reading(key):
                    self._add(key, record)
                yield

    def finish(self) -> None:
        """Call this once nobody else writes to the store."""
        self.flows.by_id = dict(sorted(self.flows.by_id.items()))
        self.plans.by_id = dict(sorted(self.plans.by_id.items()))
        self.timekeeping.resume(self._routes)
        for key in self._routes.keys() - self.services.by_key.keys():
            self.journal.note(key, None)
        for flow in [one for one in self.flows.by_id.values() if not one.binding.lsp.stored]:
            self.records.store(flow, flow.binding)
        self._routes, self._converted = {}, {}

    def _add(self, key: RecordKey, record: Record) -> None:
        if key[0] == "flow":
            self._add_flow(record)
        elif key[0] == "plan":
            self._add_plan(record)
        else:
            self._routes[key], self.ids.lsp = record, max(self.ids.lsp, int(key[1]))
            if isinstance(lsp := self.services.by_key.get(key), Lsp):
                self._install(lsp, Route.read(lsp.fec, record))

    def _add_flow(self, record: Record) -> None:
        binding, ends, transit = read_flow(record)
        flow = binding.flow
        fec = ForwardingClass.of(binding.request, ends.src.dpid, ends.dst.dpid, transit)
        if "lsp" in record:
            lsp = self._stored_lsp(int(record["lsp"]), fec)
        else:
            lsp = self._converted_lsp(route := Route.read(fec, record))
            binding.proof = Proof(route.footprint.digest, *route.routing[2:4])
        self.flows.by_id[flow.id] = flow
        self.binder.want(binding, ends, lsp)
        self.rules.state(binding)
        self.binder.adopt(flow)
        flow.offsets = read_seconds(record.get("offsets", NO_TIME))
        if fec != lsp.fec:
            self.lsps.part(lsp, [binding])

    def _stored_lsp(self, number: int, fec: ForwardingClass) -> Lsp:
        if not isinstance(lsp := self.services.by_key.get(key := ("lsp", str(number))), Lsp):
            with reading(key):
                lsp = self._enrol(number, Route.read(fec, self._routes[key]))
            lsp.stored = True
        return lsp

    def _converted_lsp(self, route: Route) -> Lsp:
        lsp = self._converted.get(
            key := (route.fec, route.routing.ways, route.labels, route.displaced_by)
        )
        if not (lsp and lsp.bindings):
            lsp = self._converted[key] = self._enrol(self.lsps.new_id(route.fec), route)
        return lsp

    def _enrol(self, number: int, route: Route) -> Lsp:
        self._install(lsp := self.lsps.enrol(number, route, State.STORED), route)
        return lsp

    def _add_plan(self, record: Record) -> None:
        allocation, policy = Allocation.read(record), self.plan_policy
        plan = Plan(int(record["id"]), record.get("created", 0.0), allocation.request, State.STORED)
        self.plans.by_id[plan.id] = self.plans.by_name[plan.name] = plan
        policy.next_split = max(policy.next_split, allocation.first_split + len(allocation.demands))
        self._install(plan, allocation)

    def _install(self, service: Service[Any], intent: Route | Allocation) -> None:
        service.current = self.installer.reserve(service, intent, check=False)
        service.current.chosen = inf
        self.installer.install_at_once(service)
        self.services.file(service)

    def _drop(self, key: RecordKey) -> None:
        self._routes.pop(key, None)
        if key[0] == "flow" and (flow := self.flows.by_id.get(int(key[1]))):
            self._drop_flow(flow)
        elif service := self.services.by_key.get(key):
            self.installer.discard(service)
            if isinstance(service, Plan):
                del self.plans.by_id[service.id], self.plans.by_name[service.name]
                self.services.drop(service)

    def _drop_flow(self, flow: Flow) -> None:
        self.switches.abandon(flow)
        self.binder.remove(flow, {})
        self.lsps.unbind(lsp := flow.binding.lsp, flow.binding)
        if not lsp.bindings:
            self.installer.discard(lsp)
            self.services.drop(lsp)
            self.lsps.forget(lsp)
