"""What the controller asks of a store."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

Record = dict[str, Any]
Key = tuple[str, str]  # a kind, such as "flow", and a name within it


class StoreError(Exception):
    """The store cannot be read or written."""


class Store(Protocol):
    """JSON records with one writer. Opening a store makes the caller that writer."""

    def load(self) -> dict[Key, Record]: ...

    def commit(self, changes: Mapping[Key, Record | None]) -> None:
        """Apply all the changes durably, or none. `None` deletes a record.

        One that raises may still have been applied whole, but never after a later one.
        """

    def close(self) -> None: ...
