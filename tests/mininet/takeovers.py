"""Steps with several controllers, which their tests and benchmarks share."""

import re
import time
from contextlib import contextmanager

from ryu_qos_app.lab import wait_for
from tests.mininet import steps
from tests.mininet.oracle import OURS

THREE_WAYS = {
    "hosts": [{"name": "h1", "switch": "s1"}, {"name": "h2", "switch": "s5"}],
    "links": [
        {"a": end, "b": middle, "delay_ms": delay_ms}
        for middle, delay_ms in (("s2", 2), ("s3", 4), ("s4", 6))
        for end in ("s1", "s5")
    ],
}


def start_controllers(lab, *etcd_arguments, count=2):
    etcd = lab.start_etcd(1, *etcd_arguments)
    for _ in range(count):
        lab.add_controller(etcd.url("lab"))
    lab.wait_until_measured()
    assert not lab.pingall()
    return etcd


def roles(lab, switch):
    """What a switch's database says of its controllers. It lags by up to 5 s."""
    words = lab.vsctl(switch, "--bare", "--columns=role", "list", "controller").split()
    return sorted({"primary": "master", "secondary": "slave"}.get(word, word) for word in words)


def bring_back(controller):
    controller.thaw() if controller.running else controller.start()
    wait_for(lambda: controller.role == "standby", "it to stand by")


@contextmanager
def changes(lab, *, adding=False):
    """A list that at the end has each entry that was written or removed meanwhile.

    A rule that is written again is as good as new, even if it is the same. With `adding`, entries
    that were not there before do not count, so that a flow may be added meanwhile.
    """
    before, found = _entries(lab), []
    began = time.monotonic()
    yield found
    elapsed_s = time.monotonic() - began
    after = _entries(lab)
    touched = before.keys() ^ after.keys()
    touched |= {entry for entry, age_s in after.items() if age_s < elapsed_s}
    found += sorted(touched & before.keys() if adding else touched)


def _entries(lab):
    def dump(switch):
        entries = {}
        for line in lab.ofctl(switch, "dump-flows", OURS).splitlines():
            if rule := re.search(r"duration=([\d.]+)s, (table=\d+), .* (priority=.*)", line):
                entries[switch, f"{rule[2]} {rule[3]}"] = float(rule[1])
        for kind in ("group", "meter"):
            for entry in re.findall(
                r"(?s)\b(?:group_id|meter)=.*?(?=\bgroup_id=|\bmeter=|\Z)",
                lab.ofctl(switch, f"dump-{kind}s"),
            ):
                entries[switch, entry.partition("OFPST")[0].strip()] = float("inf")
        return entries

    dumps = steps.in_parallel(dump, [one.name for one in lab.topology.switches], clients=2)
    return {entry: age_s for one in dumps for entry, age_s in one.items()}
