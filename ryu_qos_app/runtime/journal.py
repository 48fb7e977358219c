"""Writes to the store, off the loop. Those that arrive together share one commit."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..network.history import EventLog
from ..routing.refusal import Refusal
from ..storage.sqlite import Key, Record, Store
from . import green

_RETRY_S = 1.0


@dataclass
class _Batch:
    changes: dict[Key, Record | None] = field(default_factory=dict)
    undo: dict[Key, Record | None] = field(default_factory=dict)
    awaited: bool = False
    done: bool = False
    error: Exception | None = None
    finished: green.Signal = field(default_factory=green.Signal)


class Journal:
    def __init__(self, store: Store, events: EventLog) -> None:
        self.error: str | None = None  # why the latest commit failed
        self._store = store
        self._events = events
        self._batch = _Batch()
        self._latest = _Batch(done=True)
        self._work = green.Signal()

    def start(self) -> None:
        green.repeat(self._write)

    def close(self) -> None:
        """Finish writing, if that can be done soon, and leave the store as one tidy file."""
        green.poll(lambda: self._latest.done and not self._batch.changes, _RETRY_S)
        if self._latest.done:
            self._store.close()

    def note(self, key: Key, record: Record | None) -> None:
        """Write `record` soon, and keep trying if that fails."""
        self._batch.changes[key] = record
        self._work.fire()

    def commit(self, key: Key, record: Record | None, *, otherwise: Record | None) -> None:
        """Return once `record` is durable. If it cannot be, refuse, and keep `otherwise`."""
        batch = self._batch
        batch.undo[key], batch.awaited = otherwise, True
        self.note(key, record)
        batch.finished.wait_for(lambda: batch.done)
        if batch.error:
            raise Refusal("storage", str(batch.error))

    def _write(self) -> None:
        self._work.wait_for(lambda: self._batch.changes)
        batch = self._latest = self._batch
        self._batch = _Batch()
        try:
            green.off_loop(self._store.commit, batch.changes)
        except Exception as error:
            batch.error = error
            self._batch.changes = {**batch.changes, **batch.undo, **self._batch.changes}
        batch.done = True
        batch.finished.fire()
        self._report(str(batch.error) if batch.error else None)
        if batch.error:
            self._work.wait_for(lambda: self._batch.awaited, _RETRY_S)

    def _report(self, error: str | None) -> None:
        if error != self.error:
            self.error = error
            kind = "store.error" if error else "store.recovered"
            self._events.emit(kind, "state file", error or "it can be written again")
