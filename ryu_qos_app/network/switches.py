"""A switch as the controller knows it: its ports, and how its control channel behaves."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from .delay import ControlChannel

# A port that has been up this long with no probe heard on it is taken to face hosts.
SETTLE_S = 0.5


class PortReport(NamedTuple):
    """A port as its switch describes it."""

    number: int
    mac: bytes
    carrier: bool
    live: bool  # fit for fast-failover groups; BFD clears this and leaves the carrier on
    speed_mbps: float | None


class Counters(NamedTuple):
    at: float
    sent: int
    received: int
    sent_bytes: int


@dataclass
class SwitchPort:
    mac: bytes
    speed_mbps: float | None
    up: bool
    since: float
    counters: Counters | None = None
    peak_pps: float = 0.0
    sent_mbps: float | None = None

    def settled(self, now: float) -> bool:
        return self.up and now - self.since >= SETTLE_S

    def count(self, counters: Counters) -> None:
        last, self.counters = self.counters, counters
        if last and counters.at > last.at and counters.sent_bytes >= last.sent_bytes:
            seconds = counters.at - last.at
            self.sent_mbps = (counters.sent_bytes - last.sent_bytes) * 8e-6 / seconds
            self.peak_pps = max((counters.sent - last.sent) / seconds, 0.8 * self.peak_pps)


@dataclass
class SeenSwitch:
    dpid: int
    ports: dict[int, SwitchPort] = field(default_factory=dict)
    connected: bool = False
    in_touch: bool = False  # it answered lately, so what we know of it is current
    met: bool = False  # it has been in touch since the controller started
    reports_liveness: bool = False
    channel: ControlChannel = field(default_factory=ControlChannel)
    # When the latest answered echo was sent. The channel keeps order, so all that the switch
    # had to tell us by then has arrived.
    horizon: float = 0.0
    # When its channel last came back or was late. Probes from before then prove nothing.
    troubled: float = 0.0
    silent_s: float = 0.0  # time that we have waited for an answer, while able to hear one
