"""Does a timeline's steps to a running lab."""

from __future__ import annotations

import dataclasses
import random
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, cast

from ...topology.metrics import describe_bounds
from ...topology.names import counted
from ..hops import LabHop, LinkName
from ..lab import Lab
from ..wires import Impairment
from .timeline import ANY_LINK, CONTROLLER_ACTIONS, ENDED_BY, OnPath, TimelineStep
from .watcher import Watcher


class Skipped(Exception):
    """A step could not be done, for the reason given."""


@dataclass(frozen=True)
class TimedAction:
    """The step at `index`, or its undoing. `draw`, from 0 to 1, picks among links."""

    at_s: float
    index: int
    action: str
    step: TimelineStep
    draw: float


def schedule(
    timeline: Sequence[TimelineStep], duration_s: float, seed: int, run: int
) -> list[TimedAction]:
    """Every random choice of one run, which depends on nothing but the arguments."""
    chance = random.Random(f"{seed}/{run}")
    cues = []
    for index, step in enumerate(timeline):
        at_s, draw = round(step.at_s + chance.random() * step.spread_s, 4), chance.random()
        cues.append(TimedAction(at_s, index, step.action, step, draw))
        if step.for_s and (end_s := round(at_s + step.for_s, 4)) < duration_s:
            cues.append(TimedAction(end_s, index, ENDED_BY[step.action], step, draw))
    return sorted(cues, key=lambda cue: cue.at_s)


class Player:
    def __init__(self, lab: Lab, watcher: Watcher, background: Executor) -> None:
        self.killed = False
        self._frozen = False
        self._lab = lab
        self._watcher = watcher
        self._background = background
        self._chosen: dict[int, LabHop] = {}
        # The impairments in force, by step, so that ending one uncovers those beneath it.
        self._layers: dict[LabHop, dict[int, dict[str, float]]] = defaultdict(dict)

    @property
    def controller_answers(self) -> bool:
        return not (self.killed or self._frozen)

    def aim(self, cue: TimedAction) -> tuple[str, str]:
        """Choose what a cue acts on, and say it as (target, detail). Raises `Skipped`."""
        if cue.action in CONTROLLER_ACTIONS:
            return "controller", ""
        if cue.action.startswith("switch"):
            return str(cue.step.target), ""
        if cue.action == cue.step.action:
            self._chosen[cue.index] = self._lab.hop(self._choose(cue))
        elif cue.index not in self._chosen:
            raise Skipped("the step that it undoes was skipped")
        hop = self._chosen[cue.index]
        values = {key.split("_")[0]: value for key, value in cue.step.impairment.items()}
        detail = describe_bounds(values) if cue.action == "impair" else ""
        parallel = [one for one in self._lab.hops if (one.src, one.dst) == (hop.src, hop.dst)]
        which = f" [{parallel.index(hop)}]" if parallel[1:] else ""
        return f"{hop.src}{'→' if cue.step.one_way else '–'}{hop.dst}{which}", detail

    def play(self, cue: TimedAction) -> None:
        """Do a cue that has been aimed. Raises `Skipped`."""
        lab, action = self._lab, cue.action
        if action in CONTROLLER_ACTIONS:
            self._control(action)
        elif action.startswith("switch"):
            switch, down = str(cue.step.target), action == "switch_down"
            if down != bool(lab.switch(switch).daemon):
                raise Skipped(f"{switch} is {'down' if down else 'up'} already")
            (lab.switch_down if down else lab.switch_up)(switch)
        elif action == "restore":
            lab.restore(self._chosen[cue.index])
        elif action in ("cut", "silent_cut"):
            lab.cut(self._chosen[cue.index], silent=action != "cut", one_way=cue.step.one_way)
        else:
            self._impair(cue)

    def _choose(self, cue: TimedAction) -> LinkName:
        target = cue.step.target
        links: Sequence[Any]
        if isinstance(target, OnPath):
            if self.controller_answers:
                self._watcher.look()
            path = self._watcher.latest.get(target.flow, {}).get(target.path)
            links = path["links"] if path else []
            if len(links) < (target.hop or 1):
                has = counted(len(links), "link")
                raise Skipped(f"flow {target.flow} has {has} on its {target.path} path")
            links = [links[target.hop - 1]] if target.hop else links
        else:
            links = self._lab.topology.links if target == ANY_LINK else [target]
        return cast(LinkName, links[int(cue.draw * len(links))])

    def _impair(self, cue: TimedAction) -> None:
        hop = self._chosen[cue.index]
        for way in [hop] if cue.step.one_way else [hop, hop.reversed()]:
            layers = self._layers[way]
            if cue.action == "impair":
                layers[cue.index] = cue.step.impairment
            else:
                del layers[cue.index]
            now = Impairment(hop.link.delay_ms, hop.link.jitter_ms, hop.link.loss_pct)
            for layer in layers.values():
                now = dataclasses.replace(now, **layer)
            self._lab.impair(way, one_way=True, **vars(now))

    def _control(self, action: str) -> None:
        controller = self._lab.controller
        if self.killed != (action == "start"):
            raise Skipped(f"the controller is {'not ' * self.killed}running")
        if action == "start":
            # It takes seconds to answer, and the next steps must not wait for that.
            self._background.submit(controller.start)
        elif action == "kill":
            controller.kill()
        else:
            (controller.freeze if action == "freeze" else controller.thaw)()
        self.killed, self._frozen = action == "kill", action == "freeze"
