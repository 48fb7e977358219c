"""Many requests at once: each has its own answer, and all share one snapshot and one commit."""

import random

import pytest

from ryu_qos_app.control import messages as m
from ryu_qos_app.control import searches
from ryu_qos_app.control.admission.placement import Placement
from ryu_qos_app.control.requests import FlowRequest, parse
from ryu_qos_app.routing.refusal import Refusal
from tests.control.scenes import (
    DST,
    SRC,
    A,
    B,
    C,
    cable,
    middle,
    reserved,
    routing,
    three_ways,
    ways,
)
from tests.dataplane.fabric import Fabric
from tests.simulator.stage import Stage


def udp(port, **fields):
    match = {"proto": "udp", "dst_port": port}
    return parse(FlowRequest, {"src": "10.0.0.1", "dst": "10.0.0.2", "match": match, **fields})


def submit(stage, requests):
    stage._step(order := m.Order("add", "batch", body=requests))
    return order


def answers(stage, order):
    stage.seconds_until(lambda: order in stage.outcomes)
    return [one.code if isinstance(one, Refusal) else one for one in stage.outcomes[order]]


def stored_flows(stage):
    return sum(kind == "flow" for kind, _ in stage.store)


def test_a_bad_request_refuses_only_itself():
    stage = three_ways()
    bad = [udp(1), udp(3, max_delay_ms=1), udp(4, dst="10.0.0.99"), udp(5, bandwidth_mbps=11)]
    first, *refused, last = answers(stage, submit(stage, [udp(1), *bad, udp(2)]))
    assert refused == ["conflict", "infeasible", "unknown-host", "no-capacity"]
    for flow, port in ((first, 1), (last, 2)):
        walk = stage.send(*stage.fabric.hosts, dst_port=port)
        assert (flow.status.state, tuple(walk.hops)) == (
            "protected",
            routing(flow).active,
        )
    assert stored_flows(stage) == 2


def test_the_earlier_requests_get_the_bandwidth():
    stage = three_ways(capacity_mbps=1)
    requests = [udp(port, bandwidth_mbps=0.01, protection="none") for port in range(1, 311)]
    outcomes = answers(stage, submit(stage, requests))
    assert [ways(flow) for flow in outcomes[:300]] == [[A]] * 100 + [[B]] * 100 + [[C]] * 100
    assert outcomes[300:] == ["no-capacity"] * 10


def test_silent_hosts_are_waited_for_together():
    stage = three_ways()
    order = submit(stage, [udp(1, dst=f"10.0.1.{n}") for n in range(1, 21)])
    assert stage.seconds_until(lambda: order in stage.outcomes) < 3
    assert answers(stage, order) == ["unknown-host"] * 20


def test_there_is_one_snapshot_and_one_commit(monkeypatch):
    stage, snapshots, stored, real = three_ways(), [], set(), searches.Snapshot
    monkeypatch.setattr(searches, "Snapshot", lambda *it: snapshots.append(it) or real(*it))

    def after_step(_):
        stage.network.refresh(stage.now)
        stored.add(stored_flows(stage))

    stage.after_step = after_step
    answers(stage, submit(stage, [udp(port, max_delay_ms=50 + port) for port in range(1, 201)]))
    assert (len(snapshots), stored) == (1, {0, 200})


def test_requests_that_ask_the_same_are_searched_twice_however_many_they_are(monkeypatch):
    """The first sets up the LSP, and the second finds it."""
    stage, searched, real = three_ways(), [], Placement._route
    monkeypatch.setattr(Placement, "_route", lambda *it: searched.append(it) or real(*it))
    requests = [udp(port, max_delay_ms=50 + port, bandwidth_mbps=0.01) for port in range(1, 201)]
    assert len({flow.binding.lsp for flow in answers(stage, submit(stage, requests))}) == 1
    assert len(searched) == 2


def test_a_loose_bound_does_not_get_the_paths_that_a_tight_one_was_forced_onto():
    """The pair with the least sum takes 3 and 20 ms, and a bound of 17 needs 13 and 13."""
    delays_ms = {(1, 2): 1, (2, 3): 1, (3, 5): 1, (1, 3): 12, (2, 5): 12, (1, 4): 10, (4, 5): 10}
    stage = Stage(Fabric(range(1, 6), list(delays_ms), (1, 5)))
    stage.world.delay_ms.update(zip(stage.fabric.cables, delays_ms.values()))
    requests = [udp(port, max_delay_ms=ms) for port, ms in enumerate((17, 17, 100), 1)]
    flows = answers(stage, submit(stage.run(3), requests))
    assert [len(routing(flow).active) for flow in flows] == [2, 2, 3]
    assert flows[2].binding.proof.lower_bound == pytest.approx(23 / 100)


