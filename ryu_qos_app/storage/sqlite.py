"""A store in one SQLite file.

It uses a rollback journal, not a write-ahead log. So every commit is in the file itself, which can
be copied or replaced however the controller ended. Between commits the journal is kept, marked as
void: to make and delete it each time doubles the time of a commit.
"""

from __future__ import annotations

import fcntl
import json
import logging
import os
import shutil
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from .. import __version__
from .store import FORMAT, Key, NewerFormat, Record, Snapshot, StoreError, as_texts

log = logging.getLogger("ryu_qos_app")

_APPLICATION_ID = int.from_bytes(b"RQOS", "big")
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE records (kind TEXT, name TEXT, body TEXT NOT NULL, PRIMARY KEY (kind, name));
COMMIT;
"""
_KEPT_JOURNAL_BYTES = 1 << 20
_JOURNAL_MODE_AT, _ROLLBACK = 18, b"\1"  # in the file's header


class DamagedFile(StoreError):
    """It is not a whole state file."""


class SqliteStore:
    def __init__(self, path: str) -> None:
        self._path = path
        self._marked_as: int | None = None  # the format that we last wrote
        try:
            self._lock = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
        except OSError as error:
            raise _error(path, f"cannot be opened: {error.strerror}") from None
        self._database = _connect(path, "mode=rw")
        try:
            self._prepare()
        except StoreError:
            self._release()
            raise

    def load(self) -> dict[Key, Record]:
        return _load(self._path, self._database)

    def commit(self, changes: Mapping[Key, Record | None]) -> None:
        self._write(changes, FORMAT)

    def restore(self, snapshot: Snapshot) -> None:
        self._write({**dict.fromkeys(self.load()), **snapshot.records}, snapshot.format)

    def _write(self, changes: Mapping[Key, Record | None], format: int) -> None:
        try:
            marked = self._marked_as == format
            if not marked and (before := _ask(self._database, "PRAGMA user_version")) < format:
                self._keep_copy(f"{self._path}.format{before}")
            with self._database as database:
                database.execute("BEGIN")
                if not marked:
                    _mark(database, format)
                for key, text in as_texts(changes):
                    if text:
                        database.execute("REPLACE INTO records VALUES (?, ?, ?)", (*key, text))
                    else:
                        database.execute("DELETE FROM records WHERE kind = ? AND name = ?", key)
            self._marked_as = format
        except sqlite3.Error as error:
            raise _error(self._path, f"cannot be written: {error}") from None

    def _keep_copy(self, name: str) -> None:
        """For going back to the release that wrote the file."""
        try:
            Path(name).unlink(missing_ok=True)
            with closing(_connect(name, "mode=rwc")) as copy:
                shutil.copymode(self._path, name)
                self._database.backup(copy)
        except (sqlite3.Error, OSError) as error:
            raise _error(self._path, f"cannot be kept as {name} for an upgrade: {error}") from None
        log.info("Upgrading %s to format %d. It is kept as it was in %s", self._path, FORMAT, name)

    def close(self) -> None:
        with suppress(sqlite3.Error):
            _ask(self._database, "PRAGMA journal_mode = DELETE")
        self._release()

    def _release(self) -> None:
        self._database.close()
        os.close(self._lock)

    def _prepare(self) -> None:
        """Check that the file is ours, whole and understood, before writing anything to it."""
        path, database = self._path, self._database
        try:
            # Unlike SQLite's own locks, this one leaves readers and backups free.
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise _error(path, "is in use by another controller") from None
        with _explained(path):
            if _has_foreign_log(path):
                aside = _rename(f"{os.path.realpath(path)}-wal", "stale")
                log.warning("The log beside %s is another file's, and is kept as %s", path, aside)
            _check_whole(path, database)
            # SQLite has by now rolled back a first start that was cut short.
            if os.fstat(self._lock).st_size == 0:
                database.executescript(_SCHEMA)
            _check_ours(path, database)
            # An earlier release's log is merged here, unless some program is reading the file.
            with suppress(sqlite3.OperationalError):
                _ask(database, "PRAGMA journal_mode = PERSIST")
            database.execute(f"PRAGMA journal_size_limit = {_KEPT_JOURNAL_BYTES}")
            database.execute("PRAGMA synchronous = EXTRA")


def snapshot(path: str) -> Snapshot:
    """The records of a file that a controller may be writing."""
    if not os.path.isfile(path):
        raise _error(path, "does not exist")
    with _explained(path):
        how = "immutable=1" if _has_foreign_log(path) else "mode=rw"
        with closing(_connect(path, how)) as database:
            _check_whole(path, database)
            database.execute("BEGIN")  # so that an upgrade cannot come between format and records
            return Snapshot(_check_ours(path, database), _load(path, database))


def move_aside(path: str) -> str:
    """Make room for a new file, and return the old one's new name."""
    path = os.path.realpath(path)
    with _explained(path):
        aside = _rename(path, "damaged")
        for suffix in ("-wal", "-shm", "-journal"):
            with suppress(FileNotFoundError):
                os.rename(path + suffix, aside + suffix)
    return aside


