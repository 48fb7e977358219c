"""Install traffic plans, whole or not at all, and keep them off paths that have failed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from ..control import plan as planning
from ..control.bandwidth import Bandwidth
from ..control.book import Book
from ..control.plan import Plan, Planned, Share
from ..control.records import plan_record
from ..control.request import PlanRequest
from ..control.tunnels import Tunnels
from ..dataplane.ingress import Selector
from ..dataplane.pipeline import PREFERRED_QUEUE
from ..network.elements import Address
from ..network.history import Event, EventLog
from ..network.map import NetworkMap
from ..routing.refusal import Refusal
from . import green
from .installer import Installer, Setup
from .locator import Locator
from .searcher import Searcher
from .switches import Switches


class Plans:
    def __init__(
        self,
        network: NetworkMap,
        book: Book,
        bandwidth: Bandwidth,
        tunnels: Tunnels,
        locator: Locator,
        searcher: Searcher,
        switches: Switches,
        installer: Installer,
        events: EventLog,
    ) -> None:
        self.installed: dict[int, Plan] = {}
        self._usable = partial(planning.usable, network)
        self._network = network
        self._book = book
        self._bandwidth = bandwidth
        self._tunnels = tunnels
        self._locator = locator
        self._searcher = searcher
        self._switches = switches
        self._installer = installer
        self._events = events
        self._states: dict[int, str] = {}
        self._one_at_a_time = green.Semaphore(1)
        self._stale = True
        self._wake = green.Signal()
        events.listen(self._notice)

    def restore(self, plan: Plan) -> None:
        """Until its links have been checked, a plan keeps all its paths."""
        self.installed[plan.id] = plan
        self._bandwidth.hold(plan.id, plan.needs)
        self._installer.restore(plan.key, _setup(plan, lambda demand, share: True))

    def start_following(self) -> None:
        green.repeat(self._follow)

    def addresses(self) -> Iterator[Address]:
        for plan in self.installed.values():
            for demand in plan.demands:
                yield from demand.selector[:2]

    def find(self, key: int | str) -> Plan:
        for plan in self.installed.values():
            if str(key) in (str(plan.id), plan.name):
                return plan
        raise Refusal("not-found", f"no plan has the id or name {str(key)[:200]!r}")

    def add(self, request: PlanRequest) -> Plan:
        with self._one_at_a_time:
            demands, plan_id = self._locate(request), self._book.new_id()
            self._check(request.name or f"plan-{plan_id}", demands)
            hops = (link.hop for _, link in self._network.links())
            free = {hop: self._bandwidth.free_bps(hop) for hop in hops}
            plan = self._searcher.compute(planning.compute, plan_id, request, demands, free)
            if not any(demand.shares for demand in plan.demands):
                reason = plan.demands[0].reason or "it asks for nothing"
                raise Refusal("infeasible", f"no demand can be carried; for the first, {reason}")
            plan = self._install(plan)
        self.installed[plan.id], self._states[plan.id] = plan, "active"
        self._announce("added", plan, f"{len(plan.demands)} demands on {len(plan.tunnels)} paths")
        self._look_again()
        return plan

    def remove(self, key: int | str) -> None:
        with self._one_at_a_time:
            self._remove(self.find(key))

    def remove_all(self) -> None:
        with self._one_at_a_time:
            for plan in list(self.installed.values()):
                self._remove(plan)

    def carrying(self, plan: Plan) -> Callable[[Planned, Share], bool]:
        """Tells which shares get through: their paths work, and no switch has refused them."""
        switches = self._switches
        if not switches.refusing:
            return self._usable
        if switches.refusal(plan.key):
            return lambda demand, share: False
        refused = {path for path, tunnel in plan.tunnels.items() if switches.refusal(tunnel)}
        return lambda demand, share: share.path not in refused and self._usable(demand, share)

    def _remove(self, plan: Plan) -> None:
        def forget() -> None:
            del self.installed[plan.id]
            self._states.pop(plan.id, None)
            self._bandwidth.hold(plan.id, {})
            self._announce("removed", plan, "as asked")

        self._installer.remove(plan.key, _setup(plan, self._usable), forget)

    def _locate(self, request: PlanRequest) -> list[Planned]:
        ends = [
            self._locator.addresses(self._host(one.src), self._host(one.dst), f"demands.{index}.")
            for index, one in enumerate(green.in_turns(request.demands))
        ]
        addresses = list({address for pair in ends for address in pair})
        ports = dict(zip(addresses, self._locator.find(addresses)))
        return [Planned(Selector(src, dst), ports[src], ports[dst]) for src, dst in ends]

    def _host(self, text: str) -> str:
        """A switch stands for its only host."""
        inventory = self._network.inventory
        if inventory.address(text) or (dpid := inventory.dpid(text)) is None:
            return text
        hosts = [h for h in self._network.hosts.by_mac.values() if h.port.dpid == dpid]
        addresses = inventory.hosts_on(dpid) or [h.addresses[0] for h in hosts if h.addresses]
        if len(addresses) != 1:
            raise Refusal("unknown-host", f"switch {text} has {len(addresses)} hosts; name one")
        return str(addresses[0])

    def _check(self, name: str, demands: list[Planned]) -> None:
        selectors = {demand.selector for demand in demands}
        for plan in self.installed.values():
            if plan.name == name:
                raise Refusal("conflict", f"a plan is named {name!r} already", plan=plan.id)
            for demand in plan.demands:
                if demand.selector in selectors:
                    src, dst = map(self._network.inventory.host_name, demand.selector[:2])
                    detail = f"plan {plan.name!r} has a demand from {src} to {dst} already"
                    raise Refusal("conflict", detail, plan=plan.id)

    def _install(self, plan: Plan) -> Plan:
        paths = {share.path for demand in plan.demands for share in demand.shares} - {()}
        shapes = ((PREFERRED_QUEUE, path, None) for path in paths)
        taken = (one.first_split + len(one.demands) for one in self.installed.values())
        self._bandwidth.check(plan.id, plan.needs)
        self._bandwidth.hold(plan.id, plan.needs)
        try:
            tunnels = {tunnel.active: tunnel for tunnel in self._tunnels.acquire_all(shapes)}
            plan = replace(plan, tunnels=tunnels, first_split=max(taken, default=0))
            self._installer.exchange(plan.key, Setup(), _setup(plan, self._usable))
        except Exception:
            self._bandwidth.hold(plan.id, {})
            raise
        return plan

    def _notice(self, event: Event) -> None:
        if event.topic in ("link", "host", "switch"):
            self._look_again()

    def _look_again(self) -> None:
        self._stale = True
        self._wake.fire()

    def _follow(self) -> None:
        self._wake.wait_for(lambda: self._stale)
        self._stale = False
        for plan in list(self.installed.values()):
            self._switches.assign(plan.key, plan.entries(self._usable))
            state = plan.state(self.carrying(plan))
            if self._states.get(plan.id, "active") != state:
                amount = {"active": "all", "degraded": "only some", "down": "none"}[state]
                self._announce(state, plan, f"{amount} of its paths can be used")
            self._states[plan.id] = state
        green.sleep(0.05)

    def _announce(self, what: str, plan: Plan, reason: str) -> None:
        self._events.emit(f"plan.{what}", plan.name, reason, plan=plan.id)


def _setup(plan: Plan, usable: Callable[[Planned, Share], bool]) -> Setup:
    return Setup(plan.tunnels.values(), plan.entries(usable), partial(plan_record, plan))
