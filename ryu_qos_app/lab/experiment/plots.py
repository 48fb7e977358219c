"""The report's plots. Each function returns a Matplotlib figure."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from .recording import Recording
from .rows import FlowRow, StepRow
from .senders import Traffic

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#555555")
STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e8eb",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "text.parse_math": False,
}
MOST_LANES = 24

_WIDTH_IN = 9.6
_MOST_NUMBERED = 26
_LEGEND_CHARACTERS = 128
_DASHES = ("solid", "dashed", "dotted", "dashdot")
_GOOD, _FAIR, _BAD, _BLANK, _INK = "#b7dfc9", "#f3d27a", "#d9534f", "#d5d8dc", "#1c232b"
_STATE_COLOURS = {"protected": _GOOD, "unprotected": _FAIR, "degraded": _BAD, "down": _INK}
_BOUND: dict[str, Any] = {"color": _BAD, "linestyle": (0, (5, 3)), "linewidth": 0.9}
_ESTIMATE: dict[str, Any] = {"color": _INK, "marker": ".", "markersize": 4, "linestyle": "none"}
_PANELS = {
    "delay_ms": "Delay (ms)",
    "jitter_ms": "Jitter (ms)",
    "loss_pct": "Loss (%)",
    "throughput_mbps": "Rate (Mbit/s)",
}


def over_time(results: Recording, run: int) -> Figure:
    """One run: a panel for each metric, and below them a lane for each stream and flow."""
    windows = _grouped((w for w in results.windows if w["run"] == run), "traffic")
    shown = [traffic for traffic in results.scenario.traffic if traffic.name in windows]
    streams = [traffic for traffic in shown if traffic.kind == "udp"]
    followed = [traffic for traffic in shown if traffic.kind != "load"][:MOST_LANES]
    flows = _grouped((row for row in results.flows if row["run"] == run), "flow")
    flows = dict(list(flows.items())[:MOST_LANES])
    panels = _PANELS if streams else {"throughput_mbps": _PANELS["throughput_mbps"]}
    heights = [1.9 if metric == "delay_ms" else 1.15 for metric in panels]
    heights += [0.15 + 0.2 * len(lanes) for lanes in (followed, flows) if lanes]
    figure = Figure((_WIDTH_IN, sum(heights) + 1.1 + 0.05 * min(len(shown), MOST_LANES)))
    grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
    all_axes: list[Axes] = list(grid[:, 0])
    styles = _styles(results)
    for axes, (metric, label) in zip(all_axes, panels.items()):
        for traffic in shown if metric == "throughput_mbps" else streams:
            _series(axes, traffic, windows[traffic.name], metric, styles[traffic.name])
        axes.set_ylabel(label)
    carried = [traffic for traffic in streams if _goes_forward(results, traffic)]
    for traffic in carried:
        looks = flows.get(traffic.flow, [])
        points = np.array([(look["at_s"], look["delay_ms"]) for look in looks], dtype=float)
        all_axes[0].plot(*points.T, **{**_ESTIMATE, "color": styles[traffic.name]["color"]})
    for axes in all_axes[: len(panels)]:
        axes.set_ylim(0, 1.08 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1)
    duration_s = results.runs[run - 1]["duration_s"]
    if followed:
        outages = _grouped((row for row in results.outages if row["run"] == run), "traffic")
        _traffic_lanes(all_axes[len(panels)], followed, windows, outages)
    if flows:
        _flow_lanes(all_axes[-1], flows, duration_s)
    _mark_steps(all_axes, [step for step in results.steps if step["run"] == run], duration_s)
    all_axes[-1].set(xlim=(0, duration_s), xlabel="Time (s)")
    extra = [("controller’s estimate", _ESTIMATE)] if carried else []
    _legend(figure, {traffic.name: styles[traffic.name] for traffic in shown}, streams, *extra)
    figure.align_ylabels(all_axes)
    return figure


def delay_distribution(results: Recording) -> Figure:
    """The cumulative distribution of one-way delay, with a line for each stream in each run."""
    figure = Figure((_WIDTH_IN, 3.3))
    axes, styles, counted = figure.subplots(), _styles(results), results.counted_runs
    streams = _grouped((row for row in results.delays if row["run"] in counted), "traffic")
    for name, rows in streams.items():
        for points in _grouped(rows, "run").values():
            delays = [point["delay_ms"] for point in points]
            axes.plot(delays, [point["percentile"] for point in points], **styles[name], alpha=0.75)
    shown = [traffic for traffic in results.scenario.traffic if traffic.name in streams]
    for bound in {traffic.max_delay_ms for traffic in shown if traffic.max_delay_ms}:
        axes.axvline(bound, **_BOUND)
    axes.set(xlabel="One-way delay (ms)", ylabel="Packets that arrived (%)", ylim=(0, 101))
    axes.set_xlim(left=0)
    _legend(figure, {name: styles[name] for name in streams}, shown)
    return figure


def outages_by_fault(outages_ms: Mapping[tuple[str, str], Sequence[float]]) -> Figure:
    """A row of dots for each (traffic, action). Above 1 ms the scale is logarithmic."""
    groups = dict(list(outages_ms.items())[:MOST_LANES])
    figure = Figure((_WIDTH_IN, 0.75 + 0.42 * len(groups)))
    axes = figure.subplots()
    for row, values in enumerate(groups.values()):
        offsets = np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
        axes.plot(values, row + offsets, "o", color=COLOURS[0], alpha=0.6, clip_on=False)
        axes.vlines(np.median(values), row - 0.33, row + 0.33, color=_INK, linewidth=1.8, zorder=3)
    axes.set_xscale("symlog", linthresh=1, linscale=0.3, subs=range(2, 10))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    axes.set_yticks(range(len(groups)), [f"{_short(name)} after {act}" for name, act in groups])
    axes.set(xlabel="Outage (ms)", ylim=(len(groups) - 0.5, -0.5))
    axes.set_xlim(0, max(10, 1.5 * max(map(max, groups.values()))))
    return figure


def _goes_forward(results: Recording, traffic: Traffic) -> bool:
    """Whether a flow carries this in the direction that the recorded estimates are for."""
    ends = traffic.flow, traffic.src
    return any((flow["name"], flow["src"]) == ends for flow in results.scenario.flows)


def _series(
    axes: Axes, traffic: Traffic, windows: Sequence[Any], metric: str, style: dict[str, Any]
) -> None:
    times = [edge for window in windows for edge in (window["start_s"], window["end_s"])]

    def column(name: str) -> Any:
        return np.repeat(np.array([window[name] for window in windows], dtype=float), 2)

    axes.plot(times, column(metric), **style, zorder=3, clip_on=False)
    if metric == "delay_ms":
        worst = column("delay_max_ms")
        axes.fill_between(times, column(metric), worst, color=style["color"], alpha=0.15, lw=0)
    if (bound := traffic.bounds.get(f"max_{metric}")) is not None:
        axes.axhline(bound, **_BOUND)


def _traffic_lanes(
    axes: Axes,
    followed: Sequence[Traffic],
    windows: Mapping[str, Sequence[Any]],
    outages: Mapping[str, Sequence[Any]],
) -> None:
    verdicts = {True: _GOOD, False: _BAD, None: _BLANK}
    for lane, traffic in enumerate(followed):
        spans = [(w["start_s"], w["end_s"], w["within_bounds"]) for w in windows[traffic.name]]
        _paint(axes, lane, [(start, end, verdicts[within]) for start, end, within in spans])
        # A lone lost packet shows in the panel of loss; here it would look as long as an outage.
        gaps = [gap for gap in outages.get(traffic.name, ()) if gap["lost"] != 1]
        spans_s = [(gap["start_s"], gap["duration_ms"] / 1000) for gap in gaps]
        axes.broken_barh(spans_s, (lane - 0.2, 0.4), color=_INK, linewidth=0.6, zorder=4)
    key = {"within bounds": _GOOD, "outside": _BAD, "no bounds": _BLANK, "outage": _INK}
    if all(traffic.bounds for traffic in followed):
        del key["no bounds"]
    _label_lanes(axes, [traffic.name for traffic in followed], "At the receiver", key)


def _flow_lanes(axes: Axes, flows: Mapping[str, Sequence[FlowRow]], duration_s: float) -> None:
    for lane, looks in enumerate(flows.values()):
        times = [*(look["at_s"] for look in looks), duration_s]
        colours = [_STATE_COLOURS.get(look["state"], _BLANK) for look in looks]
        _paint(axes, lane, zip(times, times[1:], colours))
    key = {**_STATE_COLOURS, "unknown or refused": _BLANK}
    _label_lanes(axes, list(flows), "As the controller reports", key)


def _paint(axes: Axes, lane: int, spans: Iterable[tuple[float, float, str]]) -> None:
    merged: list[tuple[float, float, str]] = []
    for start, end, colour in spans:
        joins = merged and merged[-1][1:] == (start, colour)
        merged.append((merged.pop()[0] if joins else start, end, colour))
    widths = [(start, end - start) for start, end, _ in merged]
    axes.broken_barh(widths, (lane - 0.4, 0.8), facecolors=[colour for *_, colour in merged])


def _label_lanes(axes: Axes, names: Sequence[str], title: str, key: Mapping[str, str]) -> None:
    axes.set_yticks(range(len(names)), map(_short, names))
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(False)
    axes.set_title(title, loc="left", fontsize="medium", pad=4)
    patches = [Patch(color=colour) for colour in key.values()]
    spacing: dict[str, Any] = {"borderpad": 0, "borderaxespad": 0.2, "handlelength": 1}
    axes.legend(
        patches, key, loc="lower right", bbox_to_anchor=(1, 1), ncols=5, fontsize=8.5, **spacing
    )


def _mark_steps(all_axes: Sequence[Axes], steps: Sequence[StepRow], duration_s: float) -> None:
    """Number the steps above the first panel. Those too close to tell apart share a label."""
    labels: list[tuple[float, int, int]] = []
    for step in steps:
        close = labels and step["at_s"] - labels[-1][0] < duration_s / _MOST_NUMBERED
        at_s, first, _ = labels.pop() if close else (step["at_s"], step["step"], 0)
        labels.append((at_s, first, step["step"]))
    for axes in all_axes:
        axes.grid(False, axis="x")
        times, whole = [step["at_s"] for step in steps], axes.get_xaxis_transform()
        axes.vlines(times, 0, 1, transform=whole, color="#9aa1a9", linewidth=0.6, zorder=1)
    if steps:
        top = all_axes[0].secondary_xaxis("top")
        names = [str(first) if first == last else f"{first}–{last}" for _, first, last in labels]
        top.set_xticks([at_s for at_s, *_ in labels], names, fontsize=8)
        top.set_xlabel("Step", fontsize=8.5)
        top.spines["top"].set_visible(False)


def _legend(
    figure: Figure, styles: Mapping[str, Any], streams: Sequence[Traffic], *extra: tuple[str, Any]
) -> None:
    lines = [(_short(name), style) for name, style in list(styles.items())[:MOST_LANES]]
    lines += [("bound", _BOUND)] if any(traffic.bounds for traffic in streams) else []
    lines += extra
    handles = [Line2D([], [], **style) for _, style in lines]
    names = [name for name, _ in lines]
    columns = _LEGEND_CHARACTERS // (max(map(len, names), default=0) + 8)
    figure.legend(handles, names, loc="outside upper center", ncols=columns)


def _styles(results: Recording) -> dict[str, dict[str, Any]]:
    return {
        traffic.name: {
            "color": COLOURS[n % len(COLOURS)],
            "linestyle": _DASHES[n // len(COLOURS) % len(_DASHES)],
            "linewidth": 1.4,
        }
        for n, traffic in enumerate(results.scenario.traffic)
    }


def _grouped(rows: Iterable[Any], column: str) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[column]].append(row)
    return dict(groups)


def _short(name: str) -> str:
    return name if len(name) <= 24 else f"{name[:23]}…"
