"""Find the largest packet that each link carries, with padded probes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import islice
from math import inf

from ...dataplane.ping import SMALL, Ping
from ...network.elements import Hop
from ...network.links import FULL_SIZE, LARGEST_MTU, Cable, MeasuredLink
from ...network.map import NetworkMap
from ..links.wait_to_restore import WaitToRestore
from ..scheduler import Scheduler, Work
from .pinger import PROOF, Pinger

_POLL_S = 0.1
_LINKS_A_POLL = 100  # a longer list of links serves for several polls
_AT_A_TIME = 8
_GLANCE = 3  # rounds, for a size that is only a step on the way
_AGAIN_S, _S_PER_LINK = 15.0, 0.5
_SPACING_S = 0.005
_USUAL_EXCESS = 16  # of a link that is made a little larger, for tags


class _Undecided(Exception):
    """Not even small probes pass."""


@dataclass(eq=False)
class MtuDiscovery:
    """A new link is first only tried with a full-size packet, which is all that most flows ask."""

    scheduler: Scheduler
    network: NetworkMap
    pinger: Pinger
    wait: WaitToRestore

    def __post_init__(self) -> None:
        self._measured: dict[MeasuredLink, float] = {}  # when, or -inf if only roughly
        self._busy: set[MeasuredLink] = set()
        self._latest = FULL_SIZE  # the links of one network tend to be alike

    def run(self) -> Work[None]:
        network, scheduler = self.network, self.scheduler
        while True:
            links = {link: cable for cable, link in network.links() if cable.up}
            self._measured = {one: at for one, at in self._measured.items() if one in links}
            stale = scheduler.now - max(_AGAIN_S, _S_PER_LINK * len(links))
            new = [one for one in links if one not in self._measured]
            due = new or [one for one, at in self._measured.items() if at < stale]
            ready = (one for one in due if one not in self._busy and links[one].measured)
            for _ in range(1 + len(links) // _LINKS_A_POLL):
                for link in islice(ready, max((_AT_A_TIME if new else 1) - len(self._busy), 0)):
                    self._busy.add(link)
                    scheduler.start(partial(self._measure, links[link], link))
                yield from scheduler.sleep(_POLL_S)

    def check(self, hop: Hop) -> Work[None]:
        """Measure this direction again, now."""
        if cable := self.network.cable(hop):
            link = cable.links[hop.src]
            yield from self.scheduler.until(lambda: link not in self._busy, self)
            self._busy.add(link)
            yield from self._measure(cable, link)

    def _measure(self, cable: Cable, link: MeasuredLink) -> Work[None]:
        rough = link.mtu is None
        try:
            if rough and (yield from self._passes(link.hop, FULL_SIZE)):
                mtu = FULL_SIZE
            else:
                mtu = self._latest = yield from self._search(link)
            if self.network.cable(link.hop) is cable:
                was_narrow = cable.is_narrow
                self.network.note_mtu(cable, link, mtu, self.scheduler.now)
                if was_narrow and not cable.is_narrow:
                    self.wait.note_mended(link.hop)
            self._measured[link] = -inf if rough and mtu == FULL_SIZE else self.scheduler.now
        except _Undecided:
            self._measured[link] = self.scheduler.now
        finally:
            self._busy.discard(link)
            self.scheduler.ring(self)

    def _search(self, link: MeasuredLink) -> Work[int]:
        """Try the likely sizes, and then bisect. Only proof makes a link smaller than it was."""
        known = link.mtu or FULL_SIZE
        likely = [known, self._latest] if known != FULL_SIZE else [self._latest, known]
        guesses = [size + more for size in likely for more in (0, 1)] + [FULL_SIZE + _USUAL_EXCESS]
        passes, fails = SMALL, LARGEST_MTU + 1
        while fails - passes > 1:
            size = next((one for one in guesses if passes < one < fails), (passes + fails) // 2)
            if (yield from self._passes(link.hop, size)):
                passes = size
            else:
                fails = size
        if passes < known and (yield from self._passes(link.hop, fails, 2 * PROOF)):
            raise _Undecided
        return passes

    def _passes(self, hop: Hop, size: int, rounds: int = _GLANCE) -> Work[bool]:
        came = yield from self.pinger.trial([Ping(hop, hop.dst, size=size)], rounds, _SPACING_S)
        if came is None:
            raise _Undecided
        return bool(came)
