"""Records in etcd, as a log of commits that standbys follow.

A transaction takes 128 operations and 1.5 MiB, and a commit can be far larger. So a commit is one
compressed entry, written in parts, which exists once `head` names it:

    /ryu-qos/NAME/head              the format, and the numbers of the first and last entries
    /ryu-qos/NAME/log/ENTRY/PART    the first entry has every record; later ones, what changed

Every write tests and rewrites `head`. So one that timed out cannot take effect after a later one.

The log is folded into one entry when the later ones outweigh the first, or grow too many.
"""

from __future__ import annotations

import json
import secrets
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from itertools import groupby
from typing import NamedTuple, Optional

from .. import __version__
from .gateway import Gateway, Json, Stored, delete, get, modified_at, put
from .store import FORMAT, Key, NewerFormat, Record, StoreError, as_texts

COMMIT_S = 3.0  # for each part; etcd takes up to 2 s to replace a leader of its own
_TRY_S = 1.0
_PART_BYTES = 1 << 19
_PAGE_PARTS = 16  # in one read
_FEWEST_ENTRIES, _FEWEST_BYTES = 200, 1 << 20  # after the first entry, before the log is folded

_Bodies = Mapping[Key, Optional[str]]  # records as JSON


class _Head(NamedTuple):
    format: int = FORMAT
    first: int = 0
    last: int = 0
    writer: str = ""
    release: str | None = None  # a reader of format 1 takes this field for damage

    def encode(self) -> bytes:
        return json.dumps({k: one for k, one in self._asdict().items() if one is not None}).encode()


class _Sizes(NamedTuple):
    """Of the log's entries, in bytes."""

    first: int = 0
    later: int = 0

    def plus(self, entry: bytes, *, first: bool) -> _Sizes:
        return _Sizes(len(entry)) if first else _Sizes(self.first, self.later + len(entry))


