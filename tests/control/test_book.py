"""Names, packets, bandwidth and tags: never given twice, and always given back."""

import json
import random
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from ipaddress import ip_address

import pytest

from ryu_qos_app.control import records
from ryu_qos_app.control.bandwidth import Bandwidth
from ryu_qos_app.control.book import Book
from ryu_qos_app.control.flow import Flow
from ryu_qos_app.control.plan import Planned, compute
from ryu_qos_app.control.request import PlanRequest, parse
from ryu_qos_app.control.tunnels import Tunnels
from ryu_qos_app.dataplane.ingress import Selector
from ryu_qos_app.dataplane.tunnel import tunnel_entries
from ryu_qos_app.network.elements import reverse
from ryu_qos_app.routing.refusal import Refusal
from ryu_qos_app.routing.snapshot import Snapshot

from .measured import Measured, request


def open_book(measured, *tags):
    bandwidth, tunnels = Bandwidth(measured.network), Tunnels(*tags)
    return Book(bandwidth, tunnels), bandwidth, tunnels


def udp(**fields):
    return {"match": {"proto": "udp", **fields}}


BACK = {"src": "10.0.0.2", "dst": "10.0.0.1"}


@pytest.mark.parametrize(
    ("first", "second", "clash"),
    [
        ({}, {}, True),
        ({}, BACK, True),
        ({"bidirectional": False}, {**BACK, "bidirectional": False}, False),
        ({"name": "a"}, {"name": "a", **udp()}, True),
        ({}, {"name": "flow-1", **udp()}, True),
        ({}, udp(), False),
        (udp(dst_port=1), udp(dst_port=2), False),
        (udp(dst_port=1), {**BACK, **udp(src_port=1)}, True),
        (udp(dst_port=1), {**BACK, **udp(dst_port=1)}, False),
        (udp(dst_port=1), udp(src_port=2), True),
        (udp(), {"match": {"dscp": 46}}, True),
        (udp(), udp(dscp=46), False),
    ],
)
def test_two_flows_may_share_packets_only_if_one_is_the_narrower(first, second, clash):
    measured, paths = Measured.fan()
    book, _, _ = open_book(measured)
    book.admit(1, measured.placement(paths[0], **first))
    try:
        book.admit(2, measured.placement(paths[0], **second))
    except Refusal as refusal:
        assert clash and (refusal.code, refusal.extra) == ("conflict", {"flow": 1})
    else:
        assert not clash


def test_reservations_add_up_exactly():
    measured, paths = Measured.fan()
    book, bandwidth, _ = open_book(measured)
    for port in range(1, 101):
        book.admit(port, measured.placement(paths[0], bandwidth_mbps=0.1, **udp(dst_port=port)))
    assert bandwidth.reserved_mbps(paths[0][0]) == 10
    with pytest.raises(Refusal, match="has only 0 Mbit/s left"):
        book.admit(101, measured.placement(paths[0], bandwidth_mbps=0.001))


def test_a_flow_that_moves_does_not_compete_with_itself():
    measured, (a, b, c) = Measured.fan()
    book, bandwidth, _ = open_book(measured)
    book.admit(1, measured.placement(a, b, bandwidth_mbps=8))
    moved = book.admit(1, measured.placement(b, c, bandwidth_mbps=9))
    assert [bandwidth.reserved_mbps(hop) for (hop,) in (a, b, c)] == [8, 9, 9]
    book.hold(1, moved)
    assert [bandwidth.reserved_mbps(hop) for (hop,) in (a, b, c)] == [0, 9, 9]


def test_when_tags_run_out_a_request_is_refused_and_holds_nothing():
    measured, (a, b, c) = Measured.fan()
    book, bandwidth, tunnels = open_book(measured, range(2, 5))
    book.admit(1, measured.placement(a, b))
    with pytest.raises(Refusal, match="no VLAN tag left"):
        book.admit(2, measured.placement(a, c, name="late", bandwidth_mbps=1, **udp()))
    assert (len(tunnels), bandwidth.reserved_mbps(a[0]), book.crossing(c[0])) == (2, 0, set())
    book.admit(3, measured.placement(a, b, name="late", **udp()))
    book.admit(4, measured.placement(c, **udp(dst_port=1)))


