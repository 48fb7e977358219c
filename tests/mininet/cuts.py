"""What streams lose to failures, and hand-written rules to compare a flow's losses with."""

import time
from contextlib import ExitStack, contextmanager

from tests.mininet import steps

HAND_PORT = 6000
# Longer than any packet is under way. Those on a cable when it is cut are lost too.
UNDER_WAY_S = 0.1


def write_rules_by_hand(lab, flow):
    """The least that fails over on the same paths: no tags, no queues, one table."""
    active, backup = (flow[role]["links"] for role in ("active", "backup"))
    hosts = {host.name: host.port for host in lab.topology.hosts}

    def rule(dpid, port, actions):
        match = f"priority=2000,udp,tp_dst={HAND_PORT},in_port={port}"
        lab.ofctl(dpid, "add-flow", f"{match},actions={actions}")

    def failover(dpid, port, first, second, second_action):
        buckets = f"bucket=watch_port:{first},{first},bucket=watch_port:{second},{second_action}"
        lab.ofctl(dpid, "add-group", f"group_id=1,type=ff,{buckets}")
        rule(dpid, port, "group:1")

    start, onward, spare = active[0]["src"], active[0]["src_port"], backup[0]["src_port"]
    failover(start, hosts["h1"], onward, spare, spare)
    rule(start, onward, spare)
    for before, after in zip(active, active[1:]):
        failover(after["src"], before["dst_port"], after["src_port"], before["dst_port"], "IN_PORT")
        rule(after["src"], after["src_port"], before["dst_port"])
    for before, after in zip(backup, backup[1:]):
        rule(after["src"], before["dst_port"], after["src_port"])
    for path in (active, backup):
        rule(path[-1]["dst"], path[-1]["dst_port"], hosts["h2"])


@contextmanager
def cut(lab, link, *, silent=False, rest_s=0.15):
    """A link is cut for the block, and then has `rest_s` to come back into use."""
    lab.cut(link, silent=silent)
    try:
        yield
    finally:
        lab.restore(link)
    time.sleep(rest_s)


def lost_to_each(lab, failures, ports, lasting_s=0.25):
    """For each failure, the packets that it costs a stream of 1,000 a second to each port.

    A failure is a context manager. The streams run side by side from h1 to h2, so whatever the
    machine does to one it does to the others.
    """
    spans = []
    with ExitStack() as stack:
        streams = [stack.enter_context(steps.flowing(lab, port=p, rate_pps=1000)) for p in ports]
        time.sleep(UNDER_WAY_S)
        for failure in failures:
            start_s = time.time() - UNDER_WAY_S
            with failure:
                time.sleep(lasting_s)
                spans.append((start_s, time.time()))
    return [[stream.stop().between(*span).lost for stream in streams] for span in spans]
