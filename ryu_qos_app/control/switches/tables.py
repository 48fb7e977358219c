"""Keep one switch's tables equal to the desired state, over all its connections."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from math import inf
from operator import eq

from ...dataplane.desired import Reading, changes
from ...dataplane.entries import Entry, Key, Rule, ToGroup
from ..messages import Read, Write
from ..scheduler import Scheduler, Work
from .rates import Rates

_REREAD_S = 1.0
_COMPARED_AT_A_TIME = 100
_GATHER_S = 0.02  # for the news of other rules that one command has deleted
_SHUN_S, _LONGEST_SHUN_S = 5.0, 60.0


class Tables:
    """Writing, reconnecting, rebooting and an edit by hand all end in the same comparison.

    One write is under way at a time, and what changes meanwhile gathers for the next.
    """

    def __init__(
        self,
        dpid: int,
        desired: Mapping[Key, Entry],
        scheduler: Scheduler,
        touched: Callable[[Tables], object],
        tell: Callable[..., None],
        met: Callable[[set[Key]], Work[None]],
    ) -> None:
        self.dpid = dpid
        self.desired = desired
        self.held: dict[Key, Entry] = {}  # as the switch last confirmed
        self.refused: dict[Key, str] = {}
        self.connected = False
        self.known = False  # `held` has been read over this connection
        self.unread = True  # it has never been read, and may hold anything
        self.forgotten = False  # it is not expected back, so nothing waits for it
        self.has_meters = self.fails_over = True
        self.lacks: tuple[str, ...] = ()
        self.rates = Rates()
        self.writes = self.answered = 0
        self.writing_since = inf
        self.shunned_until = -inf
        self._shun_s = _SHUN_S
        self._stands_for: Callable[[Entry, Entry], bool] = eq
        self._scheduler = scheduler
        self._touched = touched
        self._tell = tell
        self._met = met
        self._dirty: set[Key] = set()
        self._unsure: dict[Key, Entry | None] = {}  # sent, and not answered
        self._since_asked: set[Key] | None = None  # what a reading under way cannot be trusted on
        self._readings: list[Reading | None] = []
        self._connection = 0
        self._deleted: set[Key] = set()  # by us, lately: the switch will report those too
        self._missing: set[Key] = set()  # deleted by someone else

    def attach(self, connected: bool) -> None:
        self.connected, self.known, self.writing_since = connected, False, inf
        self.shunned_until, self._since_asked, self._readings = -inf, None, []
        self.forgotten = False
        self._connection += 1
        self._scheduler.ring((self, "read"))
        self.audit()

    def forget(self) -> None:
        """Take it to hold nothing, and to have confirmed all that it was owed."""
        self.held, self.refused, self._unsure, self._dirty = {}, {}, {}, set()
        self.forgotten = self.unread = True
        self.writes = self.answered = self.writes + 1
        self._scheduler.ring(self)
        self._tell()

    def touch(self, keys: Iterable[Key]) -> None:
        """Compare these with the desired state, and delete those that nobody wants."""
        self._dirty.update(() if self.forgotten else keys)
        self._touched(self)

    def spare(self, keys: Collection[Key]) -> None:
        """Compare these with the desired state, but leave those that nobody wants."""
        self._dirty.difference_update(keys)
        self.touch(filter(self.desired.__contains__, keys))

    def possible(self, key: Key) -> set[Entry | None]:
        """All that the switch may have under `key`, now or before we next change our mind."""
        held = self.held.get(key)
        return {held, self._unsure.get(key, held), self.desired.get(key, held)}

    def has_room(self, entry: Entry) -> bool:
        """Whether nothing else is possible under its key."""
        key = entry.key
        taken = key in self.held or key in self.desired or key in self._unsure
        return not taken or all(
            self._stands_for(one, entry) for one in self.possible(key) - {entry} if one
        )

    def write_for(self, keys: Collection[Key]) -> int:
        """The number of the write whose answer will cover `keys`."""
        if self.forgotten:
            return 0
        if not self.known or (self._dirty and not self._dirty.isdisjoint(keys)):
            return self.writes + 1
        return 0 if self._unsure.keys().isdisjoint(keys) else self.writes

    def flush(self) -> bool:
        """Whether that leaves nothing to flush. Its next reading sees to one that is not known."""
        if self.known and self._dirty and self.writing_since == inf:
            self._write()
        return not (self.known and self._dirty)

    def written(self, refused: Mapping[Key, str]) -> None:
        sent, self._unsure, self.writing_since = self._unsure, {}, inf
        mended = [key for key in self.refused if sent.get(key) not in (None, self.held.get(key))]
        for key, entry in sent.items():
            if not (refused and key in refused):
                _put(self.held, key, entry)
        before = {key: self.refused.pop(key) for key in list(self.refused) if key in sent}
        self.refused.update(refused)
        if new := [text for key, text in refused.items() if key not in before]:
            more = f", and {len(new) - 1} more entries" if len(new) > 1 else ""
            self._shun()
            self._tell("switch.error", f"it refused {min(new)}{more}", errors=len(new))
        elif any(key not in refused for key in mended):
            self._tell("switch.repaired", "it now holds entries that it had refused")
        elif before.keys() - refused.keys() or (self.refused and len(sent) > len(refused)):
            self._tell()  # a rule that could not be replaced may lead to one that has changed
        self.answered = self.writes
        self._scheduler.ring(self)

    def audit(self) -> None:
        """Read the switch, and mend whatever differs."""
        if self.connected and self._since_asked is None:
            self._since_asked = set(self._unsure if self.known else ())
            self._scheduler.effects.append(Read(self.dpid, len(self.desired)))
            connection = self._connection
            self._scheduler.start(lambda: self._compare(connection))

    def was_read(self, reading: Reading | None) -> None:
        self._readings.append(reading)
        self._scheduler.ring((self, "read"))

    def rule_removed(self, key: Key) -> None:
        if key in self._deleted:
            self._deleted.remove(key)
        elif key in self.held and key in self.desired:
            if not self._missing:
                self._scheduler.start(self._put_back)
            self._missing.add(key)

    def _put_back(self) -> Work[None]:
        """A rule may have gone with its group or its meter, which only a reading tells."""
        yield from self._scheduler.sleep(_GATHER_S)
        keys, self._missing = self._missing & self.held.keys(), set()
        if any(_has_supports(self.held[key]) for key in keys):
            yield from self._scheduler.until(lambda: self._since_asked is None, (self, "compared"))
            self.audit()
        elif keys and self.known:
            self._note_changed(dict.fromkeys(keys))

    def _note_changed(self, found: Mapping[Key, Entry | None]) -> None:
        for key, entry in found.items():
            _put(self.held, key, entry)
        self._tell("switch.repaired", f"{len(found)} of our entries had been changed")
        self.touch(filter(self.desired.__contains__, found))

    def _write(self) -> None:
        keys, self._dirty = self._dirty, set()
        self.writes += 1
        self._unsure = {key: self.desired.get(key) for key in keys}
        if self._since_asked is not None:
            self._since_asked |= keys
        if steps := changes(self._unsure, self.held):
            if not self._scheduler.modelled:  # a model's switches report nothing, and are not read
                self._deleted.update(key for key, entry in self._unsure.items() if entry is None)
            self.writing_since = self._scheduler.now
            self._scheduler.effects.append(Write(self.dpid, steps))
        else:
            self.written({})

    def _compare(self, connection: int) -> Work[None]:
        def ended() -> bool:
            return self._connection != connection

        yield from self._scheduler.until(lambda: ended() or self._readings, (self, "read"))
        reading = None if ended() else self._readings.pop()
        if reading is None:
            yield from self._scheduler.sleep(_REREAD_S)
            if not ended():
                self._since_asked = None
                self.audit()
            return
        differing = yield from self._differing(reading.entries, ended)
        if self.unread and not ended():
            yield from self._met(differing)
        if not ended():
            self._learn(reading, differing - (self._since_asked or set()))

    def _differing(self, found: dict[Key, Entry], ended: Callable[[], bool]) -> Work[set[Key]]:
        """At a connection's first reading, what is as it should be need not be looked at again."""
        expected, differing = self.held if self.known else self.desired, set[Key]()
        keys, rest = list(expected), dict(found)
        for start in range(0, len(keys), _COMPARED_AT_A_TIME):
            for key in () if ended() else keys[start : start + _COMPARED_AT_A_TIME]:
                if rest.pop(key, None) != (entry := expected.get(key)):
                    differing.add(key)
                elif entry and not self.known:
                    found[key] = entry  # one copy will do
                    self._dirty.discard(key)
            yield from self._scheduler.spend()
        return differing | {key for key, entry in rest.items() if entry != expected.get(key)}

    def _learn(self, reading: Reading, differing: set[Key]) -> None:
        self._since_asked = None
        self._scheduler.ring((self, "compared"))
        self._deleted.intersection_update(self._unsure)
        self.rates.update(reading.counts, self._scheduler.now)
        if self.lacks != reading.lacks:
            self.lacks, news = reading.lacks, "; ".join(reading.lacks)
            self._tell("switch.features", news or "it lacks nothing now", lacks=list(self.lacks))
        if self.known:
            if differing:
                self._note_changed({key: reading.entries.get(key) for key in differing})
            self.touch(self.refused)
            return
        self.has_meters, self.fails_over = reading.has_meters, reading.fails_over
        self._stands_for = reading.stands_for
        self.touch([*self._unsure, *self.refused, *filter(self.desired.__contains__, differing)])
        self.held, self.known, self.unread = reading.entries, True, False
        self._write()
        self._tell()

    def _shun(self) -> None:
        """Keep new paths away, and for twice as long if it refuses again soon after."""
        if (since_s := self._scheduler.now - self.shunned_until) > 0:
            again = since_s < _LONGEST_SHUN_S
            self._shun_s = min(2 * self._shun_s, _LONGEST_SHUN_S) if again else _SHUN_S
            self.shunned_until = self._scheduler.now + self._shun_s


def _has_supports(entry: Entry) -> bool:
    if not isinstance(entry, Rule):
        return False
    return entry.meter is not None or any(isinstance(one, ToGroup) for one in entry.actions)


def _put(held: dict[Key, Entry], key: Key, entry: Entry | None) -> None:
    if entry is None:
        held.pop(key, None)
    else:
        held[key] = entry
