"""Protection in the switches, with the controller frozen, and the repair that follows."""

import json
import socket
import time
from dataclasses import replace
from pathlib import Path
from statistics import median
from urllib.request import ProxyHandler, build_opener

import pytest

from ryu_qos_app.lab import wait_for
from ryu_qos_app.topology import load_topology
from tests.mininet import cuts, steps
from tests.mininet.oracle import await_agreement

EXAMPLE_APP = Path(__file__).parents[2] / "mininet_scripts" / "my_app.py"


@pytest.fixture(scope="module")
def lab(start_shared_lab):
    """The trap, four times as long, so that a busy machine cannot change which pair is best."""
    trap = load_topology("trap")
    links = tuple(replace(link, delay_ms=4 * link.delay_ms) for link in trap.links)
    return start_shared_lab(replace(trap, links=links))


@pytest.fixture(autouse=True)
def no_flows_left(request):
    yield
    if "lab" in request.fixturenames:
        steps.remove_all(request.getfixturevalue("lab"))


def hops(lab, path):
    return {lab.hop(link) for link in path["links"]}


def tell_the_story(lab, flow):
    """Cut under traffic with the controller frozen; let it wake and find a new backup."""
    cut = flow["active"]["links"][-1]
    there, back = steps.flowing(lab), steps.flowing(lab, "h2", "h1")
    with steps.frozen(lab):
        lab.cut(cut)
        time.sleep(1)
        thawed = time.time()
    repaired = steps.await_flow(lab, flow, "protected", avoiding=[cut])
    await_agreement(lab)
    for packets in (there.stop(), back.stop()):
        assert packets.between(thawed - 0.4).lost == 0
        assert packets.duplicates == 0
    assert repaired["active"]["links"] == flow["backup"]["links"]
    assert steps.links_taken(lab) == hops(lab, repaired["active"])
    kinds = [
        event["kind"] for event in steps.events(lab, "flow.") if event["subject"] == flow["name"]
    ]
    assert kinds[-2:] == ["flow.failover", "flow.rerouted"]
    lab.restore(cut)


def test_a_pair_is_found_where_the_shortest_path_blocks_every_backup(lab):
    steps.await_estimates(lab, within_ms=5)
    refusal = steps.attempt(steps.add_flow, lab, max_delay_ms=30)
    assert refusal.code == "infeasible"
    flow = steps.add_flow(lab, max_delay_ms=65)
    assert steps.names(lab, flow["active"]) == ["s1", "s2", "s6", "s4"]
    assert steps.names(lab, flow["backup"]) == ["s1", "s5", "s3", "s4"]
    assert (flow["state"], flow["optimal"]) == ("protected", True)
    assert 40 < refusal.problem["would_work"]["max_delay_ms"] < 65


def test_packets_and_traces_take_the_links_that_the_api_reports(lab):
    assert lab.ping("h1", "h2")
    flow = steps.add_flow(lab)
    assert steps.links_taken(lab) == hops(lab, flow["active"])
    assert steps.links_taken(lab, "h2", "h1") == {
        hop.reversed() for hop in hops(lab, flow["active"])
    }
    trace = lab.api.post(f"/flows/{flow['id']}/trace")
    assert (trace["arrived"], trace["path"]) == (True, "active")
    assert trace["switches"] == flow["active"]["switches"]


def test_each_hop_can_fail_and_return_with_no_controller(lab):
    assert lab.ping("h1", "h2")
    flow = steps.add_flow(lab, protection="node")
    active = hops(lab, flow["active"])

    def is_a_detour(taken):
        """It is no slower than the flow says. Estimates are a little over the true delays."""
        delay_ms = sum(lab.impairment(hop).delay_ms for hop in taken)
        return taken != active and 0 < delay_ms <= flow["failover_delay_ms"] + 1

    def takes(check):
        def attempt():
            with lab.capture(port=5004) as capture:
                packets = lab.stream("h1", "h2", count=10).wait()
                return not packets.lost and not packets.duplicates and check(set(capture.stop()))

        wait_for(attempt, "packets to take the expected links")

    with steps.frozen(lab):
        assert lab.run("h1", f"ping -c1 -W2 -Mdo -s1472 {lab.ip('h2')}")
        assert full_size_tcp_passes(lab)
        for link in flow["active"]["links"]:
            lab.cut(link)
            takes(is_a_detour)
            for host in ("h1", "h2"):
                lab.run(host, "ip neigh flush all")
            assert lab.ping("h2", "h1")
            lab.restore(link)
            takes(lambda taken: taken == active)
        transit = steps.names(lab, flow["active"])[-2]
        lab.switch_down(transit)
        takes(is_a_detour)
        assert full_size_tcp_passes(lab)
        lab.switch_up(transit)
    steps.await_links(lab)
    steps.await_flow(lab, flow, "protected")
    await_agreement(lab)


def full_size_tcp_passes(lab):
    def received_bytes(seconds):
        transfer = lab.tcp("h1", "h2", port=0)
        time.sleep(seconds)
        return transfer.stop().received_bytes

    return any(received_bytes(seconds) > 100_000 for seconds in (0.8, 2, 5))


def test_the_story_under_os_ken(lab):
    steps.await_links(lab)
    tell_the_story(lab, steps.add_flow(lab, max_delay_ms=150, name="story"))


def test_failover_is_as_quick_as_by_hand_written_rules(lab):
    """The last on this lab, since the controller holds back links that have failed so often."""
    steps.await_links(lab)
    assert lab.ping("h1", "h2")
    flow = steps.add_flow(lab, port=5004)
    cuts.write_rules_by_hand(lab, flow)
    links = flow["active"]["links"]
    with steps.frozen(lab):
        failures = [cuts.cut(lab, link) for link in links * 3]
        losses = cuts.lost_to_each(lab, failures, [5004, cuts.HAND_PORT])
    for hop in range(len(links)):
        at_hop = losses[hop :: len(links)]
        assert 0 < median(by_hand for _, by_hand in at_hop) < 125, "the reference must fail over"
        assert median(ours - by_hand for ours, by_hand in at_hop) == pytest.approx(0, abs=10)


def test_the_story_under_stock_ryu_beside_other_applications(start_lab, ryu_manager):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    others = f"--app-lists={EXAMPLE_APP},ryu.app.ofctl_rest"
    options = ["--observe-links", "--wsapi-host=127.0.0.1", f"--wsapi-port={port}"]
    lab = start_lab("trap", arguments=[others, *options], ryu_manager=ryu_manager)
    wait_for(lambda: "my app: voice is protected" in lab.controller.log, "the example's flow", 30)
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/stats/flow/1") as answer:
        assert any(rule["cookie"] >> 48 == 0x51A5 for rule in json.load(answer)["1"])

    tell_the_story(lab, lab.api.get("/flows/voice"))

    assert "my app: heard link.down" in lab.controller.log
    assert "my app: heard flow.rerouted of voice" in lab.controller.log
    assert "Traceback" not in lab.controller.log
