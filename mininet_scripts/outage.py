"""How long is the outage with fast failover, with BFD, and with repair by the controller alone?

Three disjoint paths of three links join two hosts. Each link position of the flow's path is cut
twice in a run, under 1,000 packets a second. Needs root.
"""

import argparse
import csv
import statistics
from pathlib import Path

from matplotlib import pyplot as plt

from ryu_qos_app.lab.experiment import run_experiment, scenario_from_dict

# label: (fault, protection, BFD, delay to the controller in ms, length and period of cuts in s)
# A BFD session that went down takes about two seconds to return.
CASES = {
    "Cut, fast failover": ("cut", "link", False, 0, 0.4, 0.7),
    "Cut, controller alone": ("cut", "none", False, 0, 0.4, 0.7),
    "Cut, controller alone, 20 ms away": ("cut", "none", False, 20, 0.4, 0.7),
    "Silent cut, fast failover with BFD": ("silent_cut", "link", True, 0, 0.4, 2.0),
    "Silent cut, controller alone": ("silent_cut", "none", False, 0, 1.5, 1.8),
}
TOPOLOGY = {
    "name": "three paths",
    "hosts": [{"name": "h1", "switch": "in"}, {"name": "h2", "switch": "out"}],
    "links": [
        {"a": a, "b": b, "delay_ms": 2}
        for way in "abc"
        for a, b in [("in", f"{way}1"), (f"{way}1", f"{way}2"), (f"{way}2", "out")]
    ],
}


def scenario(label, hops, repeats):
    fault, protection, bfd, control_delay_ms, cut_s, period_s = CASES[label]
    # The spread keeps the cuts out of step with the timers of BFD and of the probes.
    timeline = [
        {"at_s": 0.2 + n * period_s, "spread_s": 0.1, fault: link, "for_s": cut_s}
        for n, link in enumerate({"flow": "call", "hop": hop} for hop in hops)
    ]
    return scenario_from_dict(
        {
            "name": label,
            "topology": TOPOLOGY,
            "bfd": bfd,
            "control_delay_ms": control_delay_ms,
            "warm_up_s": 0,
            "duration_s": round(timeline[-1]["at_s"] + cut_s + 0.3, 3),
            "repeats": repeats,
            "flows": [{"name": "call", "src": "h1", "dst": "h2", "protection": protection}],
            "traffic": [{"flow": "call", "rate_pps": 1000}],
            "timeline": timeline,
        }
    )


def measure(label, hops, repeats, out):
    """The outage of each cut, in milliseconds."""
    results = run_experiment(scenario(label, hops, repeats), out)
    for note in results.notes:
        print(f"Warning: {note['note']}")
    for cut in (step for step in results.steps if step["action"] != "restore"):
        looks = [f for f in results.flows if f["run"] == cut["run"] and f["at_s"] <= cut["at_s"]]
        if "fast failover" in label and looks[-1]["state"] != "protected":
            print(f"Warning: the flow had no backup when {cut['target']} was cut")
    return [effect["outage_ms"] for effect in results.effects if effect["action"] != "restore"]


def plot(outages_ms, file):
    figure, axes = plt.subplots(figsize=(8, 3), layout="constrained")
    for row, values in enumerate(outages_ms.values()):
        offsets = [row + 0.4 * ((n + 0.5) / len(values) - 0.5) for n in range(len(values))]
        axes.plot(values, offsets, "o", color="#0072b2", alpha=0.6, clip_on=False)
        axes.vlines(statistics.median(values), row - 0.35, row + 0.35, color="black", zorder=3)
    axes.set_xscale("symlog", linthresh=1, linscale=0.3, subs=range(2, 10))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_yticks(range(len(outages_ms)), outages_ms)
    axes.set(xlabel="Outage (ms): a dot for each cut, and a bar at the median", xlim=(0, 2000))
    axes.invert_yaxis()
    axes.grid(axis="x", alpha=0.3)
    figure.savefig(file, dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="a new directory")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--quick", action="store_true", help="three cuts, in the first case")
    options = parser.parse_args()
    if options.out.exists():
        parser.error(f"{options.out} exists already")
    hops, repeats = ([1, 2, 3], 1) if options.quick else ([1, 1, 2, 2, 3, 3], options.repeats)
    labels = list(CASES)[: 1 if options.quick else None]

    outages_ms = {}
    for number, label in enumerate(labels, 1):
        values = outages_ms[label] = measure(label, hops, repeats, options.out / f"case-{number}")
        print(
            f"{label:36} median {statistics.median(values):6.1f} ms, "
            f"from {min(values):.1f} to {max(values):.1f} ms, n = {len(values)}"
        )
    with open(options.out / "outage.csv", "w", newline="") as file:
        rows = [(label, value) for label, values in outages_ms.items() for value in values]
        csv.writer(file).writerows([("case", "outage_ms"), *rows])
    plot(outages_ms, options.out / "outage.png")


if __name__ == "__main__":
    main()
