"""Make each flow's time in each state outlast the controller, and count its absence as unmeasured.

An LSP's record has its totals, and the state that it has had since. One small record says until
when that held. A flow's record has only its offsets from its LSP, so time passes with no write for
it. Those of flows that have had a state of their own are in the LSP's record, and take precedence.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ...network.history import EventLog
from ..flows.counters import Counters
from ..flows.flow import NO_TIME, UNMEASURED, Seconds, minus, plus
from ..flows.records import FlowRecords, read_seconds, rounded
from ..journal import Journal
from ..messages import Record, RecordKey
from ..records import reading
from ..scheduler import Scheduler, Work
from ..services.takeover import Takeover
from .lsp import Lsp
from .registry import Lsps

HEARTBEAT = ("counter", "time")
BEAT_S = 1.0


@dataclass(eq=False)
class Timekeeping:
    scheduler: Scheduler
    events: EventLog
    journal: Journal
    takeover: Takeover
    lsps: Lsps
    records: FlowRecords
    counters: Counters

    def __post_init__(self) -> None:
        self._watched_until = 0.0  # by the last run, as a time of day
        self.scheduler.start_upkeep(self._beat)

    def restore(self, record: Record) -> None:
        """A state counts until the next beat was due, so that a crash lowers no total."""
        self._watched_until = float(record["time"]) + BEAT_S

    def resume(self, stored: Mapping[RecordKey, Record]) -> None:
        """Go on from the LSPs' records. The flows have the offsets of their own records."""
        for lsp in self.lsps:
            record, track = stored.get(lsp.key, {}), lsp.track
            with reading(lsp.key):
                track.before = self._until_now(record["time"]) if "time" in record else NO_TIME
                track.since, track.saved = self.scheduler.now, False
                own = record.get("own_time", {})
                for flow in track.flows if own else ():
                    if entry := own.get(str(flow.id)):
                        lsp.strays[flow] = None
                        flow.offsets = (
                            minus(self._until_now(entry), track.before)
                            if isinstance(entry, dict)
                            else read_seconds(entry)
                        )
            for flow in () if lsp.stored else track.flows:  # format 1 kept no times
                age_s = self.events.clock() - flow.created if flow.created else 0.0
                flow.offsets = plus(NO_TIME, UNMEASURED, age_s)
            lsp.own_time = {str(one.id): rounded(one.offsets) for one in lsp.strays}

    def miss(self, seconds: float) -> None:
        """The controller has stood still for that long, until now."""
        self.counters.miss(seconds)
        for lsp in self.lsps:
            for track in filter(None, (lsp.track, *(one.track for one in lsp.apart))):
                track.miss(seconds)

    def _until_now(self, tally: Record) -> Seconds:
        now, at = self.events.clock(), float(tally["at"])
        watched_until = max(min(self._watched_until, now), at)
        seconds = plus(read_seconds(tally["seconds"]), tally["state"], watched_until - at)
        return plus(seconds, UNMEASURED, now - watched_until)

    def _beat(self) -> Work[None]:
        while True:
            yield from self.scheduler.sleep(BEAT_S)
            # Waiting for the takeover saves writing every LSP twice.
            if self.lsps.by_class and not self.takeover.under_way:
                for lsp in [one for one in self.lsps if not one.track.saved]:
                    yield from self._save(lsp)
                self.journal.note(HEARTBEAT, {"time": self.events.clock()}.copy)

    def _save(self, lsp: Lsp) -> Work[None]:
        lsp.track.saved, own = True, {}
        for flow in list(lsp.strays):
            if flow in lsp.strays and flow.track:
                own[str(flow.id)] = (
                    rounded(flow.offsets)
                    if flow.track is lsp.track
                    else self.records.tally(flow.seconds(self.scheduler.now), flow.status)
                )
            yield from self.scheduler.spend(0.1)
        lsp.own_time = own
        self.records.store_lsp(lsp)
        yield from self.scheduler.spend(0.3)
