"""Thousands of flows that are each unlike the others, on a 4 by 4 torus.

With RYU_QOS_BASELINE set to the Python of an environment that has another release installed, that
release does the same work first, and each figure is given as a ratio too.
"""

import itertools
import os
import random
import time
from contextlib import contextmanager
from statistics import mean, median

from benchmarks.targets import report
from ryu_qos_app.lab import Lab, wait_for
from ryu_qos_app.topology import topology_from_dict
from tests.mininet import steps

from .replay import replay_s
from .rig import memory_mb, processor_s, torus

BASELINE = os.environ.get("RYU_QOS_BASELINE")
_BATCH = 10_000
_SWITCHES = [f"s{x}x{y}" for x in range(4) for y in range(4)]
_HOSTS = [{"name": f"h{n + 1}", "switch": _SWITCHES[n % 16]} for n in range(80)]


def requests(count):
    """Each has its own bound and reservation, and the first 3,000 each their own pair of hosts."""
    rng = random.Random(0)
    pairs = [
        rng.sample([one["name"], other["name"]], 2)
        for one, other in itertools.combinations(_HOSTS, 2)
        if one["switch"] != other["switch"]
    ]
    rng.shuffle(pairs)
    return [
        {
            **dict(zip(("src", "dst"), pairs[n % len(pairs)])),
            "match": {"proto": "udp", "dst_port": 10_000 + n % 50_000},
            "max_delay_ms": round(rng.uniform(60, 120), 3),
            "bandwidth_mbps": round(rng.uniform(0.01, 0.1), 3),
        }
        for n in range(count)
    ]


@contextmanager
def network(python=None, controllers=1):
    with Lab(topology_from_dict({**torus(4), "hosts": _HOSTS})) as lab:
        if controllers > 1:
            state = lab.start_etcd().url("lab")
            for _ in range(controllers):
                lab.add_controller(state)
        else:
            lab.start_controller()
        if python:
            lab.controller.kill()
            lab.controller.state_file.unlink()
            lab.controller.command[:1] = [python, "-I"]
            lab.controller.start()
        wait_for(lambda: len(lab.api.get("/topology")["hosts"]) == len(_HOSTS), "the hosts", 60)
        lab.wait_until_measured(timeout_s=60, samples=100)
        yield lab


def add_batch(lab, asked):
    """The flows, and the seconds that they took."""
    started = time.monotonic()
    results = lab.api.post("/flows/batch", {"flows": asked})["results"]
    took_s = time.monotonic() - started
    refused = [one for one in results if one["status"] != 201]
    assert not refused, f"{len(refused)} were refused, such as {refused[0]}"
    return [one["flow"] for one in results], took_s


def add_batches(lab, count):
    """The seconds that each batch of 10,000 took."""
    asked = requests(count)
    return [add_batch(lab, asked[n : n + _BATCH])[1] for n in range(0, count, _BATCH)]


def all_protected(lab):
    found = lab.api.get("/flows?limit=0")
    return found["states"]["protected"] == found["total"]


def repair_s(lab):
    """The median of three cuts: the seconds until every flow is protected again."""
    times_s = []
    for ends in (("s0x0", "s0x1"), ("s2x1", "s3x1"), ("s1x2", "s1x3")):
        wait_for(lambda: _is_quiet(lab), "the events to end", 120)
        began = time.monotonic()
        lab.cut(ends)
        wait_for(lambda: not all_protected(lab), "the cut to show", 10, 0.005)
        whole = None  # since when, with no lapse
        while not whole or time.monotonic() < whole + 1:
            whole = (whole or time.monotonic()) if all_protected(lab) else None
            assert time.monotonic() < began + 120, "some flows stay unprotected"
            time.sleep(0.02)
        times_s.append(whole - began)
    print("        repairs:", ", ".join(f"{one:.2f} s" for one in times_s), flush=True)
    return median(times_s)


def _is_quiet(lab):
    before = steps.mark(lab)
    time.sleep(0.5)
    return steps.mark(lab) == before


def single_ms(lab):
    """The median time of requests that each need new paths."""
    homes = {host["name"]: host["switch"] for host in _HOSTS}
    unlike = {frozenset((homes[one["src"]], homes[one["dst"]])): one for one in requests(2000)}
    times_ms = []
    for request in unlike.values():
        started = time.perf_counter()
        lab.api.post("/flows", request)
        times_ms.append((time.perf_counter() - started) * 1000)
    return median(times_ms)


