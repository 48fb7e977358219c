"""Take LSPs or plans through the table in `states`. A state's method returns an event."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Generic

from ...network.map import NetworkMap
from ...routing.refusal import Refusal
from ..links.condition import Grade
from ..scheduler import Rank, Scheduler, Work
from ..switches.programmer import CONFIRM_S, Barriers, Switches
from .attempt import Attempt, Overtaken
from .installer import Installer
from .precedence import Precedence
from .registry import Services
from .service import Installation, Policy, S, Service, T
from .states import SELECTING, TRANSITIONS, Event, State
from .takeover import Takeover

log = logging.getLogger("ryu_qos_app")

_RETRIES_A_SECOND = 500  # however many services are in trouble for good
_START_OR_CLOSE = {Event.START, Event.CLOSE}


@dataclass(eq=False)
class StateMachine(Generic[S, T]):
    policy: Policy[S, T]
    scheduler: Scheduler
    network: NetworkMap
    switches: Switches
    services: Services
    installer: Installer
    takeover: Takeover

    def __post_init__(self) -> None:
        self._precedence = Precedence(self.scheduler)
        self._actions: dict[State, Callable[[S], Work[Event]]] = {
            State.SETTING_UP: self._rest,
            State.STORED: self._rest,
            State.UP: self._rest,
            State.WAITING: self._rest,
            State.COMPUTING: self._compute,
            State.REOPTIMISING: self._reoptimise,
            State.INSTALLING: self._install,
            State.PREEMPTING: self._preempt,
            State.SWITCHING: self._switch,
            State.COMMITTING: self._commit,
            State.ROLLING_BACK: self._roll_back,
            State.SPLITTING: self._split,
            State.MERGING: self._merge,
            State.CLOSING: self._close,
        }

    def start(self, service: S) -> None:
        service.task = self.scheduler.start(partial(self._run, service), lasting=True)

    def _run(self, service: S) -> Work[None]:
        while service.state is not State.CLOSED:
            event = yield from self._supervise(service, self._actions[service.state](service))
            service.state = TRANSITIONS[service.state][event]
            if event is Event.RESUME and service.current.steered:
                self.installer.aim(service, service.current)
        self.scheduler.ring(service)
        service.task = None

    def _supervise(self, service: S, work: Work[Event]) -> Work[Event]:
        """Run a state. Whenever it waits, the status is kept true, and may end the attempt."""
        may_fail = Event.FAILED in TRANSITIONS[service.state]
        try:
            while True:
                yield (wait := next(work))
                if service.stale and not (isinstance(wait, Rank) or _can_skip_review(service)):
                    yield from self._review(service)
                    if may_fail and (yield from self._is_overtaken(service)):
                        raise Overtaken
        except StopIteration as end:
            event: Event = end.value
            return event
        except Exception as error:
            work.close()
            if not may_fail:
                raise
            _attempt(service).set_back(error)
            return Event.FAILED

    def _review(self, service: S, move: Attempt | None = None) -> Work[None]:
        """Bring the status up to date, select the path that it calls for, and make it known."""
        current, service.stale = service.current, False
        service.status = status = yield from self.policy.assess(service, current)
        if status.selection != current.selection and current.steered and service.state in SELECTING:
            yield from self.installer.steer(service, current, status.selection)
        yield from self.policy.publish(service, move)
        self.scheduler.ring(service)
        if service.state in SELECTING and self.switches.pending(current.barriers):
            service.stale = True  # what its packets meet changes when the switches answer

    def _is_overtaken(self, service: S) -> Work[bool]:
        attempt, wanted = _attempt(service), service.wanted
        if attempt.event is Event.RESYNC:
            return False
        refused = wanted and any(self.switches.refusals(service.owners(wanted)))
        if wanted and not refused and (yield from self._is_dead(service, wanted)):
            return True
        # Once traffic is being steered away, what becomes of the old paths no longer matters.
        worse = service.status.active.grade < attempt.status.active.grade
        return worse and service.state is not State.SWITCHING

    def _is_dead(self, service: S, installation: Installation[T]) -> Work[bool]:
        return (yield from self.policy.assess(service, installation)).active.grade == Grade.DEAD

    # At rest

    def _rest(self, service: S) -> Work[Event]:
        scheduler, backoff, row = self.scheduler, service.backoff, TRANSITIONS[service.state]
        if service.stale:
            yield from self._review(service)
        while True:
            status, fresh = service.status, False
            if status.satisfied:
                backoff.clear()
                self.services.troubled.discard(service)
            else:
                fresh = backoff.note(self._occasion(service), status.hold_off_s, scheduler.now)
                self.services.troubled.add(service)
            event = next((one for one in self._due(service) if one in row), None)
            in_line = fresh and event in (Event.FAULT, Event.RETRY)
            (self._precedence.join if in_line else self._precedence.leave)(service)
            if event:
                return self._take(service, event)
            if status.satisfied and service.state is State.UP:
                service.attempt = None
                yield from self.policy.settle(service)
            elif service.state is not State.SETTING_UP:
                scheduler.listen(self.network)
            alarms = backoff.calm_until, inf if status.satisfied else backoff.retry_at
            service.stale |= not self.takeover.under_way  # so that it is reviewed on waking
            yield min(one if one > scheduler.now else inf for one in alarms)

    def _due(self, service: S) -> Iterator[Event]:
        """In the order of their urgency."""
        status, now, waiting = service.status, self.scheduler.now, self.takeover.under_way
        yield from (one for one in (Event.CLOSE, Event.START) if one in service.inbox)
        if Event.REPLACE in service.inbox and service.current.steered:
            yield Event.REPLACE
        if service.state is State.STORED and (
            not waiting or (status.satisfied and self.takeover.has_read(service))
        ):
            yield Event.RESUME
        yield Event.CLEARED if status.satisfied else Event.FAULT
        if now >= service.backoff.retry_at and not waiting:
            yield Event.RETRY
        if now >= service.backoff.calm_until:
            if not service.current.steered:
                # What an earlier run left in the switches may be newer than its record, and work.
                yield from [Event.RESYNC] * (status.satisfied or not waiting)
            elif Event.SPLIT in service.inbox:
                yield Event.SPLIT
        if service.current.steered and status.active.grade == Grade.GOOD:
            yield from (one for one in (Event.REOPTIMISE, Event.MERGE) if one in service.inbox)

    def _take(self, service: S, event: Event) -> Event:
        service.inbox.discard(event)
        if event in (Event.START, Event.RESUME):
            service.stale = True
            if event is Event.RESUME and not self.takeover.has_read(service):
                self.takeover.withhold(service)
        elif event in (Event.RETRY, Event.RESYNC, Event.REOPTIMISE, Event.REPLACE):
            self._begin(service, event)
        if event is Event.RESYNC:
            service.wanted = self.installer.reserve(service, service.intent, check=False)
            service.wanted.chosen = service.current.chosen
        return event

    def _begin(self, service: S, event: Event) -> None:
        attempt = service.attempt = service.attempt or Attempt(self.scheduler, self.switches)
        attempt.event, attempt.error = event, None
        attempt.status, attempt.occasion = service.status, self._occasion(service)

    def _occasion(self, service: S) -> tuple[object, int]:
        return service.trouble, self.network.shape_version

    # Moving

    def _compute(self, service: S) -> Work[Event]:
        try:
            # Every state is true before the slower work of moving begins.
            yield Rank.HARM if service.status.active.grade <= Grade.OUTSIDE else Rank.BULK
            yield from self._precedence.turn(service)
            if service.stale:
                yield from self._review(service)
            self._begin(service, Event.RETRY)
            if service.status.satisfied:
                return Event.FAILED
            found = yield from self.policy.repair(service, _attempt(service).blamed)
        finally:
            self._precedence.leave(service)
        if found is Event.SPLIT:
            self._precedence.join(service)  # for the flows that part, which have yet to choose
        return self._want(service, found)

    def _reoptimise(self, service: S) -> Work[Event]:
        return self._want(service, (yield from self.policy.reoptimise(service)))

    def _want(self, service: S, found: T | Event) -> Event:
        if isinstance(found, Event):
            return found
        try:
            service.wanted = self.policy.reserve(service, found)
        except Refusal as taken:
            raise Overtaken from taken
        self.installer.aim(service, service.wanted)
        self.services.file(service)
        return Event.DONE

    def _install(self, service: S) -> Work[Event]:
        wanted, barriers = _wanted(service), Barriers()
        yield from self.installer.open(wanted, barriers)
        yield from self._confirm(service, barriers)
        return Event.CONTESTED if wanted.needs is None else Event.DONE

    def _preempt(self, service: S) -> Work[Event]:
        """It comes late, so that tunnels that are refused displace nobody."""
        yield from self.policy.preempt(service, _wanted(service))
        return Event.DONE

    def _switch(self, service: S) -> Work[Event]:
        wanted = _wanted(service)
        status = yield from self.policy.assess(service, wanted)
        if status.active.grade == Grade.DEAD and _attempt(service).event is not Event.RESYNC:
            raise Overtaken
        barriers = yield from self.installer.steer(service, wanted, status.selection)
        yield from self._confirm(service, barriers)
        return Event.DONE

    def _confirm(self, service: S, barriers: Barriers) -> Work[None]:
        attempt = _attempt(service)
        if attempt.event is Event.RESYNC:  # It has no other way, and its status will tell.
            with suppress(Refusal):
                yield from self.switches.confirm(barriers)
            return
        impatient = attempt.event is Event.RETRY and service.state is State.INSTALLING
        yield from attempt.confirm(barriers, service.owners(_wanted(service)), impatient=impatient)

    def _commit(self, service: S) -> Work[Event]:
        """A move does not wait for the store: a full disk must not keep traffic on a dead path."""
        old, attempt, barriers = service.current, _attempt(service), Barriers()
        if not old.steered:
            yield from self.policy.attach(service)
        service.current, service.wanted = _wanted(service), None
        self.policy.store(service)
        if not old.steered and attempt.event is not Event.RESYNC:
            yield from self.installer.disown(service, old.intent, barriers)
        self.installer.retire(service, old, barriers)
        yield from self._review(service, None if attempt.event is Event.RESYNC else attempt)
        return (yield from self._end(service))

    def _roll_back(self, service: S) -> Work[Event]:
        current, wanted, attempt = service.current, service.wanted, _attempt(service)
        if wanted:
            barriers, kept = Barriers(), current if current.steered else None
            if wanted.steered or not kept:
                barriers = yield from self.installer.steer(service, kept, service.status.selection)
            else:
                self.installer.aim(service, current)
            if wanted.needs is None:
                self.policy.give_up(service)
            service.wanted, service.stale = None, True
            self.installer.retire(service, wanted, barriers)
        if attempt.goes_on:
            service.inbox |= {Event.REOPTIMISE, Event.REPLACE} & {attempt.event}
            self.services.file(service)
            return Event.DONE
        error = attempt.error
        if isinstance(error := error.__cause__ if isinstance(error, Overtaken) else error, Refusal):
            self.policy.report(service, f"it could not be moved: {error.detail}")
        elif error:
            log.error("Unexpected error in %s %s", *service.key, exc_info=error)
        return (yield from self._end(service))

    def _end(self, service: S) -> Work[Event]:
        attempt, now, service.attempt = _attempt(service), self.scheduler.now, None
        self.services.file(service)
        if attempt.event is Event.RETRY:
            longest_s = len(self.services.troubled) / _RETRIES_A_SECOND
            service.backoff.tried(attempt.occasion, now, longest_s + self.policy.longest_retry_s)
        elif attempt.event is Event.RESYNC and not service.current.steered:
            service.backoff.calm_until = now + CONFIRM_S
        yield from self.policy.settle(service)
        return Event.DONE

    # Regrouping and closing

    def _split(self, service: S) -> Work[Event]:
        try:
            yield from self.policy.split(service)
        except Refusal:
            service.backoff.calm_until = self.scheduler.now + CONFIRM_S
        service.attempt, service.stale = None, True
        service.backoff.clear()
        return Event.DONE

    def _merge(self, service: S) -> Work[Event]:
        yield from self.policy.merge(service)
        service.stale = True
        return Event.DONE

    def _close(self, service: S) -> Work[Event]:
        current = service.current
        self.services.drop(service)
        self.policy.store(service)
        if not current.steered:
            yield from self.installer.disown(service, current.intent, withheld := Barriers())
        barriers = yield from self.installer.steer(service, None)
        yield from self.installer.retire(
            service, current, barriers if current.steered else withheld
        )
        return Event.DONE


def _can_skip_review(service: Service[T]) -> bool:
    """One that is to close needs none, and one that is to start has one then."""
    due = service.inbox and service.inbox & _START_OR_CLOSE & TRANSITIONS[service.state].keys()
    return bool(due) or service.state is State.CLOSING


def _attempt(service: Service[T]) -> Attempt:
    assert service.attempt
    return service.attempt


def _wanted(service: Service[T]) -> Installation[T]:
    assert service.wanted
    return service.wanted
