"""A store in one SQLite file."""

from __future__ import annotations

import fcntl
import json
import os
import sqlite3
from collections.abc import Mapping
from typing import Any

from .store import Key, Record, StoreError

SCHEMA_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"RQOS", "big")
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
CREATE TABLE records (kind TEXT, name TEXT, body TEXT NOT NULL, PRIMARY KEY (kind, name));
COMMIT;
"""


class SqliteStore:
    def __init__(self, path: str) -> None:
        self._path = path
        try:
            self._lock = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
        except OSError as error:
            raise self._error(f"cannot be opened: {error.strerror}") from None
        self._database = sqlite3.connect(os.path.abspath(path), check_same_thread=False)
        try:
            self._prepare()
        except StoreError:
            self.close()
            raise

    def load(self) -> dict[Key, Record]:
        try:
            rows = self._database.execute("SELECT kind, name, body FROM records").fetchall()
            return {(kind, name): json.loads(body) for kind, name, body in rows}
        except (sqlite3.Error, ValueError) as error:
            raise self._damaged(error) from None

    def commit(self, changes: Mapping[Key, Record | None]) -> None:
        written = [(*key, json.dumps(body)) for key, body in changes.items() if body is not None]
        deleted = [key for key, body in changes.items() if body is None]
        try:
            with self._database as database:
                database.executemany("REPLACE INTO records VALUES (?, ?, ?)", written)
                database.executemany("DELETE FROM records WHERE kind = ? AND name = ?", deleted)
        except sqlite3.Error as error:
            raise self._error(f"cannot be written: {error}") from None

    def close(self) -> None:
        self._database.close()
        os.close(self._lock)

    def _prepare(self) -> None:
        """Check that the file is ours, whole and understood, before writing anything to it."""
        try:
            # Unlike SQLite's own locks, this one leaves readers and backups free.
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise self._error("is in use by another controller") from None
        try:
            if (verdict := self._ask("PRAGMA quick_check(1)")) != "ok":
                raise self._damaged(" ".join(verdict.split()))
            # SQLite has by now rolled back a first start that was cut short.
            if os.fstat(self._lock).st_size == 0:
                self._database.executescript(_SCHEMA)
            if self._ask("PRAGMA application_id") != _APPLICATION_ID:
                raise self._error("is damaged, or is some other program's database")
            if (version := self._ask("PRAGMA user_version")) > SCHEMA_VERSION:
                raise self._error(
                    f"has format {version}, from a newer ryu-qos; this one reads {SCHEMA_VERSION}"
                )
            self._ask("PRAGMA journal_mode = WAL")
            self._database.execute("PRAGMA synchronous = FULL")
        except sqlite3.OperationalError as error:
            raise self._error(f"cannot be used: {error}") from None
        except sqlite3.Error as error:
            raise self._damaged(error) from None

    def _ask(self, query: str) -> Any:
        return self._database.execute(query).fetchone()[0]

    def _damaged(self, cause: object) -> StoreError:
        return self._error(
            f"is damaged ({cause}); restore a backup, or move it aside to start anew"
        )

    def _error(self, what: str) -> StoreError:
        return StoreError(f"the state file {self._path} {what}")
