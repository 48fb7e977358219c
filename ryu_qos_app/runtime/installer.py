"""Put a flow or a plan on the switches and into the store, whole or not at all."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from typing import NamedTuple

from ..control.book import Book
from ..dataplane.entries import Placed
from ..dataplane.tunnel import Tunnel
from ..routing.refusal import Refusal
from ..storage.sqlite import Key, Record
from . import green
from .journal import Journal
from .switches import Switches

LAST_ID = ("counter", "id")
_WITHDRAW_S = 1.0


class Setup(NamedTuple):
    """What one flow or plan needs. By default, nothing."""

    tunnels: Collection[Tunnel] = ()
    entries: Iterable[Placed] = ()
    record: Callable[[], Record | None] = lambda: None


class Installer:
    """A key in the store also names the owner of the entries."""

    def __init__(self, book: Book, switches: Switches, journal: Journal) -> None:
        self._book = book
        self._switches = switches
        self._journal = journal

    def restore(self, key: Key, stored: Setup) -> None:
        for tunnel in stored.tunnels:
            self._switches.open(tunnel)
        self._switches.assign(key, stored.entries)

    def exchange(self, key: Key, old: Setup, new: Setup, *, durable: bool = True) -> None:
        """Make before break. On an error `old` is stated again, which is all of a roll-back.

        The tunnels of the one that does not stay are released.
        """
        switches, journal = self._switches, self._journal
        try:
            for tunnel in green.in_turns(new.tunnels):
                switches.open(tunnel)
            switches.confirm(*new.tunnels)
            switched = switches.assign(key, new.entries)
            switches.confirm(key)
            if durable:
                journal.note(LAST_ID, {"value": self._book.last_id})
                journal.commit(key, new.record(), otherwise=old.record())
            else:
                journal.note(key, new.record())
        except Exception:
            switches.close(new.tunnels, after=switches.assign(key, old.entries))
            raise
        switches.close(old.tunnels, after=switched)

    def remove(self, key: Key, old: Setup, forget: Callable[[], None]) -> None:
        """Call `forget` as soon as the removal is durable, and then clear the switches."""
        self._journal.commit(key, None, otherwise=old.record())
        forget()
        removed = self._switches.assign(key, ())
        self._switches.close(old.tunnels, after=removed)
        # A switch that does not answer now loses the entries when it does.
        with suppress(Refusal):
            self._switches.wait(removed, _WITHDRAW_S)
