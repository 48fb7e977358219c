"""Copy the state between files and etcd."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing

from . import sqlite
from .address import EtcdAddress
from .store import Key, Record, Store, StoreError


def read(place: EtcdAddress | str) -> dict[Key, Record]:
    """The records as of one commit. A controller may be running on them."""
    if isinstance(place, str):
        return sqlite.snapshot(place)
    from .etcd import EtcdLog
    from .gateway import Gateway

    with closing(Gateway(place)) as gateway:
        log = EtcdLog(gateway)
        log.catch_up()
    if not log.exists:
        raise StoreError(f"{place} holds no state")
    # Estimates are for a standby, and say nothing by the time that a copy is used.
    found = log.changes(everything=True).items()
    return {key: record for key, record in found if record is not None and key[0] != "estimates"}


def replace(place: EtcdAddress | str, records: Mapping[Key, Record]) -> str | None:
    """Make these the only records, in one commit. No controller may be running on them.

    A file that cannot be read is moved aside first, and its new name is returned.
    """
    try:
        _replace(open_store(place), records)
    except sqlite.DamagedFile:
        aside = sqlite.move_aside(str(place))
        _replace(open_store(place), records)
        return aside
    return None


def open_store(place: EtcdAddress | str) -> Store:
    if isinstance(place, str):
        return sqlite.SqliteStore(place)
    from .election import EtcdStore

    return EtcdStore.seize(place, "")


def _replace(store: Store, records: Mapping[Key, Record]) -> None:
    with closing(store):
        store.commit({**dict.fromkeys(store.load()), **records})
