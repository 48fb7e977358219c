"""Make before break: open tunnels, turn traffic into them, and retire the ones that it has left."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from ...dataplane.pipeline import RESERVED_QUEUE
from ...network.map import NetworkMap
from ..bandwidth.reservations import Reservations
from ..bandwidth.usage import Usage
from ..scheduler import Scheduler, Signal, Work
from ..switches.programmer import CONFIRM_S, Barriers, Switches
from ..switches.tunnels import Tunnels
from .service import Installation, Service, T
from .states import State

DRAIN_S = 1.0  # for packets on their way, and for a switch's caches to follow its tables
_ANSWER_S = 1.0  # an answer waits this long for a switch to confirm a removal


@dataclass(eq=False)
class Installer:
    scheduler: Scheduler
    network: NetworkMap
    switches: Switches
    tunnels: Tunnels
    reservations: Reservations
    usage: Usage

    def reserve(self, service: Service[T], intent: T, *, check: bool = True) -> Installation[T]:
        """Raises `Refusal`, unless it is not to `check` since the bandwidth is its own already."""
        needs = service.needs(intent)
        if check:
            self.reservations.check(service.owner, needs)
        self.reservations.hold(service.owner, needs)
        return Installation(intent, needs, self.scheduler.now)

    def aim(self, service: Service[T], installation: Installation[T]) -> None:
        """Count its traffic on these paths, so that the next to seek room knows of it.

        Their links are then probed fast, and in its queue. That is of no use to one that may not
        move yet, and whose queue is the one that all probes take.
        """
        use = service.use(installation)
        if service.state is not State.STORED or use.queue != RESERVED_QUEUE:
            self.usage.put(service.key, use)

    def open(self, installation: Installation[Any], barriers: Barriers) -> Work[None]:
        for draft in installation.intent.drafts:
            installation.tunnels.append(self.tunnels.open(draft, barriers))
            yield from self.scheduler.spend(2)

    def steer(
        self, service: Service[T], installation: Installation[T] | None, selection: Hashable = None
    ) -> Work[Barriers]:
        """Make these the entries that put the service's traffic into tunnels; or none."""
        barriers = Barriers()
        if not service.reshuffles:
            return (yield from self._steer(service, installation, selection, barriers))
        # An entry must stand from when one part drops it until another has its successor.
        switches, keepers = self.switches, []
        try:
            for part in range(service.parts):
                owned = switches.desired.of((service.key, part)).items()
                entries = [(dpid, entry) for dpid, its in owned for entry in its.values()]
                keepers.append(keeper := (service.key, ~part))
                switches.assign(keeper, entries, rank=(1,))
                yield from self.scheduler.spend()
            yield from self._steer(service, installation, selection, barriers)
            while keepers:
                switches.assign(keepers.pop(), (), barriers)
                yield from self.scheduler.spend()
        finally:
            for keeper in keepers:
                switches.assign(keeper, ())
        return barriers

    def _steer(
        self,
        service: Service[T],
        installation: Installation[T] | None,
        selection: Hashable,
        barriers: Barriers,
    ) -> Work[Barriers]:
        count = 0
        if installation:
            installation.steered, installation.selection = True, selection
            installation.barriers = barriers
            self.aim(service, installation)
            for entries in installation.intent.parts(service.id, installation.tunnels, selection):
                service.parts = max(service.parts, count + 1)
                self.switches.assign((service.key, count), entries, barriers)
                count += 1
                yield from self.scheduler.spend(2)
        else:
            self.usage.put(service.key, None)
        while service.parts > count:
            service.parts -= 1
            self.switches.assign((service.key, service.parts), (), barriers)
            yield from self.scheduler.spend()
        return barriers

    def install_at_once(self, service: Service[Any]) -> None:
        """For a service that carries nothing yet, or whose entries should be in place already."""
        installation, barriers = service.current, Barriers()
        for _ in self.open(installation, barriers):
            pass
        for _ in self.steer(service, installation, installation.selection):
            pass
        for tables, write in barriers.items():
            installation.barriers[tables] = max(write, installation.barriers.get(tables, 0))

    def withhold(self, service: Service[Any]) -> None:
        """Stop stating its entries, and leave on the switches whatever they hold."""
        installation = service.current
        self.usage.put(service.key, None)
        for part in range(service.parts):
            self.switches.abandon((service.key, part))
        for tunnel in installation.tunnels:
            self.tunnels.abandon(tunnel)
        installation.tunnels, installation.steered, service.parts = [], False, 0

    def discard(self, service: Service[Any]) -> None:
        """For a standby, whose leader has seen to the switches."""
        self.withhold(service)
        self.reservations.release(service.owner, service.current.needs or {})
        service.current.needs = {}

    def disown(self, service: Service[T], intent: T, barriers: Barriers) -> Work[None]:
        """Delete what an earlier run wrote for an intent whose entries have been withheld."""
        for entries in intent.parts(service.id, intent.drafts, None):
            self.switches.assign(service, entries)
            self.switches.assign(service, (), barriers)
            yield from self.scheduler.spend(2)

    def retire(
        self, service: Service[T], installation: Installation[T], barriers: Barriers
    ) -> Work[None]:
        """Free what it holds, once the writes of `barriers` have led traffic away.

        That goes on by itself. To wait for it is to wait as for `when_emptied`.
        """

        def close() -> Work[None]:
            yield from self.scheduler.sleep(DRAIN_S * (installation.steered and service.started))
            yield from self.scheduler.each(installation.tunnels, self.tunnels.close)

        def release() -> Work[None]:
            self.reservations.release(service.owner, installation.needs or {})
            self.scheduler.start(close)
            yield from ()

        return self.when_emptied(barriers, release)

    def when_emptied(self, barriers: Barriers, then: Callable[[], Work[None]]) -> Work[None]:
        """Do `then` once these switches have confirmed, or can send nothing to any other.

        That goes on by itself. To wait for it ends sooner if a switch is slow.
        """
        scheduler, answer = self.scheduler, Signal(self.scheduler)

        def emptied() -> bool:
            return all(self.is_cut_off(one.dpid) for one in self.switches.pending(barriers))

        def work() -> Work[None]:
            patience_s = _ANSWER_S
            while not (yield from scheduler.until(emptied, timeout_s=patience_s)):
                patience_s = CONFIRM_S
                answer.set()
            yield from then()
            answer.set()

        scheduler.start(work)
        return answer.wait()

    def is_cut_off(self, dpid: int) -> bool:
        """Whether the switch is away, and nothing that it sends can reach another."""
        network = self.network
        cables = (one for hop, one in network.cables.items() if dpid in (hop.src[0], hop.dst[0]))
        return not network.in_touch(dpid) and all(one.state == "down" for one in cables)
