"""Changes for the store. One commit is under way at a time, and the rest gather for the next."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..network.history import EventLog
from ..routing.refusal import Refusal
from .agenda import Agenda, Work
from .messages import Commit, Recorder, RecordKey

_RETRY_S = 1.0


@dataclass(eq=False)
class _Batch:
    changes: dict[RecordKey, Recorder] = field(default_factory=dict)
    undo: dict[RecordKey, Recorder] = field(default_factory=dict)  # for those that are awaited
    done: bool = False
    error: str | None = None


class Journal:
    def __init__(self, agenda: Agenda, events: EventLog) -> None:
        self.error: str | None = None  # why the latest commit failed
        self._agenda = agenda
        self._events = events
        self._next = _Batch()
        self._latest = _Batch(done=True)
        agenda.start(self._write, lasting=True)

    @property
    def idle(self) -> bool:
        return self._latest.done and not self._next.changes

    def note(self, key: RecordKey, recorder: Recorder) -> None:
        """Write a record soon, and keep trying if that fails."""
        self._next.changes[key] = recorder
        self._agenda.ring(self)

    def commit(self, key: RecordKey, recorder: Recorder, *, otherwise: Recorder) -> Work[None]:
        """End once the record is durable. If it cannot be, refuse, and keep `otherwise`."""
        batch = self._next
        batch.undo[key] = otherwise
        self.note(key, recorder)
        yield from self._agenda.until(lambda: batch.done, batch)
        if batch.error:
            raise Refusal("storage", batch.error)

    def committed(self, error: str | None) -> None:
        batch = self._latest
        batch.done, batch.error = True, error
        self._agenda.ring(batch)
        if error:
            self._next.changes = {**batch.changes, **batch.undo, **self._next.changes}
        if error != self.error:
            self.error = error
            kind = "store.error" if error else "store.recovered"
            self._events.emit(kind, "state file", error or "it can be written again")

    def _write(self) -> Work[None]:
        while True:
            yield from self._agenda.until(lambda: self._next.changes, self)
            self._latest, self._next = self._next, _Batch()
            self._agenda.effects.append(Commit(self._latest.changes))
            yield from self._agenda.until(lambda: self._latest.done, self._latest)
            if self.error:
                yield from self._agenda.until(lambda: self._next.undo, self, _RETRY_S)