class EtcdLog:
    """Keeps a copy of the records. Threads that share it must give it a reentrant `lock`."""

    def __init__(
        self, gateway: Gateway, lock: AbstractContextManager[object] | None = None
    ) -> None:
        self._gateway = gateway
        self._prefix = f"/ryu-qos/{gateway.address.name}/"
        self.foreign_changes = 0  # the times that it has read a change that was not its own
        self._identity = secrets.token_hex(8)
        self._lock = lock or nullcontext()
        self._head = _Head()
        self._revision = 0  # of `head`
        self._sizes = _Sizes()
        self._bodies: dict[Key, str] = {}
        self._unread: set[Key] = set()

    @property
    def exists(self) -> bool:
        return self._head.last > 0

    @property
    def format(self) -> int:
        return self._head.format

    def catch_up(self, beside: Iterable[Json] = ()) -> tuple[int, list[list[Stored]]]:
        """Bring the copy up to date. Returns etcd's revision, and what `beside` read at it."""
        with self._lock:
            news = get(self._part(self._head.last + 1), self._end, _PAGE_PARTS)
            latest, (heads, page, *rest) = self._read([get(self._key("head")), news, *beside])
            head = self._parse(heads[0].value) if heads else _Head()
            revision = heads[0].modified if heads else 0
            if revision < self._revision or head.last < self._head.last:
                # etcd has been emptied, or restored from a snapshot.
                self._unread.update(self._bodies)
                self.foreign_changes += 1
                self._head, self._revision, self._bodies = _Head(), 0, {}
                return self.catch_up(beside)
            if head.last > self._head.last:
                changes, self._sizes = self._merge(self._parts(page, head.last, latest), head)
                self._unread.update(k for k, body in changes.items() if self._bodies.get(k) != body)
                self._apply(changes)
            if head != self._head and head.writer != self._identity:
                self.foreign_changes += 1
            self._head, self._revision = head, revision
            return latest, rest

    def changes(self, *, everything: bool = False) -> dict[Key, Record | None]:
        """What has been read since the last call. `None` is a record that was deleted."""
        with self._lock:
            keys, self._unread = self._bodies if everything else self._unread, set()
            return {key: json.loads(self._bodies.get(key, "null")) for key in keys}

    def append(self, changes: Mapping[Key, Record | None], guard: Json, format: int) -> None:
        """Commit, if `guard` holds. After an error, the commit may or may not have been made."""
        bodies = dict(as_texts(changes))
        with self._lock:
            deadline = time.monotonic() + COMMIT_S
            # If a try that got no answer has moved `head`, the same changes are made once more.
            while not self._write(bodies, guard, format):
                if not self._gateway.transact([guard], [], _TRY_S):
                    raise StoreError(f"this controller no longer leads {self._gateway.address}")
                self.catch_up()
                if time.monotonic() > deadline + COMMIT_S:
                    raise StoreError(f"{self._gateway.address} is too slow to confirm a change")

    def _write(self, changes: _Bodies, guard: Json, format: int) -> bool:
        head, number = self._head, self._head.last + 1
        fold = (
            not head.last
            or number - head.first > max(len(self._bodies) / 4, _FEWEST_ENTRIES)
            or self._sizes.later > max(self._sizes.first, _FEWEST_BYTES)
        )
        data = _pack({**self._bodies, **changes} if fold else changes)
        for index, start in enumerate(range(0, len(data), _PART_BYTES)):
            steps = [put(self._part(number, index), data[start : start + _PART_BYTES])]
            if start + _PART_BYTES >= len(data):
                first, release = number if fold else head.first, __version__ if format > 1 else None
                head = _Head(format, first, number, self._identity, release)
                steps.append(delete(self._part(number, index + 1), self._end))
                steps += [delete(self._part(0), self._part(number))] if fold else []
            steps.append(put(self._key("head"), head.encode()))
            tests = [guard, modified_at(self._key("head"), self._revision)]
            if not (done := self._gateway.transact(tests, steps, _TRY_S, COMMIT_S)):
                return False
            self._revision = done[0]
        self._head, self._sizes = head, self._sizes.plus(data, first=fold)
        self._apply(changes)
        return True

    def _apply(self, changes: _Bodies) -> None:
        for key, body in changes.items():
            if body is None:
                self._bodies.pop(key, None)
            else:
                self._bodies[key] = body

    def _read(self, steps: list[Json]) -> tuple[int, list[list[Stored]]]:
        found = self._gateway.transact([], steps, _TRY_S if self._revision else COMMIT_S)
        assert found, "it has no test to fail"
        return found

    def _parse(self, value: bytes) -> _Head:
        try:
            fields = json.loads(value)
            if fields["format"] <= FORMAT:
                return _Head(**fields)
        except (ValueError, TypeError, KeyError) as error:
            raise self._damaged(error) from None
        place = f"the state in {self._gateway.address}"
        raise NewerFormat(place, fields["format"], fields.get("release"))

    def _parts(self, page: list[Stored], last: int, revision: int) -> Iterator[Stored]:
        """Those of `page`, and the rest up to the entry `last` as they were at `revision`."""
        end = self._part(last + 1)
        yield from (part for part in page if part.key < end)
        while len(page) == _PAGE_PARTS and page[-1].key < end:
            [page] = self._read([get(page[-1].key + "\0", end, _PAGE_PARTS, revision)])[1]
            yield from page

    def _merge(self, parts: Iterator[Stored], head: _Head) -> tuple[_Bodies, _Sizes]:
        """The changes that bring the copy up to `head`."""
        folded, sizes = head.first > self._head.last, self._sizes
        changes: dict[Key, str | None] = dict.fromkeys(self._bodies if folded else ())
        entries = groupby(parts, lambda part: int(part.key.split("/")[-2]))
        try:
            for wanted in range(max(head.first, self._head.last + 1), head.last + 1):
                number, some = next(entries, (0, ()))
                if number != wanted:
                    raise KeyError(wanted)
                data = b"".join(part.value for part in some)
                changes.update(_unpack(data))
                sizes = sizes.plus(data, first=number == head.first)
        except (ValueError, KeyError, zlib.error) as error:
            raise self._damaged(error) from None
        return changes, sizes

    def _damaged(self, error: Exception) -> StoreError:
        return StoreError(
            f"the state in {self._gateway.address} is damaged ({type(error).__name__}); "
            f"delete the keys under {self._prefix}, and restore a backup"
        )

    def _key(self, name: str) -> str:
        return self._prefix + name

    def _part(self, entry: int, index: int = 0) -> str:
        return self._key(f"log/{entry:016}/{index:04}")

    @property
    def _end(self) -> str:
        return self._key("log/~")


def _pack(changes: _Bodies) -> bytes:
    """A line for each record: its key, a tab, and its body. JSON has no tab and no new line."""
    lines = (f"{json.dumps(key)}\t{body or ''}" for key, body in changes.items())
    return zlib.compress("\n".join(lines).encode(), 1)


def _unpack(data: bytes) -> _Bodies:
    rows = (line.split("\t") for line in zlib.decompress(data).decode().splitlines())
    return {tuple(json.loads(key)): body or None for key, body in rows}