def single():
    """one request at a time, for each of the 120 pairs of switches; twice, in turns"""
    figures_ms = {BASELINE: [], None: []}
    for python in [*figures_ms] * 2:
        with network(python) as lab:
            figures_ms[python].append(single_ms(lab))
    print("        medians:", *(f"{one:.1f}" for all_ in figures_ms.values() for one in all_), "ms")
    before_ms = BASELINE and mean(figures_ms[BASELINE])
    _compare("a request on new paths", mean(figures_ms[None]), before_ms, "ms", 3 / 4)


def _load(lab):
    """The seconds that 10,000 flows take, the kB that each holds, and the seconds of a repair."""
    before_mb, used_s = memory_mb(lab), processor_s(lab)
    (took_s,) = add_batches(lab, _BATCH)
    busy = (processor_s(lab) - used_s) / took_s
    print(f"        {_BATCH / took_s:.0f} flows a second, with the controller {busy:.0%} busy")
    repaired_s = repair_s(lab)
    return took_s, (memory_mb(lab) - before_mb) * 1024 / _BATCH, repaired_s


def batch():
    """10,000 flows in one batch, and three cuts; then the same with 50,000"""
    before = (None,) * 3
    if BASELINE:
        with network(BASELINE) as lab:
            before = _load(lab)
    with network() as lab:
        took_s, each_kb, repaired_s = _load(lab)
        bare_s = replay_s(lab)
    _compare("admitting 10,000 flows", took_s, before[0], "s", 1 / 3)
    print(f"        {took_s / bare_s:.1f} times as long as a bare replay, of {bare_s:.2f} s")
    _compare("memory for each flow", each_kb, before[1], "kB", 1 / 2)
    _compare("from a cut until all are protected", repaired_s, before[2], "s", 1 / 8)
    with network() as lab:
        print("        batches:", *(f"{one:.1f}" for one in add_batches(lab, 50_000)), "s")
        ratio = repair_s(lab) / repaired_s
        print(f"        on {len({one['lsp'] for one in lab.api.get('/flows')['flows']})} LSPs")
    report("with 50,000, a repair at most twice as long", f"{ratio:.2f} times", ratio <= 2)


def restart():
    """20,000 flows in etcd. The leader is killed; then the other is, and started again"""
    with network(controllers=2) as lab:
        add_batches(lab, 20_000)
        for what in ("takeover", "restart"):
            time.sleep(8)  # for the standby to take in the last batch
            leader, began = lab.controller, time.monotonic()
            leader.kill()
            if what == "restart":
                leader.start()
            [heir] = [one for one in lab.controllers if one.running]
            wait_for(lambda one=heir: one.role == "leader", "a leader", 60, 0.02)
            lab.wait_until_measured(timeout_s=60, samples=0)
            measured = time.monotonic()
            wait_for(lambda: all_protected(lab), "every flow to be protected", 120, 0.02)
            took_s, whole_s = (time.monotonic() - one for one in (measured, began))
            figure = f"{took_s:.2f} s, and {whole_s:.1f} s after the kill"
            report(
                f"{what}: every state true 3 s after the links are measured", figure, took_s <= 3
            )
        time.sleep(25)  # the wait to restore, and the search for better paths
        moves = heir.log.count("flow.rerouted")
        report("nothing moves for a gain within the noise", f"{moves} flows moved", not moves)


def many():
    """100,000 flows, in ten batches"""
    with network() as lab:
        times_s = add_batches(lab, 100_000)
        wait_for(lambda: all_protected(lab), "every flow to be protected", 120, 0.5)
        peak_mb = memory_mb(lab, "VmHWM")
    report("all protected, in 2 GB", f"{peak_mb:.0f} MB at most", peak_mb <= 2000)
    ratio = times_s[-1] / times_s[0]
    report("the last batch at most twice as slow as the first", f"{ratio:.2f} times", ratio <= 2)


def churn():
    """100 rounds of adding and removing 2,000 flows"""
    with network() as lab:
        asked, sizes_mb = requests(50_000), []
        for turn in range(100):
            flows, _ = add_batch(lab, asked[turn % 25 :: 25])
            lab.api.post("/flows/remove", {"flows": [one["id"] for one in flows]})
            sizes_mb.append(memory_mb(lab))
            if turn % 10 == 9:
                print(f"        {turn + 1} rounds: {sizes_mb[-1]:.0f} MB", flush=True)
    growth = sizes_mb[-1] / sizes_mb[49] - 1
    report("memory levels off: under 3% more in the last 50", f"{growth:.1%}", growth < 0.03)


def _compare(what, figure, baseline, unit, most):
    if baseline:
        figures = f"{figure:.2f} {unit} against {baseline:.2f}, {figure / baseline:.2f} times"
        report(f"{what}: {most:.2f} times the baseline's", figures, figure <= most * baseline)
    else:
        print(f"        {what}: {figure:.2f} {unit}")
