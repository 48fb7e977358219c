"""What the controller asks of a store."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Optional, Protocol

from .. import long_json

# Of the records, in a file and in etcd alike. Raise it whenever the last release would misread one.
# A store hands over older records as they are, and takes this number with its first commit.
FORMAT = 2

Record = dict[str, Any]
Key = tuple[str, str]  # a kind, such as "flow", and a name within it


class StoreError(Exception):
    """The store cannot be read or written."""


class NewerFormat(StoreError):
    def __init__(self, place: str, number: int, release: object) -> None:
        writer = f"a newer ryu-qos ({release})" if release else "a newer ryu-qos"
        super().__init__(f"{place} has format {number}, from {writer}; this one reads {FORMAT}")


class Snapshot(NamedTuple):
    """All the records, as of one commit."""

    format: int
    records: Mapping[Key, Record]


class LazyRecords(Mapping[Key, Optional[Record]]):
    """Each is built when it is read, so that a large commit never has them all in memory."""

    def __init__(self, recorders: Mapping[Key, Callable[[], Record | None]]) -> None:
        self._recorders = recorders

    def __getitem__(self, key: Key) -> Record | None:
        return self._recorders[key]()

    def __iter__(self) -> Iterator[Key]:
        return iter(self._recorders)

    def __len__(self) -> int:
        return len(self._recorders)


def as_texts(changes: Mapping[Key, Record | None]) -> Iterator[tuple[Key, str | None]]:
    return ((key, None if one is None else long_json.dumps(one)) for key, one in changes.items())


class Store(Protocol):
    """JSON records with one writer. Opening a store makes the caller that writer."""

    def load(self) -> dict[Key, Record]: ...

    def commit(self, changes: Mapping[Key, Record | None]) -> None:
        """Apply all the changes durably, or none. `None` deletes a record.

        One that raises may still have been applied whole, but never after a later one.
        """

    def restore(self, snapshot: Snapshot) -> None:
        """Hold only these records, in their own format, which their own release can still read."""

    def close(self) -> None: ...
