"""Keep one switch's tables equal to the desired state, over all its connections."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress

from ..dataplane import pipeline
from ..dataplane.desired import Change, changes
from ..dataplane.entries import Entry, Key, Rule
from ..network.elements import dpid_text
from ..network.history import EventLog
from ..openflow import decoding, encoding
from . import green
from .channel import Channel, Closed
from .rates import Rates

# Probes wait behind a long reply, so a large table is read in slices by cookie.
_SLICE_RULES = 200
_ROLL_BACK_S = 0.2


class Tables:
    """Writing, reconnecting, rebooting and an edit by hand all end in the same comparison."""

    def __init__(
        self, dpid: int, name: str, desired: Mapping[Key, Entry], events: EventLog
    ) -> None:
        self.channel: Channel | None = None
        self.has_meters = True
        self.sweeping = False  # whether to delete entries of ours that nobody wants
        self.refused: dict[Key, str] = {}
        self.rates = Rates()
        self._dpid = dpid
        self._name = name
        self._desired = desired
        self._events = events
        self._held: dict[Key, Entry] | None = None  # unknown until this connection has read it
        self._dirty: set[Key] = set()
        self._writing: set[Key] = set()
        self._written: list[set[Key]] = []  # for each reading under way, what it cannot trust
        self._work = green.Signal()
        self._progress = green.Signal()

    @property
    def known(self) -> bool:
        return self._held is not None

    @property
    def size(self) -> int:
        return len(self._desired)

    def attach(self, channel: Channel | None) -> None:
        if self.channel:
            self.channel.close()
        self.channel, self._held, self._writing = channel, None, set()
        self._work.fire()
        if channel:
            green.spawn(self._serve, channel)

    def touch(self, keys: Iterable[Key]) -> None:
        """The desired state has changed at `keys`."""
        self._dirty.update(keys)
        self._work.fire()

    def settle(self, keys: Collection[Key], deadline: float) -> bool:
        """Wait until the switch has answered for all of `keys`, if only with an error."""

        def settled() -> bool:
            if self._dirty and not self._dirty.isdisjoint(keys):
                return False
            return self.known and (not self._writing or self._writing.isdisjoint(keys))

        return settled() or self._progress.wait_for(settled, deadline - time.monotonic())

    def sweep(self) -> None:
        self.sweeping = True
        self.touch((self._held or {}).keys() - self._desired.keys())

    def audit(self) -> None:
        """Read the switch, and mend whatever differs. Waits for as long as the switch takes."""
        channel, held, written = self.channel, self._held, set(self._writing)
        if channel is None or held is None:
            return
        self._written.append(written)
        try:
            found = self._read(channel)
            keys = green.in_turns(found.keys() | held.keys())
            edited = {key for key in keys if found.get(key) != held.get(key)}
        except Closed:
            return
        finally:
            self._written = [one for one in self._written if one is not written]
        edited -= written
        for key in edited:
            _put(held, key, found.get(key))
        if edited:
            self._announce("switch.repaired", f"{len(edited)} of our entries had been changed")
        self._touch_wanted(edited | self.refused.keys())

    def _serve(self, channel: Channel) -> None:
        with suppress(Closed):
            features = decoding.read_items(channel.ask(encoding.METER_FEATURES))
            if self.has_meters != (usable := any(one.max_meter for one in features)):
                self.has_meters = usable
                self._announce("switch.features", f"it has {'' if usable else 'no '}meters")
            self._held = held = self._read(channel)
            self._touch_wanted(held.keys() | self._desired.keys())
            while channel.open:
                self._write(channel, held)
                self._work.wait_for(lambda: self._dirty or not channel.open)

    def _touch_wanted(self, keys: Iterable[Key]) -> None:
        self.touch(key for key in keys if self.sweeping or key in self._desired)

    def _write(self, channel: Channel, held: dict[Key, Entry]) -> None:
        keys, self._dirty = self._dirty, set()
        self._writing = keys
        for written in self._written:
            written |= keys
        makes, breaks = changes(self._desired, held, keys)
        refused = self._apply(channel, held, makes)
        postponed = {change.entry.key for step in breaks for change in step} if refused else set()
        if not postponed:
            refused.update(self._apply(channel, held, breaks))
        self._note_refusals(keys, refused)
        self._dirty |= postponed
        self._writing = set()
        self._progress.fire()
        if postponed:
            # Whoever was refused may now want back what would have been deleted.
            green.sleep(_ROLL_BACK_S)

    def _apply(
        self, channel: Channel, held: dict[Key, Entry], steps: list[list[Change]]
    ) -> dict[Key, str]:
        """Send the steps, and note what the switch took. Returns what it refused, and why."""
        if not steps:
            return {}
        messages = [list(map(encoding.modification, green.in_turns(step))) for step in steps]
        refused = {}
        for step, errors in zip(steps, channel.apply(messages)):
            for (verb, entry), error in zip(step, errors):
                if error:
                    refused[entry.key] = f"a {entry.key[0]} with {error}"
                else:
                    _put(held, entry.key, None if verb == "delete" else entry)
        return refused

    def _note_refusals(self, keys: set[Key], refused: dict[Key, str]) -> None:
        before = {key: self.refused.pop(key) for key in keys & self.refused.keys()}
        self.refused.update(refused)
        if new := [text for key, text in refused.items() if key not in before]:
            more = f", and {len(new) - 1} more entries" if len(new) > 1 else ""
            self._announce("switch.error", f"it refused {new[0]}{more}", errors=len(new))
        elif any(key in self._desired for key in before.keys() - refused.keys()):
            self._announce("switch.repaired", "it now holds entries that it had refused")

    def _read(self, channel: Channel) -> dict[Key, Entry]:
        """Our entries on the switch. One that has no groups or meters answers with an error."""
        found: list[Entry] = []
        for stats in decoding.read_items(channel.ask(encoding.GROUPS)):
            if stats.group_id in pipeline.IDS:
                found.append(decoding.read_group(stats))
        for stats in decoding.read_items(channel.ask(encoding.METERS)):
            if stats.meter_id in pipeline.IDS:
                found.append(decoding.read_meter(stats))
        passed: dict[Key, tuple[float, int]] = {}
        slices = 1 << (self.size // _SLICE_RULES).bit_length()
        for index in range(slices):
            replies, now = channel.ask(encoding.rules(index, slices)), time.monotonic()
            for rule, byte_count in green.in_turns(decoding.read_rules(replies)):
                found.append(rule)
                if _is_classifier(rule):
                    passed[rule.key] = (now, byte_count)
        dropped: dict[Key, tuple[float, int]] = {}
        if passed and self.has_meters:
            for stats in decoding.read_items(channel.ask(encoding.METER_COUNTERS)):
                count = sum(band.byte_band_count for band in stats.band_stats)
                dropped["meter", stats.meter_id] = (time.monotonic(), count)
        self.rates.update({**passed, **dropped})
        return {entry.key: entry for entry in green.in_turns(found)}

    def _announce(self, kind: str, reason: str, **data: object) -> None:
        self._events.emit(kind, self._name, reason, dpid=dpid_text(self._dpid), **data)


def _is_classifier(rule: Rule) -> bool:
    return rule.table == pipeline.STEERING and rule.priority >= pipeline.PLAN


def _put(held: dict[Key, Entry], key: Key, entry: Entry | None) -> None:
    if entry is None:
        held.pop(key, None)
    else:
        held[key] = entry
