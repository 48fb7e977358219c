"""The real controller, killed and started again on its state file."""

import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPException
from itertools import count
from pathlib import Path

import pytest

from .process import wait_for
from .testbed import S3, S4, Testbed, udp

FORMAT_1 = Path(__file__).with_name("state_format_1.sql")


@pytest.fixture(scope="module")
def shared_testbed(tmp_path_factory):
    directory = tmp_path_factory.mktemp("controller")
    with closing(sqlite3.connect(directory / "state.db")) as database:
        database.executescript(FORMAT_1.read_text())
    with Testbed(directory) as testbed:
        yield testbed


@pytest.fixture
def bed(shared_testbed):
    """The stored flow and plan stay, so there is no clearing up between these tests."""
    yield shared_testbed
    log = "".join(shared_testbed.controller.log)
    print(log[-8000:])
    assert "Traceback" not in log


def leftovers(bed):
    """Whether any switch has a group, a policer or a rule of a flow."""
    with bed.switches.lock:
        for switch in bed.fabric.switches.values():
            rules = [rule.instructions.actions for rule in switch.rules.values() if rule.table]
            queued = any(name == "set_queue" and queue for one in rules for name, queue in one)
            if queued or switch.groups or len(switch.meters) > len(switch.live):
                return True
    return False


def wait_until_still(bed):
    """Routes and the broadcast tree are built in rounds, which go on after the start."""
    changed_at = [time.monotonic()]
    with bed.switches.hooked(lambda _: changed_at.append(time.monotonic())):
        wait_for(lambda: time.monotonic() > changed_at[-1] + 2, "the switches to be left alone")


def restart(bed):
    bed.controller.kill()
    bed.controller.spawn()
    bed.controller.wait_until_serving()


def test_a_state_file_of_format_1_is_opened_and_carried_out(bed):
    flow = bed.wait_for_flow({"id": "voice"}, "protected", S3, S4)
    assert flow["request"]["max_delay_ms"] == 5000
    assert bed.way(bed.h1, bed.h2) == flow["active"]["links"]
    (plan,) = bed.call("GET", "plans")["plans"]
    assert (plan["name"], plan["state"], plan["total_mbps"]) == ("bulk", "active", 12)
    assert bed.queue(bed.h4, bed.h2) == 2
    links = bed.call("GET", "topology")["links"]
    assert [link["state"] for link in links].count("drained") == 2
    assert bed.add(udp(1))["id"] > plan["id"] > flow["id"]


def test_a_restart_adopts_every_entry_and_changes_none(bed):
    bed.add(udp(2, src=bed.h1.ipv6, dst=bed.h2.ipv6, bidirectional=False, protection="none"))
    bed.add(udp(3, dst="h4", bandwidth_mbps=1))
    wait_until_still(bed)
    before = [(flow["id"], flow["state"], flow["request"]) for flow in bed.flows()]
    reserved, changed = bed.reserved(), []
    stale, edited = ("meter", 0x5FFF_FFFF), bed.fabric.switches[S3]
    wanted = bed.switches.contents()
    bed.controller.kill()
    with bed.switches.lock:
        edited.meters[stale[1]] = b"\0\1\x5f\xff\xff\xff"
    with bed.switches.hooked(changed.append):
        restart(bed)
        # Sweeping is the last step of taking over.
        wait_for(lambda: stale not in bed.switches.contents()[S3], "the stale meter to go")
        wait_for(
            lambda: [(one["id"], one["state"], one["request"]) for one in bed.flows()] == before,
            "the flows to be as they were",
        )
    assert (changed, bed.switches.contents(), bed.reserved()) == ([S3], wanted, reserved)


def test_after_a_kill_amid_changes_every_acknowledged_one_is_there_and_none_is_half_made(bed):
    bed.call("DELETE", "plans")
    for flow in bed.flows():
        bed.call("DELETE", f"flows/{flow['id']}")
    bed.wait_until_whole()
    steady = bed.add()
    # For each port, the bandwidths that its flow may have. 0 stands for no flow.
    allowed, ports, killed = {}, count(1000), threading.Event()
    changes = count(-100)  # of entries, until the kill; the clients' race varies what it cuts short

    def change(port, mbps, *call):
        allowed[port] = allowed.get(port, {0}) | {mbps}
        bed.call(*call)
        allowed[port] = {mbps}

    def client():
        with suppress(OSError, HTTPException):
            while not killed.is_set():
                port = next(ports)
                change(port, 0.01, "POST", "flows", udp(port, name=f"f{port}", bandwidth_mbps=0.01))
                change(port, 0.02, "PATCH", f"flows/f{port}", {"bandwidth_mbps": 0.02})
                if port % 2:
                    change(port, 0, "DELETE", f"flows/f{port}")

    def kill_in_time(dpid):
        send(dpid)
        if next(changes) == 0:
            bed.controller.process.kill()
            killed.set()

    with bed.losing_nothing():
        send = bed.switches.after_modification
        with bed.switches.hooked(kill_in_time), ThreadPoolExecutor(4) as pool:
            for running in [pool.submit(client) for _ in range(4)]:
                running.result()
        restart(bed)
        bed.wait_until_whole()
    found = {flow["name"]: flow for flow in bed.flows()}
    for port, bandwidths in allowed.items():
        flow = found.get(f"f{port}")
        assert (flow["request"]["bandwidth_mbps"] if flow else 0) in bandwidths
        if flow:
            links = bed.wait_for_flow(flow, "protected")["active"]["links"]
            assert bed.way(bed.h1, bed.h2, dst_port=port) == links
            bed.call("DELETE", f"flows/{flow['id']}")
    assert not bed.reserved()
    bed.call("DELETE", f"flows/{steady['id']}")
    wait_for(lambda: not leftovers(bed), "what was half made to go")
