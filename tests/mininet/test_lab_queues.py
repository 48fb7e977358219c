"""Bandwidth, priority and BFD, under hand-written rules.

The cables are slow, so that the processor is never the limit and the queues outlast its pauses.
A cable sends nothing during a pause, so what the first carries is compared with what its twin
carries at the same time.
"""

import bisect
import time
from dataclasses import replace
from statistics import median, quantiles

import pytest

from ryu_qos_app.lab import wait_for
from tests.lab.networks import RESERVED_PORT, UNRESERVED_PORT, install_failover, tagged, two_cables
from tests.mininet import steps

FIRST, TWIN = ("s1", "s2", 0), ("s1", "s2", 1)
TWIN_PORT, BFD_PORT = 6000, 3784
MBPS = 4
BFD_INTERVAL_MS, BFD_MISSES = 10, 100


@pytest.fixture(scope="module")
def lab(start_shared_lab):
    topology = two_cables()
    links = tuple(replace(link, bandwidth_mbps=MBPS) for link in topology.links)
    lab = start_shared_lab(replace(topology, links=links), controller=False, bfd=True)
    # The same packets, but a pause of the machine does not end the session and so slow them.
    for hop in lab.hops:
        interface = f"{hop.src}-eth{hop.src_port}"
        lab.vsctl(hop.src, "set", "interface", interface, f"bfd:mult={BFD_MISSES}")

    def at_full_rate():
        with lab.capture(port=BFD_PORT) as sent:
            time.sleep(0.3)
        return min(sent.stop().get(hop, 0) for hop in lab.hops) > 10

    # A session starts at one packet a second.
    wait_for(at_full_rate, "BFD to speed up", 30)
    install_failover(lab)
    by_twin = f"priority=3,in_port=1,udp,tp_dst={TWIN_PORT},actions={tagged(0, 0)},output:3"
    lab.ofctl("s1", "add-flow", by_twin)
    assert lab.ping("h1", "h2")
    return lab


def overload(lab, port=0):
    load = lab.load("h1", "h2", 2 * MBPS, port=port)
    load.wait_until_flowing()
    return load


def arrivals_s(delivery):
    return [packet.received_s for packet in delivery.packets if packet.copies]


def carried_mbps(delivery, start_s, end_s):
    arrived = sum(start_s <= at_s < end_s for at_s in arrivals_s(delivery))
    return arrived * delivery.size_bytes * 8 / (end_s - start_s) / 1e6


def call(lab, port):
    """A quarter of the cable for 1.2 s, and the times of its first and last packet."""
    delivery = lab.stream("h1", "h2", port=port, rate_pps=125, size_bytes=1000, count=150).wait()
    return delivery, (delivery.packets[0].sent_s, delivery.packets[-1].sent_s)


def test_a_full_cable_sends_at_its_bandwidth_and_tcp_fills_it(lab):
    with overload(lab, TWIN_PORT) as twin, lab.tcp("h1", "h2", connections=4) as transfer:
        time.sleep(2)
    times_s = arrivals_s(twin.stop())
    ten_frames_s = median(later - earlier for earlier, later in zip(times_s, times_s[10:]))
    tcp = transfer.stop()
    twin_mbps = carried_mbps(twin.stop(), tcp.progress[0][0], tcp.progress[-1][0])
    assert 10 * 1518 * 8 / ten_frames_s / 1e6 == pytest.approx(MBPS, rel=0.05)
    assert 0.75 * twin_mbps < tcp.mbps < MBPS


@pytest.mark.parametrize(
    ("port", "load_port"),
    [(RESERVED_PORT, 0), (RESERVED_PORT, UNRESERVED_PORT), (UNRESERVED_PORT, 0)],
    ids=["1 over 0", "1 over 2", "2 over 0"],
)
def test_a_higher_queue_loses_nothing_and_a_lower_one_gets_the_rest(lab, port, load_port):
    with overload(lab, TWIN_PORT) as twin, overload(lab, load_port) as load:
        favoured, span = call(lab, port)
    assert favoured.lost == 0
    both_mbps = carried_mbps(favoured, *span) + carried_mbps(load.stop(), *span)
    assert both_mbps == pytest.approx(carried_mbps(twin.stop(), *span), rel=0.15)


def test_priority_holds_when_more_frames_wait_than_a_default_socket_buffer_takes(lab):
    limit = "tc qdisc replace dev s1-eth2 parent 1:1 pfifo_head_drop limit"
    lab.run("s1", f"{limit} 150")
    try:
        with overload(lab) as load:
            reserved, _ = call(lab, RESERVED_PORT)
    finally:
        lab.run("s1", f"{limit} 10")
    assert reserved.lost == 0
    # The queue drops at its head, so it holds all that was sent while the frame now leaving waited.
    packets = load.stop().packets
    sent_s = [packet.sent_s for packet in packets]
    waiting = [bisect.bisect(sent_s, p.received_s) - n for n, p in enumerate(packets) if p.copies]
    assert quantiles(waiting)[-1] == pytest.approx(150, abs=15)


def test_bfd_passes_a_full_queue(lab):
    with overload(lab) as load, lab.capture(port=BFD_PORT) as capture:
        time.sleep(1)
    # Counted on the wire, so past the queue.
    full, idle = (capture.stop()[lab.hop(link)] for link in (FIRST, TWIN))
    assert full / idle == pytest.approx(1, abs=0.15)
    assert load.stop().loss_pct == pytest.approx(50, abs=15)


def test_bfd_bypasses_a_silent_cut_once_its_packets_have_been_missed(lab):
    """The last on this lab, since a session takes seconds to return."""

    def state():
        return lab.vsctl("s1", "get", "interface", "s1-eth2", "bfd_status:state").strip()

    with steps.flowing(lab, rate_pps=200) as stream:
        lab.cut(FIRST, silent=True)
        wait_for(lambda: state() == "down", "BFD to notice")
        assert lab.ping("h1", "h2")
        time.sleep(0.1)
    assert stream.stop().packets[-1].copies == 1
    assert stream.stop().longest_outage_ms == pytest.approx(BFD_MISSES * BFD_INTERVAL_MS, rel=0.2)
