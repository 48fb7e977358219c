"""Real packets stay within their bounds as links slow down, go silent, lose, and fill up."""

import time
from contextlib import ExitStack

import pytest

from ryu_qos_app.lab import wait_for
from tests.mininet import steps

BOUNDS = {"max_delay_ms": 40, "max_loss_pct": 1}
FAULTS = {
    "slow": lambda lab, link: lab.impair(link, delay_ms=70),
    "silent": lambda lab, link: lab.cut(link, silent=True),
    "lossy": lambda lab, link: lab.impair(link, loss_pct=3),
}


def fan(delays_ms, mbps):
    """Disjoint ways from s1 to s2, each through a switch of its own."""
    return {
        "hosts": [{"name": "h1", "switch": "s1"}, {"name": "h2", "switch": "s2"}],
        "links": [
            {"a": end, "b": middle, "delay_ms": delay_ms, "bandwidth_mbps": mbps}
            for middle, delay_ms in zip("abcd", delays_ms)
            for end in ("s1", "s2")
        ],
    }


FOUR_WAYS, CROWDED = fan((2, 5, 8, 11), 100), fan((2, 4, 6), 4)


def heal(lab, link):
    lab.restore(link)
    lab.impair(link, delay_ms=lab.hop(link).link.delay_ms, loss_pct=0)


def harm_s(lab, flow, fault, hop, watch_s):
    """From just before a fault of the active path until the last late or lost packet was sent."""
    link, ends = flow["active"]["links"][hop], (flow["request"][end] for end in ("src", "dst"))
    stream = steps.flowing(lab, *ends)
    time.sleep(1)
    began = time.time()
    fault(lab, link)
    time.sleep(watch_s)
    packets = stream.stop().between(began).packets
    heal(lab, link)
    latest_s = BOUNDS["max_delay_ms"] / 1000
    harmed = [sent for sent, got, _ in packets if got is None or got - sent > latest_s]
    return max(harmed, default=began) - began


def parting_s(lab, count):
    """From when the flows start to send until they are on different ways, or all say degraded."""
    fields = {"max_delay_ms": 25, "max_loss_pct": 1, "fallback": True}
    flows = [steps.add_flow(lab, port=7000 + n, **fields) for n in range(count)]
    assert lab.ping("h1", "h2")
    assert len({flow["active"]["switches"][1] for flow in flows}) == 1

    def parted():
        now = lab.api.get("/flows")["flows"]
        ways = {flow["active"]["switches"][1] for flow in now}
        no_room = len(lab.topology.links) < 2 * count
        return all(flow["state"] == "degraded" for flow in now) if no_room else len(ways) == count

    with ExitStack() as stack:
        for n in range(count):
            stack.enter_context(lab.load("h1", "h2", 2.9, port=7000 + n))
        started = time.monotonic()
        wait_for(parted, "the flows to part", 20)
        seconds, before = time.monotonic() - started, steps.mark(lab)
        time.sleep(2)
        assert parted(), steps.events(lab, "flow.", before)
    steps.remove_all(lab)
    wait_for(lambda: not any(one["congested"] for one in steps.links(lab)), "the queues to empty")
    return seconds


@pytest.fixture(scope="module")
def shared_lab(start_shared_lab):
    lab = start_shared_lab(fan((2, 8, 14), 4), arguments=["--revert-after=1s"])
    steps.await_estimates(lab, within_ms=2.5)
    return lab


@pytest.fixture
def lab(shared_lab):
    yield shared_lab
    steps.remove_all(shared_lab)


def test_a_flow_turns_from_a_slow_link_before_any_search_and_comes_back_with_no_loss(lab):
    flow = steps.add_flow(lab, max_delay_ms=100)
    link, before = flow["active"]["links"][0], steps.mark(lab)
    stream = steps.flowing(lab, rate_pps=100)
    lab.impair(link, delay_ms=150)
    steps.await_flow(lab, flow, "protected", avoiding=[link])
    kinds = [event["kind"] for event in steps.events(lab, "flow.", before)]
    assert kinds.index("flow.failover") < kinds.index("flow.rerouted")
    heal(lab, link)
    wait_for(lambda: steps.current(lab, flow)["active"]["links"][0] == link, "its return", 30)
    packets = stream.stop()
    assert max(packets.delays_ms) > 150
    assert (packets.lost, packets.duplicates) == (0, 0)
    seconds = steps.current(lab, flow)["time_in_state_s"]
    assert seconds["protected"] > seconds["unprotected"] > 0


def test_crowded_flows_part(lab):
    fields = {"max_delay_ms": 60, "max_loss_pct": 1}
    flows = [steps.add_flow(lab, port=port, **fields) for port in (7000, 7001)]
    assert flows[0]["active"]["links"] == flows[1]["active"]["links"]

    def apart():
        first, second = (steps.current(lab, flow) for flow in flows)
        return first["active"]["links"] != second["active"]["links"]

    with lab.load("h1", "h2", 2.9, port=7000) as one, lab.load("h1", "h2", 2.9, port=7001):
        wait_for(apart, "the flows to part", 20)
        parted = time.time()
        time.sleep(2)
        assert apart()
    assert one.stop().between(parted + 0.5).delay_ms < 60


def test_after_each_cut_packets_take_the_rungs_with_the_controller_frozen(start_lab):
    delays = {"12": 8, "23": 8, "36": 8, "14": 9, "45": 9, "56": 9, "24": 5, "35": 5}
    # Twice as long, so that a busy machine cannot change which way is best.
    links = [{"a": f"s{a}", "b": f"s{b}", "delay_ms": 2 * ms} for (a, b), ms in delays.items()]
    hosts = [{"name": "h1", "switch": "s1"}, {"name": "h2", "switch": "s6"}]
    lab = start_lab({"links": links, "hosts": hosts})
    steps.await_estimates(lab, within_ms=1.5)
    flow, found = steps.add_flow(lab, max_delay_ms=80, bounded_failover=True), []
    assert lab.ping("h1", "h2")
    with steps.frozen(lab):
        for link in flow["active"]["links"]:
            lab.cut(link)
            wait_for(lambda: lab.ping("h1", "h2", timeout_s=1), "the switches to fail over")
            found.append(min(lab.stream("h1", "h2", count=20, rate_pps=200).wait().delays_ms))
            lab.restore(link)
            wait_for(
                lambda: min(lab.stream("h1", "h2", count=9).wait().delays_ms or [99]) < 53, "it"
            )
    assert found == pytest.approx([54, 62, 60], abs=4)
    assert flow["failover_delay_ms"] == pytest.approx(62, abs=6)