@pytest.mark.parametrize("seed", range(5))
def test_each_gets_the_paths_and_the_proof_that_it_would_get_alone(seed):
    def outcome(one):
        if isinstance(one, str):
            return one
        _, optimal, lower_bound = one.binding.proof
        return ways(one), one.status.state, optimal, pytest.approx(lower_bound)

    choices = {
        "max_delay_ms": [None, 3, 7, 20, 50],
        "bandwidth_mbps": [None, 0.1, 0.1, 1],
        "minimize": [None, None, None, "hops"],
        "fallback": [True],
    }
    rng, together, alone = random.Random(seed), three_ways(), three_ways()
    requests = [
        udp(port, **{field: rng.choice(values) for field, values in choices.items()})
        for port in range(1, 121)
    ]
    expected = [outcome(*answers(alone, submit(alone, [one]))) for one in requests]
    assert list(map(outcome, answers(together, submit(together, requests)))) == expected


@pytest.mark.parametrize(
    ("fault", "code"), [("refusing", "switch-error"), ("stalled", "switch-timeout")]
)
def test_a_switch_that_does_not_take_their_rules_refuses_only_its_own_flows(fault, code):
    stage = three_ways(hosts_on=(SRC, DST, A))
    stage.add_flow(*stage.fabric.hosts[:2], bandwidth_mbps=1)
    failing = stage.stalled if fault == "stalled" else stage.world.refusing
    before = reserved(stage, B)
    failing.add(DST)
    elsewhere = udp(9, dst="10.0.0.3", protection="none")
    order = submit(stage, [*(udp(port, bandwidth_mbps=1) for port in (1, 2, 3)), elsewhere])
    *refused, admitted = answers(stage, order)
    assert (refused, admitted.status.state, stored_flows(stage)) == ([code] * 3, "unprotected", 2)
    failing.clear()
    assert reserved(stage.run(15), B) == before


def test_a_flow_whose_rule_is_refused_just_once_is_admitted():
    stage = three_ways()
    stage.add_flow(*stage.fabric.hosts)
    errors, apply = ["TABLE_FULL"], stage.world.apply
    stage.world.apply = lambda *change: errors.pop() if errors else apply(*change)
    [flow] = answers(stage, submit(stage, [udp(1)]))
    assert (errors, flow.status.state, stored_flows(stage)) == ([], "protected", 2)


def test_a_full_disk_refuses_all_and_leaves_nothing_behind():
    stage = three_ways()
    before = {dpid: dict(entries) for dpid, entries in stage.world.entries.items()}
    stage.disk_full = True
    order = submit(stage, [udp(port, bandwidth_mbps=1) for port in (1, 2, 3)])
    assert answers(stage, order) == ["storage"] * 3
    stage.disk_full = False
    stage.run(5)
    assert (stage.world.entries, reserved(stage, A), stored_flows(stage)) == (before, 0, 0)


def test_a_cut_is_repaired_while_a_batch_goes_on():
    stage = three_ways()
    flow = stage.add_flow(*stage.fabric.hosts)
    order = submit(stage, [udp(port) for port in range(1, 1001)])
    stage.set_carrier(cable(stage, SRC, A), False)
    outcomes = answers(stage, order)
    stage.run(3)
    assert {tuple(ways(one)) for one in (flow, *outcomes)} == {(B, C)}


def test_a_flow_whose_batch_waits_for_a_silent_host_is_repaired_at_once():
    stage = three_ways()
    order = submit(stage, [udp(1, max_delay_ms=30), udp(2, dst="10.0.0.99")])
    stage.run(0.2).world.delay_ms[cable(stage, SRC, A)] = 70
    walk = stage.run(0.5).send(*stage.fabric.hosts, dst_port=1)
    assert order not in stage.outcomes and (walk.queue, middle(walk.hops)) == (2, B)
    flow, _ = answers(stage, order)
    assert (flow.status.state, ways(flow)) == ("protected", [B, C])


def test_many_flows_are_removed_in_one_commit_with_an_answer_for_each():
    stage = three_ways()
    before = {dpid: dict(entries) for dpid, entries in stage.world.entries.items()}
    flows = answers(stage, submit(stage, [udp(n, bandwidth_mbps=0.01) for n in range(1, 301)]))
    keys, stored = ["flow-2", "nobody", *range(1, 301)], set()
    strict = stage.submit_removal(keys, all_or_none=True)
    assert stage.run(0.5).outcomes[strict].code == "not-found"
    stage.disk_full = True
    failed = stage.submit_removal(keys)
    assert stage.run(0.5).outcomes[failed].code == "storage"
    stage.disk_full, stage.after_step = False, lambda _: stored.add(stored_flows(stage))
    assert answers(stage, stage.run(2).submit_removal(keys)) == [flows[1], "not-found", *flows]
    assert (stored, reserved(stage, A), stage.run(2).world.entries) == ({300, 0}, 0, before)


def test_an_empty_batch_has_an_empty_answer():
    stage = three_ways()
    assert answers(stage, submit(stage, [])) == []
