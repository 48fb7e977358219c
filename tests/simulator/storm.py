"""Random orders and faults on a stage, with what must hold after each step and once it is quiet."""

from __future__ import annotations

import json
import random
from collections import Counter
from hashlib import sha256
from itertools import count, permutations

from ryu_qos_app.control.life_cycle import Phase
from ryu_qos_app.dataplane import pipeline
from ryu_qos_app.dataplane.entries import Meter, Rule
from ryu_qos_app.dataplane.tunnel import tunnel_entries
from ryu_qos_app.network.elements import dpid_text
from ryu_qos_app.routing.refusal import Refusal
from tests.dataplane.fabric import Fabric

from .stage import Stage
from .world import broadcast, packet, question

# A slow cable is far outside the bound, and any path without one is far inside.
BOUND_MS, SLOW_MS, CAPACITY_MBPS = 30, 70, 10
WEIGHTS = {
    "request": 25,
    "change": 10,
    "remove": 14,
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
_QUIET_S = 17  # longer than the patience with an unseen cable, and than any probation


class Storm:
    def __init__(self, seed: int, fabric: Fabric | None = None, weights: dict = WEIGHTS) -> None:
        self._weights = weights
        self.rng = random.Random(seed)
        self.stage = stage = Stage(fabric or Fabric.random(self.rng), seed, CAPACITY_MBPS, 0.5)
        self.world, self.hosts = stage.world, stage.fabric.hosts
        self.counts, self.states, self.digest = Counter(), Counter(), sha256()
        self._numbers = count(1)
        self._names = []  # of all that may exist
        self._promised = {}  # by name: the number of the latest change that was acknowledged
        self._removals = Counter()  # that are not answered
        self._orders = set()
        self._policed = {}  # by switch and classifier: the Mbit/s that this run let in there
        for cable in stage.fabric.cables:
            self.world.delay_ms[cable] = self.rng.choice([1.0, 2.0, 3.0])
        stage.after_step, stage.after_change = self._check_step, self._check_change
        stage.after_reply = self._note_reply
        stage.run(2)

    def run(self, events: int, between_checks: int = 25) -> Storm:
        for number in range(1, events + 1):
            (kind,) = self.rng.choices(list(self._weights), self._weights.values())
            getattr(self, f"_{kind}")()
            self.counts[kind] += 1
            self.stage.run(self.rng.choice([0, 0, 0.002, 0.004, 0.02, 0.3, 1]))
            if number % between_checks == 0:
                self._settle()
                self._check_quiet()
        return self

    # Orders. `max_jitter_ms` only numbers a flow's versions.

    def _request(self) -> None:
        src, dst = self.rng.sample(self.hosts, 2)
        self._names.append(("flow", f"f{(number := next(self._numbers))}"))
        ends = {"src": src.ip, "dst": dst.ip, "bidirectional": self.rng.random() < 0.8}
        match = {"proto": "udp", "dst_port": 10_000 + number % 50_000}
        self._submit("add", "flow", name=f"f{number}", match=match, **ends, **self._terms())

    def _change(self) -> None:
        if flows := [name for kind, name in self._names if kind == "flow"]:
            self._submit("change", "flow", self.rng.choice(flows), **self._terms())

    def _remove(self) -> None:
        for _ in range(len(self._names) // 6):
            kind, name = self.rng.choice(self._names)
            self._removals[name] += 1
            self._submit("remove", kind, name)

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
            "max_delay_ms": self.rng.choice([None, BOUND_MS, BOUND_MS]),
            "max_jitter_ms": next(self._numbers),
            "bandwidth_mbps": self.rng.choice([None, 1, 4]),
            "protection": (protection := self.rng.choice(["link", "link", "node", "none"])),
            "fallback": (fallback := self.rng.random() < 0.6),
            "bounded_failover": not fallback and protection != "none" and self.rng.random() < 0.5,
            "revert": self.rng.random() < 0.8,
        }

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
        flows, cables = self.stage.control.book.admitted("flow"), self.stage.fabric.cables
        firsts = [path[0] for flow in flows[:1] for path in flow.layout.routing.paths if path]
        mended = sorted(self.world.cut)
        for cable in mended or [one for one in cables if one in firsts or one.back in firsts]:
            self.stage.set_carrier(cable, bool(mended))

    def _silence(self) -> None:
        self._toggle(self.world.silent, self.stage.fabric.cables, 1)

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
        self.stage.reboot(self.rng.choice(list(self.world.entries)))

    def _edit(self) -> None:
        dpid = self.rng.choice(list(self.world.entries))
        if entries := sorted(self.world.entries[dpid].values(), key=repr):
            self.world.apply(dpid, "delete", self.rng.choice(entries))

    def _fill_disk(self) -> None:
        self.stage.disk_full = not self.stage.disk_full

    def _restart(self) -> None:
        last_id = self.stage.events.last_id
        for name in +self._removals:
            self._promised.pop(name, None)
        self._removals.clear(), self._orders.clear(), self._policed.clear()
        self.stage.now += 1
        self.stage.restart(self.stage.stand_by() if self.rng.random() < 0.5 else None)
        self.stage.stand_by()
        assert self.stage.events.last_id >= last_id or not self.stage.store

    # After every step

    def _note_reply(self, order, outcome) -> None:
        refused = isinstance(outcome, Refusal)
        self.digest.update(f"{self.stage.now} {order.verb} {refused and outcome.code}".encode())
        name = order.key or getattr(order.body, "name", None)
        if order.verb == "remove":
            self._removals[name] -= 1
        if (order.verb, refused) in (("remove", False), ("add", True)):
            self._promised.pop(name, None)
            self._names = [one for one in self._names if one[1] != name]
        elif order.verb in ("add", "change") and not refused and outcome.phase is not Phase.GONE:
            version = dict(order.body)["max_jitter_ms"] or 0
            self._promised[name] = outcome.key, max(version, self._promised.get(name, (0, 0))[1])

    def _check_step(self, event) -> None:
        control, store = self.stage.control, self.stage.store
        for name, (key, version) in self._promised.items():
            if not self._removals[name]:
                service = control.book.services.get(int(key[1]))
                assert service and service.name == name and key in store, f"{name} was lost"
                assert (service.layout.request.max_jitter_ms or 0) >= version, f"{name} went back"
        for hop in self.stage.fabric.cables:
            assert max(map(control.ledger.reserved_mbps, (hop, hop.back))) <= CAPACITY_MBPS

    def _check_change(self, dpid: int, change) -> None:
        verb, entry = change
        self.digest.update(repr((dpid, verb, entry.key)).encode())
        if verb != "delete":
            self.world.check_for_loops(dpid, entry)
        if isinstance(entry, Meter) and verb == "modify":
            # A reservation that shrinks on the same path leaves its classifier as it is.
            for at, key in self._policed:
                if at == dpid and getattr(self.world.entries[at].get(key), "meter", 0) == entry.id:
                    self._policed[at, key] = min(self._policed[at, key], entry.rate / 1050)
        if isinstance(entry, Rule) and entry.table == pipeline.STEERING:
            self._policed.pop((dpid, entry.key), None)
            if verb != "delete" and entry.meter and entry.priority >= pipeline.FLOW:
                self._check_policers(dpid, entry)

    def _check_policers(self, dpid: int, added: Rule) -> None:
        """The switches, whatever the ledger says, never let more into a cable than it carries."""
        self._policed[dpid, added.key] = self.world.entries[dpid]["meter", added.meter].rate / 1050
        load, metered = Counter(), {}
        for (at, key), mbps in self._policed.items():
            if (rule := self.world.entries[at].get(key)) and self.stage.control.switches[at].known:
                # A flow's rules for fragments share its meter.
                hops = dict.fromkeys(self.world.tunnel_hops(at, rule), mbps)
                metered.setdefault((at, rule.meter), {}).update(hops)
        for hops in metered.values():
            load.update(hops)
        assert max(load.values(), default=0) <= CAPACITY_MBPS, f"overbooked: {load.most_common(1)}"

    # Once it is quiet. Cables may still be broken, and a switch may still refuse all.

    def _settle(self) -> None:
        stage = self.stage
        stage.offline.clear(), stage.stalled.clear()
        stage.disk_full = False
        if any(self._lacks_basics(dpid) for dpid in self.world.refusing):
            self.world.refusing.clear()

        def quiet() -> bool:
            noise = ("switch.error", "flow.stuck", "plan.stuck") if self.world.refusing else ()
            news = (one for one in reversed(stage.events.recent) if one.kind not in noise)
            latest_s = max(began, next(news).time if stage.events.recent else 0)
            held = any(cable.held and cable.up for cable in stage.network.cables.values())
            return stage.now - latest_s > _QUIET_S and not held

        began = stage.now
        while not quiet():
            assert stage.now - began < 600, f"never quiet: {list(stage.events.recent)[-8:]}"
            stage.run(1)
        stage.seconds_until(
            lambda: stage.is_idle() and all(one.phase is Phase.RESTING for one in self._services())
        )

    def _lacks_basics(self, dpid: int) -> bool:
        """A switch that has lost our entries and takes none is a dead switch, which probes find."""
        tables, held = self.stage.control.switches[dpid], self.world.entries[dpid]
        basics = (key for key in tables.desired if key[:2] != ("rule", pipeline.STEERING))
        ports = (key for key in tables.desired if key[0] == "rule" and len(key[3]) <= 2)
        return not tables.known or any(
            key not in held for key in (*basics, *ports) if key[0] == "rule"
        )

    def _services(self) -> list:
        return list(self.stage.control.book.services.values())

    def _check_quiet(self) -> None:
        stage, services = self.stage, self._services()
        assert self._orders <= stage.outcomes.keys(), "an order was never answered"
        self._orders.clear(), stage.outcomes.clear()
        self._names = [(one.kind, one.name) for one in services]
        self._check_store(services)
        self._check_tables(services)
        for service in services:
            self.states[service.verdict.state] += 1
            (self._check_flow if service.kind == "flow" else self._check_plan)(service)
        self._check_other_traffic()
        self._check_a_lost_connection_harms_nothing()

    def _check_store(self, services) -> None:
        stored = {key: json.loads(body) for key, body in self.stage.store.items()}
        for one in services:
            record = json.loads(json.dumps(one.record(one.layout, one.placement.tunnels)))
            assert stored.pop(one.key) == record
        assert not [key for key in stored if key[0] in ("flow", "plan")]

    def _check_tables(self, services) -> None:
        """Worked out anew from the services, they are exactly what the switches hold."""
        wanted, needs = set(), Counter()
        for one in services:
            tunnels = one.placement.tunnels
            parts = [
                *one.layout.parts(one.id, tunnels, one.verdict.course),
                *map(tunnel_entries, tunnels),
            ]
            wanted |= {(dpid, entry.key) for part in parts for dpid, entry in part}
            needs.update(one.layout.needs)
        for dpid in self.world.entries.keys() - self.world.refusing:
            held = self.world.entries[dpid]
            assert held == self.stage.control.switches[dpid].desired
            if not self.world.refusing:
                own = {key for at, key in wanted if at == dpid and _is_for_a_service(key)}
                assert set(filter(_is_for_a_service, held)) == own
        for hop in (way for cable in self.stage.fabric.cables for way in (cable, cable.back)):
            reserved = round(self.stage.control.ledger.reserved_mbps(hop) * 1e6)
            assert reserved == needs[hop] or (self.world.refusing and reserved > needs[hop])

    def _walks(self, flow) -> list:
        """One packet in each direction; `None` for one that the flow does not carry to its host."""
        request, port = flow.layout.request, flow.layout.selector.dst_port
        src, dst = (next(h for h in self.hosts if h.ip == ip) for ip in (request.src, request.dst))
        ways = [(src, dst, {"dst_port": port}), (dst, src, {"src_port": port})]
        walks = [
            (self.stage.send(a, b, **ports), b) for a, b, ports in ways[: 1 + request.bidirectional]
        ]
        queue = flow.layout.queue
        return [
            w if w.arrived_at == b.port and (w.queue == queue or not w.hops) else None
            for w, b in walks
        ]

    def _check_flow(self, flow) -> None:
        state, routing, walks = flow.verdict.state, flow.layout.routing, self._walks(flow)
        bound_ms = flow.layout.request.max_delay_ms or 1e6
        late = all(walks) and any(self.world.delay(walk.hops) > bound_ms for walk in walks)
        met = "down" if not all(walks) else "degraded" if late else "carried"
        said = state if state in ("down", "degraded") else "carried"
        assert said == met, f"{flow.name} is {met}, and says: {flow.verdict.reason}"
        if state == "protected":
            assert tuple(walks[0].hops) == routing.active
            survey = self.stage.control.survey(flow.layout.queue)
            for cable in (c for c in self.stage.fabric.cables if {c, c.back} & set(routing.active)):
                self.world.cut.add(cable)
                assert all(self._walks(flow)), f"{flow.name} does not survive a cut of {cable}"
                worst_ms = max(self.world.delay(walk.hops) for walk in self._walks(flow))
                assert worst_ms <= survey.failover_delay_ms(routing, len(walks) == 2)
                assert worst_ms <= bound_ms or not flow.layout.request.bounded_failover
                self.world.cut.remove(cable)
        elif met != "carried":
            self._check_that_no_way_is_left(flow, bound_ms)

    def _check_that_no_way_is_left(self, flow, bound_ms: float) -> None:
        layout, ledger, world = flow.layout, self.stage.control.ledger, self.world
        bps = (layout.request.bandwidth_mbps or 0) * 1e6
        for path in self.stage.fabric.paths(layout.src_port.dpid, layout.dst_port.dpid):
            hops = [way for hop in path for way in (hop, hop.back)]
            fits = all(world.works(hop) and ledger.free_bps(hop, flow.id) >= bps for hop in hops)
            drained = fits and any(self.stage.network.cable(hop).drained for hop in path)
            if fits and not drained and not world.refusing & set(layout.dpids(path)):
                assert world.delay(path) > bound_ms, f"{flow.name} could take {path}"

    def _check_plan(self, plan) -> None:
        sound = []
        for demand in plan.layout.demands:
            src, dst = (next(h for h in self.hosts if h.port == port) for port in demand[1:3])
            walks = [self.world.walk(src.port, packet(src, dst), bucket) for bucket in range(12)]
            taken = {tuple(walk.hops) for walk in walks if walk.arrived_at and walk.queue}
            sound += [
                one.path in taken and self.world.delay(one.path) <= BOUND_MS
                for one in demand.shares
            ]
        if plan.verdict.state == "active":
            assert all(sound), plan.name
        elif not self.world.refusing:
            assert not all(sound) and (plan.verdict.state == "degraded" or not any(sound)), (
                plan.name
            )

    def _check_other_traffic(self) -> None:
        for src, dst in permutations(self.hosts, 2):
            ways = self.stage.fabric.paths(src.port.dpid, dst.port.dpid)
            if not self.world.refusing and any(all(map(self.world.works, way)) for way in ways):
                assert self.stage.send(src, dst).arrived_at == dst.port, f"{src.name}, {dst.name}"
                asked = self.world.flood(src.port, question(src, dst))
                # A protected flow sends a second copy through its tunnel.
                assert asked.copies[dst.port] in (1, 2), f"ARP for {dst.name} is lost"
                again = self.world.walk(
                    src.port, {**question(src, dst), "eth_dst": dst.mac.hex(":")}
                )
                assert again.arrived_at == dst.port, f"ARP for {dst.name} is lost"
                assert self.world.flood(src.port, broadcast(src)).copies[dst.port] == 1

    def _check_a_lost_connection_harms_nothing(self) -> None:
        def arrivals() -> list:
            pairs = [self.stage.send(*pair).arrived_at for pair in permutations(self.hosts, 2)]
            flows = [all(self._walks(one)) for one in self._services() if one.kind == "flow"]
            floods = [self.world.flood(one.port, broadcast(one)).copies for one in self.hosts]
            return [*pairs, *flows, *(copies[to.port] for copies in floods for to in self.hosts)]

        before, stage = arrivals(), self.stage
        stage.offline.add(dpid := self.rng.choice(list(self.world.entries)))
        stage.hang_up(dpid)
        stage.run(4)
        assert all(now or not then for then, now in zip(before, arrivals())), "traffic was cut off"
        stage.offline.clear()


def _is_for_a_service(key: tuple) -> bool:
    if key[0] != "rule":
        return key[1] < pipeline.port_meter(0)
    _, table, priority, match = key
    if table == pipeline.STEERING:
        ordinary = dict(match).get("vlan_vid", 0) & 0xFFF == pipeline.BEST_EFFORT_TAG
        return (
            priority not in (pipeline.FROM_HOST, pipeline.ON_TREE, pipeline.OFF_TREE)
            and not ordinary
        )
    return False
