"""Say our entries in the terms that one switch has, and read its own back as ours.

So the rest of the controller sees one kind of switch, and finds nothing to repair in one that has
done its best.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import inf

from ..dataplane.desired import Change
from ..dataplane.entries import Entry, Group, Key, Meter, Rule, SetQueue
from ..dataplane.pipeline import IDS
from .features import QUEUES, Features
from .framework import ofp
from .numbering import Numbering, Unsupported, but_for_strays, supports

_KBIT_PER_FRAME = 2  # of those that go to the controller
_ROUNDING = 0.05
_SLOW_BURST_S = 1.1  # a refill that comes once a second may come a little late


class Dialect:
    """If the switch's rules are `unlisted`, those that it took over this connection stand in."""

    def __init__(
        self, features: Features, *, unlisted: bool = False, numbering: Numbering | None = None
    ) -> None:
        self.features = features
        most = {"meter": features.meters, "group": max(features.groups.values())}
        limits = {kind: one for kind, one in most.items() if kind in features.low_ids or not one}
        self.numbering = numbering or Numbering(limits)
        self.unlisted: dict[Key, Entry] | None = {} if unlisted else None
        self._most_unlisted = 0
        self._plain = not (self.numbering.limits or unlisted) and features.queues == QUEUES
        self._found: dict[Key, Entry] = {}  # in the switch's terms, and not written since
        self._said: dict[Key, tuple[Entry, Entry]] = {}  # by its key: what we sent, what we meant
        self._fresh: set[Key] = set()  # sent since the last reading began
        self._rounded: dict[Key, Entry] = {}  # meters that did not read as they were sent
        self._worst_rounding = 0.0

    def lacks(self) -> Iterator[str]:
        yield from self.features.lacks()
        if self._worst_rounding > _ROUNDING:
            yield f"it rounds the rates of meters, by up to {self._worst_rounding:.0%}"
        if self.unlisted is not None:
            yield (
                "it cannot list more than 64 kB of rules (about 400), and holds more, "
                "so its rules are not checked and their rates are not read"
            )

    def queue(self, number: int) -> int | None:
        return number if number in self.features.queues else None

    # Writing

    def adopt(self, steps: list[list[Change]]) -> list[list[Change]]:
        """The steps of a write, with the ids kept that an earlier connection gave."""
        return self.numbering.adopt(steps, self._found, self._group)

    def say(self, change: Change) -> Change | None:
        """`None` if the switch need not be told. Raises `Unsupported`."""
        verb, meant = change
        if isinstance(meant, Rule):
            if self._plain:
                return change
            entry: Entry = meant if verb == "delete" else self.numbering.its(self._queued(meant))
            if self.unlisted is not None and verb == "delete":
                self.unlisted.pop(entry.key, None)
            elif self.unlisted is not None:
                self.unlisted[entry.key] = entry
        elif verb == "delete":
            if (number := self.numbering.release(str(meant.key[0]), meant.id)) is None:
                return None
            entry = meant._replace(id=number)
        else:
            if isinstance(meant, Group) and not self.features.groups[meant.kind]:
                raise Unsupported(f"a group, as it has no {meant.kind} groups")
            fitted = self._meter(meant) if isinstance(meant, Meter) else self._group(meant)
            its = self.numbering.allocate(str(meant.key[0]), meant.id)
            entry = fitted if its == fitted.id else fitted._replace(id=its)
            verb = "modify" if its != meant.id and entry.key in self._found else verb
        key = entry.key
        if verb != "delete" and (entry != meant or isinstance(entry, Meter)):
            self._said[key] = entry, meant
        else:
            self._said.pop(key, None)
        self._fresh.add(key)
        in_place = self._found.pop(key, None) == entry != meant and verb != "delete"
        return None if in_place else Change(verb, entry)

    def refused(self, meant: Entry, error: str) -> None:
        """The switch has answered what `say` made of `meant` with an error."""
        if isinstance(meant, Rule):
            (self.unlisted or {}).pop(meant.key, None)
        elif error.endswith("_EXISTS") and meant.key[0] in self.numbering.limits:
            # Rules that were sent with it now use another application's, and must be mended.
            self.numbering.give_way(str(meant.key[0]), meant.id)
            for key, (_, one) in list(self._said.items()):
                if meant.key in (one.key, *supports(one)):
                    del self._said[key]

    def raise_bursts(self, found: Mapping[Key, Entry]) -> Iterator[Meter]:
        """What to send in place of the meters that were written before a slow refill was known."""
        for key, entry in found.items():
            ours = isinstance(entry, Meter) and (key in self._said or entry.id in IDS)
            if ours and key not in self._fresh:
                sent, meant = self._said.get(key, (entry, entry))
                if isinstance(sent, Meter) and (raised := self._roomy(sent)) != sent:
                    self._said[key] = raised, meant
                    self._found.pop(key, None)
                    yield raised

    def _queued(self, rule: Rule) -> Rule:
        queues = self.features.queues
        kept = (one for one in rule.actions if not isinstance(one, SetQueue) or one.id in queues)
        return rule._replace(actions=tuple(kept))

    def _meter(self, meter: Meter) -> Meter:
        flags = self.features.meter_flags
        if meter.unit == "pps" and not flags & ofp.OFPMF_PKTPS:
            rate, burst = meter.rate * _KBIT_PER_FRAME, meter.burst * _KBIT_PER_FRAME
            meter = Meter(meter.id, "kbps", rate, burst)
        if not self.features.meters or (meter.unit == "kbps" and not flags & ofp.OFPMF_KBPS):
            raise Unsupported("a meter, as it has none that count bits")
        if not flags & ofp.OFPMF_BURST:
            meter = meter._replace(burst=0)
        if meter.counted != bool(flags & ofp.OFPMF_STATS):
            meter = meter._replace(counted=not meter.counted)
        return self._roomy(meter)

    def _roomy(self, meter: Meter) -> Meter:
        if self.features.slow_refill and 0 < meter.burst < meter.rate:
            return meter._replace(burst=round(meter.rate * _SLOW_BURST_S))
        return meter

    def _group(self, group: Group) -> Group:
        flags, buckets = self.features.group_flags, group.buckets
        if group.kind == "select" and not flags & ofp.OFPGFC_SELECT_WEIGHT:
            buckets = tuple(one._replace(weight=1) for one in buckets for _ in range(one.weight))
        if group.kind == "select" and not flags & ofp.OFPGFC_SELECT_LIVENESS:
            buckets = tuple(one._replace(watch_port=ofp.OFPP_ANY) for one in buckets)
        return group._replace(buckets=buckets)

    # Reading

    def begin_reading(self) -> None:
        self._fresh.clear()
        if self.unlisted is not None:
            self._most_unlisted = max(self._most_unlisted, len(self.unlisted))
            if len(self.unlisted) < self._most_unlisted / 2:
                self.unlisted = None  # they may fit a reply again

    def hear(self, found: Mapping[Key, Entry]) -> dict[Key, Entry]:
        """Our entries, from our rules and all of a switch's groups and meters."""
        self._said = {k: one for k, one in self._said.items() if k in found or k in self._fresh}
        self._rounded = {key: one for key, one in self._rounded.items() if key in found}
        if not self._plain:
            self._found = {key: one for key, one in found.items() if key not in self._fresh}
        renumbered = self.numbering.limits
        heard = self.numbering.hear(found, self._fresh) if renumbered else {}
        for key, entry in found.items():
            if self._said and key in self._said and self._is_as_sent(entry):
                _, meant = self._said[key]
                heard[meant.key] = meant
            elif isinstance(entry, Rule):
                heard[key] = self.numbering.with_strays(entry) if renumbered else entry
            elif entry.id in IDS:
                heard[key] = entry
        for key in self._fresh & self._said.keys() if renumbered else ():
            # A deferred one may have been sent after the switch had listed its kind.
            heard.setdefault((meant := self._said[key][1]).key, meant)
        return heard

    def stands_for(self, held: Entry, meant: Entry) -> bool:
        """Whether `held`, as it was read, is what an earlier connection made of `meant`."""
        if isinstance(held, Rule) and isinstance(meant, Rule) and not self._plain:
            return but_for_strays(held, self._queued(meant))
        return held == meant

    def our_meter(self, number: int) -> int:
        _, meant = self._said.get(("meter", number), (None, None))
        return meant.id if isinstance(meant, Meter) else number

    def _is_as_sent(self, entry: Entry) -> bool:
        """A meter may be rounded. One that is far out is sent once more before we believe that."""
        sent, meant = self._said[entry.key]
        if entry == sent:
            self._rounded.pop(entry.key, None)
            return True
        if not (isinstance(entry, Meter) and isinstance(sent, Meter)):
            return False
        error = abs(entry.rate / max(sent.rate, 1) - 1) if entry.unit == sent.unit else inf
        if entry.key in self._fresh or error == inf:
            return False
        if error > _ROUNDING and self._rounded.get(entry.key) != entry:
            self._rounded[entry.key] = entry
            self._said.pop(entry.key)
            return False
        self._rounded.pop(entry.key, None)
        self._worst_rounding = max(self._worst_rounding, error)
        self._said[entry.key] = entry, meant
        return True
