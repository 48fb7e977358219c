"""The clock of measurement: send probes and echoes, poll counters, refresh the estimates."""

from __future__ import annotations

import secrets
import struct
import time

from ..network.elements import Port
from ..network.map import NetworkMap
from ..network.prober import Prober
from ..network.switches import Counters
from ..openflow import encoding
from ..openflow.framework import Message
from . import green
from .switches import Switches

TURN_S = 0.008
_BUSY_S = 0.01  # a turn this late means that the controller was held up
_LONGEST_TURN_S = 0.05  # no more of a late turn counts as time in which we could hear
_REVIEW_S = 0.1
_REFRESH_S = 0.4
_COUNTERS_S = 1.0
_ECHO = struct.Struct("!8sd")


class Monitor:
    def __init__(self, network: NetworkMap, switches: Switches, probe_rate: float) -> None:
        self.prober = Prober(network, secrets.token_bytes(32), probe_rate)
        self._network = network
        self._switches = switches
        self._mark = secrets.token_bytes(8)  # tells our echoes from the framework's
        self._last_turn = self._last_refresh = time.monotonic()
        self._awake_s = 0.0

    def start(self) -> None:
        self._last_turn = time.monotonic()
        green.repeat(self._turn)
        green.repeat(self._poll_counters)

    def echo_reply(self, dpid: int, data: bytes) -> bool:
        """Whether the echo was one of ours."""
        if ours := len(data) == _ECHO.size and data.startswith(self._mark):
            self.prober.echoed(dpid, _ECHO.unpack(data)[1], time.monotonic())
        return ours

    def port_counters(self, dpid: int, body: list[Message]) -> None:
        now = time.monotonic()
        for stats in body:
            counters = Counters(now, stats.tx_packets, stats.rx_packets, stats.tx_bytes)
            self._network.count(Port(dpid, stats.port_no), counters)

    def _turn(self) -> None:
        green.sleep(TURN_S)
        now = time.monotonic()
        elapsed_s, self._last_turn = now - self._last_turn, now
        if elapsed_s > TURN_S + _BUSY_S:
            self.prober.busy(now)
        elapsed_s = min(elapsed_s, _LONGEST_TURN_S)
        self._awake_s += elapsed_s
        if self._awake_s >= _REVIEW_S:
            self._review(now)
            return
        for port, frame in self.prober.due(now, elapsed_s):
            if channel := self._switches[port.dpid].channel:
                if frame:
                    channel.send_frame(frame, [port.number])
                else:
                    channel.offer(encoding.echo(_ECHO.pack(self._mark, now)))

    def _review(self, now: float) -> None:
        awake_s, self._awake_s = self._awake_s, 0.0
        self._network.waited(awake_s, self.prober.interval_s, now)
        self.prober.review(now)
        if now - self._last_refresh >= _REFRESH_S:
            self._last_refresh = now
            self._network.refresh(now)

    def _poll_counters(self) -> None:
        """All switches at once, so that the two ends of a cable can be compared."""
        green.sleep(max(_COUNTERS_S, len(self._network.switches) / 25))
        for _, channel in self._switches.channels():
            channel.offer(encoding.PORT_COUNTERS)
