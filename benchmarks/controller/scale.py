"""Many requests, many flows, many switches, many events."""

import itertools
import random
import time
from statistics import median

from benchmarks.targets import report
from ryu_qos_app.lab import wait_for
from tests.mininet import soak as soaking
from tests.mininet import steps

from .rig import TORUS, peak_memory_mb, processor_s, running

PAIRS = list(itertools.combinations([f"h{n}" for n in range(1, 12)], 2))


def add_nth(lab, n):
    """Flows go round Abilene's 55 pairs of cities. Returns the milliseconds that this one took."""
    started = time.perf_counter()
    steps.add_flow(lab, *PAIRS[n % len(PAIRS)], port=10_000 + n, max_delay_ms=100)
    return (time.perf_counter() - started) * 1000


def setup():
    """Abilene, timed at the client"""
    with running("abilene") as lab:
        assert not lab.pingall()
        lab.wait_until_measured(timeout_s=60, samples=300)
        # Each of the first 55 flows needs tunnels of its own; later ones share them.
        times_ms = [add_nth(lab, n) for n in range(220)]
        new, shared = median(times_ms[:55]), median(times_ms[55:])
        figure = f"{new:.1f} ms on new paths, {shared:.1f} ms on paths in use"
        report("median set-up under 15 ms", figure, max(new, shared) < 15)
        started = time.monotonic()
        steps.in_parallel(lambda n: add_nth(lab, n), range(220, 2220))
        rate = 2000 / (time.monotonic() - started)
        report("200 flows a second from 16 clients", f"{rate:.0f} a second", rate >= 200)


def many():
    """10,000 flows on Abilene; medians of the 100 flows around the 100th and the 10,000th"""
    with running("abilene") as lab:
        assert not lab.pingall()
        lab.wait_until_measured(timeout_s=60, samples=300)
        early = median([add_nth(lab, n) for n in range(155)][55:])
        steps.in_parallel(lambda n: add_nth(lab, n), range(155, 9950))
        late = median(add_nth(lab, n) for n in range(9950, 10_050))
        protected = lab.api.get("/flows")["states"]["protected"]
        memory_mb = peak_memory_mb(lab)
    met = memory_mb < 500 and protected >= 10_000
    report("under 500 MB", f"{memory_mb:.0f} MB at most, with {protected} protected", met)
    figure = f"{late:.1f} ms against {early:.1f} ms, {late / early:.2f} times"
    report("the 10,000th at most twice as slow", figure, late <= 2 * early)


def repair():
    """1,000 flows on a ring of six with chords, all across the link that is cut"""
    with running(soaking.TOPOLOGY) as lab:
        assert not lab.pingall()

        def add(n):
            # Each flow has a bound of its own.
            return steps.add_flow(lab, port=10_000 + n, max_delay_ms=50 + n / 100)

        flows = steps.in_parallel(add, range(1000))
        link = flows[0]["active"]["links"][0]
        crossing = sum(lab.hop(link).link in steps.cables_of(lab, flow) for flow in flows)
        before, cut = steps.mark(lab), time.time()
        lab.cut(link)
        time.sleep(3)
        wait_for(lambda: lab.api.get("/flows?limit=0")["states"]["protected"] == 1000, "repair", 30)
        moves = steps.events(lab, "flow.rerouted", before)
    took_s = moves[-1]["time"] - cut
    figure = f"{len(moves)} of {crossing} moved in {took_s:.2f} s"
    report("all protected again within 2 s", figure, took_s <= 2 and len(moves) >= crossing)


def wide():
    """a 10 by 10 torus with a host on each switch and 100 flows, over 30 s"""
    with running(TORUS) as lab:
        wait_for(lambda: len(lab.api.get("/topology")["hosts"]) == 100, "the hosts", 90, 1)
        rng = random.Random(0)
        for n in range(100):
            ends = (f"h{host}" for host in rng.sample(range(1, 101), 2))
            steps.add_flow(lab, *ends, port=10_000 + n, max_delay_ms=40, max_loss_pct=1)
        time.sleep(5)
        before, used_s, started = steps.mark(lab), processor_s(lab), time.monotonic()
        time.sleep(30)
        cores = (processor_s(lab) - used_s) / (time.monotonic() - started)
        measured = sum(link["up"] and link["samples"] > 0 for link in steps.links(lab))
        alarms = len(steps.events(lab, ("link.", "flow."), before))
    figure = f"{cores:.2f} of a core; {measured} of 400 directions measured, {alarms} false alarms"
    report("under half a core", figure, cores < 0.5 and measured == 400 and not alarms)


def soak():
    """1,000 seeded events, checked after every 50"""
    with running(soaking.TOPOLOGY) as lab:
        run = soaking.Soak(lab, seed=2)
        try:
            run.run(events=1000, between_checks=50)
        except AssertionError as error:
            print(*lab.controller.log.splitlines()[-40:], sep="\n")
            report("every check holds", f"after {dict(run.counts)}: {error}", False)
        else:
            report(
                "every check holds", f"{dict(run.counts)}; states seen: {dict(run.states)}", True
            )
