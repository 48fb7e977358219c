"""Find the cables that pass probes, and yet learn addresses, as many carriers' lines do."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from math import inf

from ...network import frames
from ...network.links import Cable
from ...network.map import NetworkMap
from ..messages import FrameIn, Transmit
from ..scheduler import Scheduler, Work
from ..switches.programmer import Switches
from .passes import follow_map

_FRAME = frames.to_itself(frames.LEARNING_MAC)
_ROUNDS = (1, 4, 16)  # frames, of which not one may arrive
_WAIT_S = 0.1
_AT_A_TIME = 32  # with more, answers come late, and every test goes through all its rounds
_AGAIN_S = 60.0


@dataclass(eq=False)
class LearningTest:
    """A wire passes a frame that is addressed to its own sender, and a bridge never does."""

    scheduler: Scheduler
    network: NetworkMap
    switches: Switches

    def __post_init__(self) -> None:
        self._tested: dict[Cable, float] = {}  # when each had come up
        self._unproved: set[Cable] = set()
        follow_map(self.scheduler, self.network, self.switches, self._pass)

    def frame_in(self, event: FrameIn) -> bool:
        """Whether the frame was one of the test."""
        if event.data[6:12] != frames.LEARNING_MAC:
            return False
        if cable := self.network.cable_at(event.port):
            self._unproved.discard(cable)
            self.network.note_learning(cable, False)
        return True

    def _pass(self) -> Work[float]:
        """Test a cable whenever it comes up, since it may have been replaced."""
        shared = self.network.segments.at
        cables = (one for one in self.network.cables.values() if not any(map(shared, one.hop)))
        before, self._tested = self._tested, {one: one.since for one in cables if one.up}
        self._unproved.intersection_update(self._tested)
        new = [one for one in self._tested.items() if before.get(one[0]) != one[1]]
        for count, (cable, since) in enumerate(new, 1):
            self._unproved.add(cable)
            self.scheduler.start(partial(self._test, cable, since))
            if not count % _AT_A_TIME:
                yield from self.scheduler.sleep(_WAIT_S)
        return inf

    def _test(self, cable: Cable, since: float) -> Work[None]:
        scheduler, network, (near, far) = self.scheduler, self.network, cable.hop

        def is_open() -> bool:
            return cable.up and cable.since == since and cable in self._unproved

        def would_have_told(by: float) -> bool:
            tables = self.switches[far.dpid]
            answered = all(network.switches[end.dpid].horizon > by for end in cable.hop)
            return answered and cable.measured and tables.known and not tables.refused

        while is_open():
            for count in _ROUNDS[:1] if cable.learns else _ROUNDS:
                scheduler.effects += [Transmit(near.dpid, _FRAME, [near.number])] * count
                yield from scheduler.sleep(_WAIT_S + cable.round_trip_ms / 1e3)
                if not is_open():
                    return
            ended = scheduler.now
            while not would_have_told(ended):
                yield from scheduler.sleep(_WAIT_S)
                if not is_open():
                    return
            network.note_learning(cable, True)
            yield from scheduler.sleep(_AGAIN_S)
