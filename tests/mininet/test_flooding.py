"""Broadcast, multicast and link-local frames, and an ordinary bridge between our switches."""

import json
import time
from collections import Counter
from contextlib import contextmanager
from subprocess import PIPE

import pytest

from ryu_qos_app.lab import wait_for
from tests.mininet import oracle, steps

GROUP = "01005e010203"
TRIANGLE = [("s1", "s2"), ("s2", "s3"), ("s1", "s3")]

# Counts the numbered frames that arrive, until its input closes.
LISTEN = """
import json, select
wire.setsockopt(socket.SOL_SOCKET, 33, 1 << 24)  # SO_RCVBUFFORCE
print("ready")
heard = []
while wire in select.select([wire, sys.stdin], [], [])[0]:
    frame, (_, _, direction, *_) = wire.recvfrom(2000)
    if frame[14:18] == b"test" and direction != socket.PACKET_OUTGOING:
        heard.append(int(frame[18:26]))
print(json.dumps(heard))
"""
# Sends numbered frames at 500 a second, to each address and ethertype in turn.
SEND = """
count, *kinds = sys.argv[1:]
began = time.monotonic()
for number in range(int(count)):
    time.sleep(max(began + number / 500 - time.monotonic(), 0))
    kind = bytes.fromhex(kinds[number % len(kinds)])
    wire.send(kind[:6] + wire.getsockname()[4] + kind[6:] + b"test%08d" % number + bytes(200))
"""


@pytest.fixture(scope="module")
def lab(start_shared_lab):
    """A triangle, and s4 with no cable. Tests plug s4 and h5 into a bridge."""
    return start_shared_lab(
        {
            "switches": [{"name": f"s{n}"} for n in range(1, 5)],
            "links": [{"a": a, "b": b} for a, b in TRIANGLE],
            "hosts": [{"name": f"h{n}", "switch": f"s{min(n, 4)}"} for n in range(1, 6)],
        }
    )


@contextmanager
def listening(lab, *hosts):
    """Yields, for each host, how often each number arrived. That is filled in at the end."""
    heard = {}
    listeners = [steps.python_on(lab, one, LISTEN, stdin=PIPE, stdout=PIPE) for one in hosts]
    for listener in listeners:
        listener.stdout.readline()
    yield heard
    time.sleep(0.3)
    for host, listener in zip(hosts, listeners):
        heard[host] = Counter(json.loads(listener.communicate(timeout=10)[0]))


def send(lab, host, count, *kinds):
    return steps.python_on(lab, host, SEND, str(count), *(kinds or [f"{GROUP}88b6"]))


def each_once(count):
    return Counter(range(count))


def test_multicast_arrives_once_without_the_controller_and_across_its_restart(lab):
    oracle.await_agreement(lab)
    kinds = [f"{to}88b6" for to in (GROUP, "ffffffffffff", "020900000000")]
    with listening(lab, "h1", "h2", "h3") as heard:
        with steps.frozen(lab):
            sender = send(lab, "h1", 3000, *kinds)
            lab.run("h1", "ip neigh flush all")
            assert lab.ping("h1", "h3", timeout_s=1)
        lab.controller.restart()
        lab.wait_until_measured()
        assert sender.wait(20) == 0
    assert heard == {"h1": {}, "h2": each_once(3000), "h3": each_once(3000)}


def test_link_local_frames_stay_on_their_link(lab):
    stp, pause, lacp, dot1x = "0000d4", "018808", "028809", "03888e"
    kinds = [f"0180c20000{one}" for one in (stp, pause, lacp, dot1x, "0f88b6", "1088b6")]
    with listening(lab, "h2") as heard:
        assert send(lab, "h1", len(kinds), *kinds).wait(10) == 0
    assert heard == {"h2": {5: 1}}


def test_the_tree_is_mended_after_each_cut_and_repeats_nothing(lab):
    def floods_again():
        return not oracle.differences(lab) and steps.reading(lab, link)["state"] == state

    with listening(lab, "h1", "h2", "h3") as heard:
        sender = send(lab, "h1", 100_000)
        for link in TRIANGLE[:2]:
            for change, state in ((lab.cut, "down"), (lab.restore, "up")):
                change(link)
                wait_for(floods_again, f"a tree with {link} {state}")
        sender.kill()
    assert not heard["h1"]
    for host in ("h2", "h3"):
        assert set(heard[host].values()) == {1}
        assert max(heard[host]) - len(heard[host]) < 1000