def _has_foreign_log(path: str) -> bool:
    """Whether the file was put in the place of one that left its write-ahead log behind."""
    wal = Path(f"{os.path.realpath(path)}-wal")
    if not (wal.exists() and wal.stat().st_size):
        return False
    with open(path, "rb") as file:
        if file.read(_JOURNAL_MODE_AT + 1)[_JOURNAL_MODE_AT:] == _ROLLBACK:
            return True
    # A connection that could write would merge the log as it closed, and spoil the file.
    return not _is_whole(path, "mode=ro") and _is_whole(path, "immutable=1")


def _is_whole(path: str, how: str) -> bool:
    try:
        with _explained(path), closing(_connect(path, how)) as database:
            _check_whole(path, database)
    except DamagedFile:
        return False
    return True


def _check_whole(path: str, database: sqlite3.Connection) -> None:
    if (verdict := _ask(database, "PRAGMA quick_check(1)")) != "ok":
        raise _damaged(path, " ".join(verdict.split()))


def _check_ours(path: str, database: sqlite3.Connection) -> int:
    """The file's format."""
    if _ask(database, "PRAGMA application_id") != _APPLICATION_ID:
        raise _error(path, "is damaged, or is some other program's database", DamagedFile)
    format: int = _ask(database, "PRAGMA user_version")
    if format > FORMAT:
        raise NewerFormat(f"the state file {path}", format, _writer(database))
    return format


def _writer(database: sqlite3.Connection) -> object:
    """The one that wrote last. Format 1 does not say."""
    if _ask(database, "SELECT count(*) FROM pragma_table_info('writer') WHERE name = 'release'"):
        return _ask(database, "SELECT max(release) FROM writer")
    return None


def _mark(database: sqlite3.Connection, format: int) -> None:
    database.execute(f"PRAGMA user_version = {format:d}")
    database.execute("DROP TABLE IF EXISTS writer")
    if format == FORMAT:
        database.execute("CREATE TABLE writer (release TEXT)")
        database.execute("INSERT INTO writer VALUES (?)", [__version__])


def _load(path: str, database: sqlite3.Connection) -> dict[Key, Record]:
    try:
        rows = database.execute("SELECT kind, name, body FROM records").fetchall()
        return {(kind, name): json.loads(body) for kind, name, body in rows}
    except (sqlite3.Error, ValueError) as error:
        raise _damaged(path, error) from None


def _connect(path: str, how: str) -> sqlite3.Connection:
    uri = f"{Path(path).absolute().as_uri()}?{how}"
    return sqlite3.connect(uri, uri=True, check_same_thread=False)


def _ask(database: sqlite3.Connection, query: str) -> Any:
    return database.execute(query).fetchone()[0]


def _rename(path: str, word: str) -> str:
    names = (f"{path}.{word}{number or ''}" for number in count())
    os.rename(path, aside := next(name for name in names if not os.path.lexists(name)))
    return aside


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.OperationalError, OSError) as error:
        raise _error(path, f"cannot be used: {error}") from None
    except sqlite3.Error as error:
        raise _damaged(path, error) from None


def _damaged(path: str, cause: object) -> StoreError:
    advice = "restore a backup, or move it aside to start anew"
    return _error(path, f"is damaged ({cause}); {advice}", DamagedFile)


def _error(path: str, what: str, kind: type[StoreError] = StoreError) -> StoreError:
    return kind(f"the state file {path} {what}")
