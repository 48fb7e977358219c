"""What a flow's packets lose to cuts, delay steps and other traffic."""

import time
from contextlib import contextmanager

from benchmarks.targets import report
from tests.mininet import steps, test_bandwidth
from tests.mininet.cuts import HAND_PORT, cut, lost_to_each, write_rules_by_hand

from .rig import running


@contextmanager
def turned_off(lab, switch):
    """For good, since it would come back with no rules."""
    lab.switch_down(switch)
    yield
    time.sleep(0.3)


def failover():
    """each link 5 times and each transit switch once, the controller frozen, 1,000 packets/s"""
    with running("trap") as lab:
        flow = steps.add_flow(lab, port=5004, protection="node")
        write_rules_by_hand(lab, flow)
        failures = [cut(lab, link, rest_s=0.3) for link in flow["active"]["links"] * 5]
        # From the far end, so that each switch still carries the packets when its turn comes.
        failures += [turned_off(lab, dpid) for dpid in reversed(flow["active"]["switches"][1:-1])]
        assert lab.ping("h1", "h2")
        with steps.frozen(lab):
            losses = lost_to_each(lab, failures, [5004, HAND_PORT], lasting_s=0.5)
    ours, by_hand = zip(*losses)
    print(f"  ours:    {ours}\n  by hand: {by_hand}")
    report("at most 50 ms lost", f"{min(ours)} to {max(ours)} ms", max(ours) <= 50)
    ratio = sum(ours) / sum(by_hand)
    report("at most 1.5 times hand-written rules", f"{ratio:.2f} times", ratio <= 1.5)


def bfd():
    """a silent cut of each active link, 3 times, under BFD at 10 ms with the controller frozen"""
    with running("trap", bfd=True) as lab:
        steps.await_links(lab)
        flow = steps.add_flow(lab)
        cuts = [cut(lab, link, silent=True, rest_s=3) for link in flow["active"]["links"] * 3]
        assert lab.ping("h1", "h2")
        with steps.frozen(lab):
            lost = [ours for [ours] in lost_to_each(lab, cuts, [5004], lasting_s=0.5)]
    report(
        "bypassed within 60 ms", f"{min(lost)} to {max(lost)} ms", 0 < min(lost) <= max(lost) <= 60
    )


def bandwidth():
    """three ways of 10 Mbit/s: a reserved flow beside a flood, and a plan against one path"""
    with running(test_bandwidth.TOPOLOGY) as lab:
        assert not lab.pingall()
        steps.add_flow(lab, port=5004, bandwidth_mbps=6)
        with lab.load("h3", "h4", 20, port=6000) as flood:
            flood.wait_until_flowing()
            packets = lab.stream("h1", "h2", rate_pps=500, size_bytes=1500, count=2500).wait()
            flooded = flood.stop()
        figure = (
            f"{packets.throughput_mbps / 6:.1%} of its rate, {packets.loss_pct:.2f}% lost"
            f" (best effort lost {flooded.loss_pct:.0f}%)"
        )
        met = packets.throughput_mbps >= 0.95 * 6 and packets.loss_pct < 1
        report("a reserved flow keeps 95%, with under 1% loss", figure, met)
        steps.remove_all(lab)

        one_path = test_bandwidth.tcp_mbps(lab, seconds=8)
        plan = lab.api.post("/plans", {"demands": [{"src": "h1", "dst": "h2", "mbps": 25}]})
        planned = test_bandwidth.tcp_mbps(lab, seconds=8)
    share = planned / plan["total_mbps"]
    figure = f"{planned:.1f} Mbit/s, {share:.0%} of the plan; one path gave {one_path:.1f}"
    report("a planned demand gets 90%", figure, share >= 0.9 and planned > one_path)
