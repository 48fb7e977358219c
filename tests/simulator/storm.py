"""Random orders and faults on a stage, which is checked after each step and once it is quiet."""

from __future__ import annotations

import random
from itertools import count

from ryu_qos_app.control.messages import Order
from ryu_qos_app.network.elements import dpid_text
from ryu_qos_app.routing.refusal import Refusal
from tests.dataplane.fabric import Fabric

from .always import Always
from .at_rest import AtRest
from .stage import Stage

# A slow cable is far outside the bound, and any path without one is far inside. The tight
# bounds lie between the delays that paths can have, and so part the flows of an LSP.
BOUND_MS, SLOW_MS, CAPACITY_MBPS = 30, 70, 10
TIGHT_MS, NOISE_MS = (4.5, 7.5), 0.3
WEIGHTS = {
    "request": 12,
    "sibling": 14,
    "batch": 2,
    "change": 10,
    "remove": 10,
    "remove_some": 2,
    "plan": 3,
    "drain": 2,
    "cut": 10,
    "dig": 2,
    "silence": 4,
    "slow": 8,
    "disconnect": 5,
    "stall": 4,
    "refuse": 4,
    "reboot": 1,
    "edit": 2,
    "fill_disk": 3,
    "restart": 2,
}
# These pass probes of links, so they need a stage on which LSPs are checked.
HIDDEN = {"filter": 3, "shrink": 2, "stray": 3}