@pytest.mark.parametrize("seed", range(5))
def test_random_admissions_moves_and_removals_never_overbook_or_leak(seed):
    rng = random.Random(seed)
    measured = Measured.random(rng)
    book, bandwidth, tunnels = open_book(measured, range(2, 12))
    pairs = [tuple(sorted(pair)) for pair in measured.routings(request())]
    hops = [link.hop for _, link in measured.network.links()]
    placed = {}

    def keep(number, kept, dropped):
        book.hold(number, *filter(None, [kept]))
        for tunnel in dropped.tunnels if dropped else ():
            tunnels.release(tunnel)
        placed.pop(number, None)
        placed.update({number: kept} if kept else {})

    for _ in range(200):
        number = rng.randint(1, 12)
        old, fields = placed.get(number), udp(dst_port=rng.randint(1, 20))
        fields.update(bandwidth_mbps=rng.choice([None, 1, 3]), bidirectional=rng.random() < 0.5)
        if rng.random() < 0.2:
            keep(number, None, old)
        else:
            with suppress(Refusal):
                new = book.admit(number, measured.placement(*rng.choice(pairs), **fields))
                keep(number, *rng.choice([(new, old), (new, old), (old, new)]))

        expected = Counter()
        for one in placed.values():
            there = sum(one.routing.paths, ())
            for hop in there + (reverse(there) if one.request.bidirectional else ()):
                expected[hop] += one.request.bandwidth_mbps or 0
        assert all(bandwidth.reserved_mbps(hop) == expected[hop] <= 10 for hop in hops)
        in_use = {tunnel for one in placed.values() for tunnel in one.tunnels}
        tags = [(port, tunnel.tag) for tunnel in in_use for port in tunnel.ports]
        assert len(tags) == len(set(tags)) and len(tunnels) == len(in_use)
        assert book.crossing(hop.src for hop in hops) == placed.keys()


def stored(record):
    return json.loads(json.dumps(record, allow_nan=False))


def tunnel_rules(tunnels):
    return [list(tunnel_entries(tunnel)) for tunnel in tunnels]


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"bidirectional": False, "protection": "none", "name": "é\"'; --"},
        {"src": "fd00::1", "dst": "fd00::2", "match": {"proto": "icmp", "dscp": 0}},
        {"bandwidth_mbps": 0.1, "max_loss_pct": 0, "max_delay_ms": 30, **udp(src_port=1)},
    ],
)
def test_a_stored_flow_wants_the_same_entries_and_keeps_its_tags(fields):
    measured, paths = Measured.fan()
    routing = measured.route(request(**fields))
    placement = replace(measured.placement(paths[0], **fields), routing=routing)
    placement = open_book(measured)[0].admit(7, placement)
    tunnels = Tunnels()
    read = records.read_flow(
        stored(records.flow_record(Flow(7, placement, 5.0), placement)), tunnels
    )
    assert (read.id, read.created) == (7, 5.0)
    assert replace(read.placement, tunnels=()) == replace(placement, tunnels=())
    assert list(read.placement.entries(7)) == list(placement.entries(7))
    assert tunnel_rules(read.placement.tunnels) == tunnel_rules(placement.tunnels)
    later = tunnels.acquire(0, routing.active, None)
    assert all(later.tag != one.tag and later.number != one.number for one in placement.tunnels)


def test_a_plan_fills_what_is_free_and_is_the_same_once_stored():
    measured, paths = Measured.fan()
    free_bps = {way: 3_333_333 for (hop,) in paths for way in (hop, hop.back)}
    asked = parse(PlanRequest, {"demands": [{"src": "a", "dst": "b", "mbps": 6}] * 2})
    selector = Selector(ip_address("10.0.0.1"), ip_address("10.0.0.2"))
    demands = [Planned(selector, measured.src, measured.dst)] * 2
    plan = compute(Snapshot(measured.network), 3, asked, demands, free_bps)
    assert all(3_333_000 < plan.needs[hop] <= 3_333_333 for (hop,) in paths)

    tunnels = Tunnels()
    plan = replace(plan, tunnels={path: tunnels.acquire(2, path, None) for path in paths})
    read = records.read_plan(stored(records.plan_record(plan)), Tunnels())
    assert replace(read, tunnels={}) == replace(plan, tunnels={})
    assert list(read.entries(lambda *_: True)) == list(plan.entries(lambda *_: True)) != []
    assert tunnel_rules(read.tunnels.values()) == tunnel_rules(plan.tunnels.values())
