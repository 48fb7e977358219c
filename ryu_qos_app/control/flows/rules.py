"""A flow's own entries. They only label its packets with its LSP, so no move changes them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING

from ...dataplane import pipeline
from ...dataplane.entries import Placed, Rule
from ...dataplane.ingress import classifiers, fragment_rules, policer, queued
from ...dataplane.neighbours import neighbour_entries
from ..scheduler import Scheduler, Work
from ..services.status import Status
from ..switches.programmer import Barriers, Switches
from .flow import Binding, Entries, Flow

if TYPE_CHECKING:
    from ..lsp.lsp import Lsp


class Bundle:
    """Flows on one LSP that differ only in their ports. They share rules for fragments and ARP.

    Fragments pass the meter of the oldest. Where LSPs compete for a rule, the healthiest has it.
    """

    __slots__ = ("bindings", "oldest")

    def __init__(self, first: Binding) -> None:
        self.bindings = {first: None}
        self.oldest = first


class FlowRules:
    def __init__(self, scheduler: Scheduler, switches: Switches) -> None:
        self._scheduler = scheduler
        self._switches = switches

    def state(self, binding: Binding, barriers: Barriers | None = None) -> None:
        """Those of a flow's two bindings stand side by side, and the newer wins a clash."""
        binding.entries = Entries.STATED
        self._state_flow(binding.flow, barriers)
        bundles, key = binding.lsp.bundles, _bundle_key(binding)
        if (bundle := bundles.get(key)) is None:
            bundle = bundles[key] = Bundle(binding)
        bundle.bindings[binding] = None
        if binding.flow.id <= bundle.oldest.flow.id:
            bundle.oldest = binding
            self._state_bundle(bundle, barriers)

    def unstate(self, binding: Binding, barriers: Barriers | None = None) -> None:
        if binding.entries is Entries.WITHHELD:
            self.state(binding)
        if binding.entries is Entries.STATED:
            binding.entries = Entries.ABSENT
            self._leave_bundle(binding, barriers)
            self._state_flow(binding.flow, barriers)

    def relabel(self, binding: Binding, lsp: Lsp, barriers: Barriers) -> None:
        """Give the binding this LSP, or the same again, and its entries anew."""
        if stated := binding.entries is Entries.STATED:
            self._leave_bundle(binding, barriers)
        binding.lsp = lsp
        if stated:
            self.state(binding, barriers)

    def rank(self, lsp: Lsp, status: Status | None) -> Work[None]:
        if status and lsp.health != status.health:
            lsp.health = status.health
            bundles = (one for one in list(lsp.bundles.values()) if one.bindings)
            yield from self._scheduler.each(bundles, self._state_bundle, 0.5)

    def of(self, binding: Binding) -> Iterator[Hashable]:
        """The owners of its entries."""
        yield binding.flow
        yield binding.lsp.bundles.get(_bundle_key(binding))

    def rates(self, binding: Binding) -> dict[int, tuple[float, float]]:
        """For the switch at each end, the Mbit/s that it lets in and polices."""
        if not self._switches[binding.ends.src.dpid].rates.mbps:
            return {}
        return self._switches.rates(*self.of(binding))

    def _state_flow(self, flow: Flow, barriers: Barriers | None) -> None:
        entries: list[Placed] = []
        for binding in flow.bindings if self._switches.forward else ():
            entries += own_entries(binding) if binding.entries is Entries.STATED else ()
        self._switches.assign(flow, entries, barriers)

    def _leave_bundle(self, binding: Binding, barriers: Barriers | None) -> None:
        key = _bundle_key(binding)
        bundle = binding.lsp.bundles[key]
        del bundle.bindings[binding]
        if not bundle.bindings:
            del binding.lsp.bundles[key]
            self._switches.assign(bundle, (), barriers)
        elif bundle.oldest is binding:
            bundle.oldest = min(bundle.bindings, key=lambda one: one.flow.id)
            self._state_bundle(bundle, barriers)

    def _state_bundle(self, bundle: Bundle, barriers: Barriers | None = None) -> None:
        lsp = bundle.oldest.lsp
        entries = shared_entries(bundle.oldest) if self._switches.forward else ()
        self._switches.assign(bundle, entries, barriers, (lsp.health, lsp.id))


def _bundle_key(binding: Binding) -> Hashable:
    src, dst, proto, dscp, src_port, dst_port = binding.selector
    return binding.attachment, src, dst, proto, dscp, bool(src_port or dst_port)


def own_entries(binding: Binding) -> Iterator[Placed]:
    """On each switch, a classifier comes first."""
    if binding.attachment.stranded:
        return
    lsp, number, mbps = binding.lsp, binding.flow.id, binding.request.bandwidth_mbps
    actions = queued(lsp.fec.queue, binding.request.set_dscp)
    for back, selector in enumerate(binding.selectors):
        port, label = binding.ends.dst if back else binding.ends.src, pipeline.label(lsp.id, back)
        meter = pipeline.flow_meter(2 * number + back) if mbps else None
        for rule in classifiers(selector, port, label, actions, meter, number):
            yield port.dpid, rule
        if meter and mbps:
            yield port.dpid, policer(meter, mbps)


def shared_entries(binding: Binding) -> Iterator[Placed]:
    (hosts, *ports), fec = binding.ends, binding.lsp.fec
    protected = fec.constraints.protection != "none" and fec.src != fec.dst
    rules = {one.metadata: one for _, one in own_entries(binding) if isinstance(one, Rule)}
    for back, (selector, rule) in enumerate(zip(binding.selectors, rules.values())):
        src, dst, start, end = hosts[back], hosts[not back], ports[back], ports[not back]
        yield from ((start.dpid, one) for one in fragment_rules(selector, start, rule))
        if protected and src.version == dst.version:
            label = pipeline.label(binding.lsp.id, back)
            yield from neighbour_entries(src, dst, start, end, label, fec.queue)