class Storm:
    """`weights` say how often each kind of event comes, and all flows have the `fixed` fields."""

    def __init__(
        self, seed: int, fabric: Fabric | None = None, weights: dict = WEIGHTS, **fixed
    ) -> None:
        self._weights, self._fixed = weights, fixed
        self.rng = random.Random(seed)
        self.stage = stage = Stage(
            fabric or Fabric.random(self.rng),
            seed,
            CAPACITY_MBPS,
            0.5,
            checked=not HIDDEN.keys().isdisjoint(weights),
        )
        self.world, self.hosts = stage.world, stage.fabric.hosts
        self._always, self._at_rest = Always(stage, CAPACITY_MBPS), AtRest(stage)
        self.digest, self.states = self._always.digest, self._at_rest.states
        self.regroupings = self._always.regroupings
        self._numbers = count(1)
        self._names = []  # of all that may exist
        self._orders = set()
        for cable in stage.fabric.cables:
            self.world.delay_ms[cable] = self.rng.choice([1.0, 2.0, 3.0])
        stage.after_reply = self._note_reply
        stage.run(2)

    def run(self, events: int, between_checks: int = 25) -> Storm:
        for number in range(1, events + 1):
            (kind,) = self.rng.choices(list(self._weights), self._weights.values())
            self.stage.noise_ms = NOISE_MS
            getattr(self, f"_{kind}")()
            self.stage.run(self.rng.choice([0, 0, 0.002, 0.004, 0.02, 0.3, 1]))
            if number % between_checks == 0:
                self._pause()
        return self

    def _pause(self) -> None:
        stage, at_rest = self.stage, self._at_rest
        if stage.checked:
            at_rest.send_on_every_flow()
        at_rest.settle()
        assert self._orders <= stage.outcomes.keys(), "an order was never answered"
        self._orders.clear(), stage.outcomes.clear()
        self._names = [
            *(("flow", one.name) for one in stage.control.flows.admitted()),
            *(("plan", one.name) for one in stage.control.plans.admitted()),
        ]
        at_rest.check()
        at_rest.check_that_a_lost_connection_harms_nothing(self._any_switch())

    def _any_switch(self) -> int:
        return self.rng.choice(list(self.world.entries))

    def _note_reply(self, order, outcome) -> None:
        if (order.verb, order.kind) == ("remove", "batch"):
            answers = outcome if isinstance(outcome, list) else [outcome] * len(order.body.flows)
            for name, answer in zip(order.body.flows, answers):
                self._note_reply(Order("remove", "flow", name), answer)
            return
        if order.kind == "batch":
            for request, answer in zip(order.body, outcome):
                assert isinstance(answer, Refusal) or answer.name == request.name
                self._note_reply(Order("add", "flow", body=request), answer)
            assert len(outcome) == len(order.body)
            return
        self._always.note_reply(order, outcome)
        if (order.verb, isinstance(outcome, Refusal)) in (("remove", False), ("add", True)):
            name = order.key or order.body.name
            self._names = [one for one in self._names if one[1] != name]

    # Orders. `max_jitter_ms` only numbers a flow's versions.

    def _request(self) -> None:
        self._submit("add", "flow", **self._new_flow())

    def _sibling(self) -> None:
        """A flow that could share the LSP of another, but has its own bound and rate."""
        asked = self._new_flow()
        if flows := self.stage.control.flows.admitted():
            other = self.rng.choice(flows).binding.request
            own = {key: asked[key] for key in ("name", "match", "max_delay_ms", "max_jitter_ms")}
            mbps = other.bandwidth_mbps and self.rng.choice([1, 1, 3])
            asked = {**other.model_dump(), **own, "bandwidth_mbps": mbps, **self._fixed}
        self._submit("add", "flow", **asked)

    def _batch(self) -> None:
        flows = [self._new_flow() for _ in range(self.rng.randint(1, 4))]
        if len(flows) == 4:  # all ask the same, so the last two may need no search
            flows = [{**flows[0], "name": one["name"], "match": one["match"]} for one in flows]
        self._orders.add(self.stage.submit_batch(flows))

    def _new_flow(self) -> dict:
        src, dst = self.rng.sample(self.hosts, 2)
        self._names.append(("flow", f"f{(number := next(self._numbers))}"))
        ends = {"src": src.ip, "dst": dst.ip, "bidirectional": self.rng.random() < 0.8}
        match = {"proto": "udp", "src_port": 4000, "dst_port": 10_000 + number % 50_000}
        return {"name": f"f{number}", "match": match, **ends, **self._terms()}

    def _change(self) -> None:
        if flows := [name for kind, name in self._names if kind == "flow"]:
            fields = self._terms()
            if self.rng.random() < 0.5:
                one = self.rng.choice(["max_delay_ms", "bandwidth_mbps", "priority", "revert"])
                moving = ("max_jitter_ms",) * (one not in ("priority", "revert"))
                fields = {key: fields[key] for key in (one, *moving)}
            self._submit("change", "flow", self.rng.choice(flows), **fields)

    def _remove(self) -> None:
        for _ in range(len(self._names) // 6):
            kind, name = self.rng.choice(self._names)
            self._always.note_removal(name)
            self._submit("remove", kind, name)

    def _remove_some(self) -> None:
        flows = [name for kind, name in self._names if kind == "flow"]
        names = self.rng.sample(flows, len(flows) // 4)
        for name in names:
            self._always.note_removal(name)
        self._orders.add(self.stage.submit_removal(names))

    def _plan(self) -> None:
        pairs = [self.rng.sample(self.hosts[:-1], 2) for _ in range(2)]
        demands = [{"src": a.ip, "dst": b.ip, "mbps": self.rng.choice([1, 6])} for a, b in pairs]
        self._names.append(("plan", name := f"p{next(self._numbers)}"))
        self._submit("add", "plan", name=name, demands=demands, max_delay_ms=BOUND_MS)

    def _drain(self) -> None:
        drained = [hop for hop, cable in self.stage.network.cables.items() if cable.drained]
        dpid, number = self.rng.choice(drained or self.stage.fabric.cables).src
        self._submit("return" if drained else "drain", "link", src=dpid_text(dpid), src_port=number)

    def _terms(self) -> dict:
        return {
            "max_delay_ms": self.rng.choice([None, BOUND_MS, BOUND_MS, BOUND_MS, *TIGHT_MS]),
            "max_jitter_ms": next(self._numbers),
            "bandwidth_mbps": self.rng.choice([None, 1, 4, 4]),
            "protection": (protection := self.rng.choice(["link", "link", "node", "none"])),
            "fallback": (fallback := self.rng.random() < 0.6),
            "bounded_failover": not fallback and protection != "none" and self.rng.random() < 0.5,
            "revert": self.rng.random() < 0.8,
            "priority": self.rng.choice([1, 3, 3, 6]),
            "backup_bandwidth": self.rng.choice(["dedicated", "shared"]),
            "avoid": [self._any_place()] if self.rng.random() < 0.15 else None,
            "via": [dpid_text(self._any_switch())] if self.rng.random() < 0.15 else None,
            **self._fixed,
        }

    def _any_place(self):
        cable = [dpid_text(end.dpid) for end in self.rng.choice(self.stage.fabric.cables)]
        return self.rng.choice([cable, cable[0]])

    def _submit(self, *arguments, **fields) -> None:
        self._orders.add(self.stage.submit(*arguments, **fields))

    # Faults

    def _toggle(self, members: set, candidates, most: int = 2):
        """Mend one of `members`, or add one. Returns it."""
        if self.rng.random() < len(members) / most:
            members.remove(chosen := self.rng.choice(sorted(members)))
        else:
            members.add(chosen := self.rng.choice(list(candidates)))
        return chosen

    def _cut(self) -> None:
        cable = self._toggle(self.world.cut, self.stage.fabric.cables)
        self.stage.set_carrier(cable, cable not in self.world.cut)

    def _dig(self) -> None:
        """Mend every cut, or cut all the paths of the oldest flow at once."""
        flows, cables = self.stage.control.flows.admitted(), self.stage.fabric.cables
        firsts = [
            path[0] for one in flows[:1] for path in one.binding.lsp.intent.routing.paths if path
        ]
        mended = sorted(self.world.cut)
        for cable in mended or [one for one in cables if one in firsts or one.back in firsts]:
            self.stage.set_carrier(cable, bool(mended))

    def _silence(self) -> None:
        self._toggle(self.world.silent, self.stage.fabric.cables, 1)

    def _filter(self) -> None:
        self._toggle(self.world.filtering, self.stage.fabric.cables)

    def _shrink(self) -> None:
        narrow = {cable for cable, mtu in self.world.mtu.items() if mtu < 1500}
        cable = self._toggle(narrow, self.stage.fabric.cables)
        self.world.mtu[cable] = 600 if cable in narrow else 1500

    def _stray(self) -> None:
        """A rule for every flow's port, since one flow's loss among many is not seen."""
        self._toggle(self.world.stray, ((dpid, 4000) for dpid in self.world.entries), 1)

    def _slow(self) -> None:
        slow = {cable for cable, delay_ms in self.world.delay_ms.items() if delay_ms == SLOW_MS}
        cable = self._toggle(slow, self.stage.fabric.cables)
        self.world.delay_ms[cable] = SLOW_MS if cable in slow else 2.0

    def _disconnect(self) -> None:
        self.stage.hang_up(self._toggle(self.stage.offline, self.world.entries))

    def _stall(self) -> None:
        self._toggle(self.stage.stalled, self.world.entries, 1)

    def _refuse(self) -> None:
        self._toggle(self.world.refusing, self.world.entries, 1)

    def _reboot(self) -> None:
        self.stage.reboot(self._any_switch())

    def _edit(self) -> None:
        dpid = self._any_switch()
        if entries := sorted(self.world.entries[dpid].values(), key=repr):
            self.world.apply(dpid, "delete", self.rng.choice(entries))

    def _fill_disk(self) -> None:
        self.stage.disk_full = not self.stage.disk_full

    def _restart(self) -> None:
        last_id = self.stage.events.last_id
        self._always.note_restart()
        self._orders.clear()
        self.stage.now += 1
        self.stage.restart(self.stage.stand_by() if self.rng.random() < 0.5 else None)
        self.stage.stand_by()
        assert self.stage.events.last_id >= last_id or not self.stage.store
