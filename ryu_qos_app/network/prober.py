"""Decide when to probe, and turn the probes that return into cables and measurements."""

from __future__ import annotations

import heapq
import random
from collections import defaultdict
from dataclasses import dataclass
from itertools import count
from math import inf

from . import probe
from .elements import Hop, Port
from .links import Cable, MeasuredLink
from .map import NetworkMap

INTERVAL_S = 0.2  # for a link or a control channel, unless the total rate forbids it
HURRIED_S = 0.03  # while a link is new, lossy, overdue or changing
_NEW_PORT_S = 0.1  # until a port is known to have a cable or none
IDLE_S = 1.0  # for a port with no cable on it
LIFETIME_S = 1.5  # a probe that takes longer is lost, and worthless to whoever replays it
DEAD_AFTER = 10  # successive probes
RETURN_S = 2.0  # for a switch that has come back to be given its rules
_ECHO = 0  # no OpenFlow port has this number, so it stands for the control channel


@dataclass
class _Sent:
    at: float
    mirror: bool
    arrived: bool = False


class Prober:
    """A probe counts as missing only once both switches have answered a later echo.

    That is why a busy controller or a stalled switch never makes a link look lossy or dead.
    """

    def __init__(self, network: NetworkMap, key: bytes, rate: float) -> None:
        self._network = network
        self._key = key
        self._rate = rate
        self._sequence = count()
        self._sent: dict[Port, dict[int, _Sent]] = defaultdict(dict)
        self._missed: dict[Port, int] = defaultdict(int)  # expired since the last arrival
        self._half_heard: dict[Port, tuple[Port, float]] = {}
        self._due: dict[Port, float] = {}
        self._queue: list[tuple[float, Port]] = []
        self._hurried: set[Port] = set()
        self._stretch = 1.0
        self._unsettled_s = HURRIED_S
        self._shape_version = -1
        self._busy_at = -inf
        self._random = random.Random(key)

    def busy(self, now: float) -> None:
        """The controller was held up until `now`, so what is in flight has a false time."""
        self._busy_at = now

    def due(self, now: float, seconds: float) -> list[tuple[Port, bytes | None]]:
        """The frame to send from each port in a turn of `seconds`; `None` asks for an echo."""
        if self._shape_version != self._network.shape_version:
            self._enrol(now)
        turn: list[tuple[Port, bytes | None]] = []
        while self._queue and self._queue[0][0] <= now and len(turn) < 1.5 * self._rate * seconds:
            due, port = heapq.heappop(self._queue)
            if self._due.get(port) != due:
                continue
            if not self._can_send(port):
                del self._due[port]
                continue
            # Random spacing keeps probes from bunching, or from beating with periodic traffic.
            self._schedule(port, now + self._interval(port, now) * self._random.uniform(0.8, 1.2))
            turn.append((port, None if port.number == _ECHO else self._frame(port, now)))
        return turn

    def echoed(self, dpid: int, sent: float, now: float) -> None:
        self._network.answered(dpid, sent, now)
        channel = self._network.switches[dpid].channel
        channel.add((now - sent) * 1e3, now, busy=sent < self._busy_at)

    def heard(self, frame: bytes, port: Port, now: float) -> bool:
        """Take a frame that came in at `port`, and say whether it is one of our probes."""
        if found := probe.decode(frame, self._key):
            self._arrived(found, port, now)
        return found is not None

    def review(self, now: float) -> None:
        """Count the lost probes, declare silent links dead, and share out the probe rate."""
        self._hurried.clear()
        self._half_heard = {
            port: heard for port, heard in self._half_heard.items() if now - heard[1] < LIFETIME_S
        }
        for port, sent in list(self._sent.items()):
            cable = self._network.cable_at(port)
            if cable and cable.up:
                self._judge(cable.links[port], cable.since, sent, now)
                continue
            if cable and cable.unknown:
                self._judge_unknown(cable, port, sent, now)
            self._missed.pop(port, None)
            for sequence in [s for s, one in sent.items() if now - one.at > LIFETIME_S]:
                del sent[sequence]
            if not sent:
                del self._sent[port]
        links = [link for cable, link in self._network.links() if cable.up]
        steady = len(links) + len(self._network.switches)
        demand = steady / INTERVAL_S + max(len(self._due) - steady, 0) / IDLE_S
        self._stretch = max(demand / self._rate, 1.0)
        unsettled = sum(link.probe_loss.unsettled for link in links)
        spare = max(self._rate - demand, 0.0) / max(unsettled, 1)
        self._unsettled_s = max(1 / (1 / self.interval_s + spare), HURRIED_S)

    @property
    def interval_s(self) -> float:
        return INTERVAL_S * self._stretch

    def _arrived(self, found: probe.Probe, port: Port, now: float) -> None:
        sent = self._sent.get(found.origin, {}).get(found.sequence)
        if not sent or sent.arrived:
            return
        if found.origin.dpid == port.dpid:
            if sent.mirror and found.origin == port:
                self._returned(port, sent, now)
            return
        hop = Hop(found.origin, port)
        cable = self._network.cable(hop)
        if cable is None:
            if now - sent.at > LIFETIME_S or not self._is_new_cable(hop, now):
                return
            cable = self._network.plug(hop, now)
        sent.arrived = True
        link = cable.links[hop.src]
        link.heard = max(link.heard, sent.at)
        self._missed[hop.src] = 0
        channels = [self._network.switches[end.dpid].channel for end in hop]
        link.time((now - sent.at) * 1e3, channels, sent.at < self._busy_at, now)
        both_ways = all(link.heard >= cable.since for link in cable.links.values())
        if not cable.up and both_ways and all(map(self._can_send, hop)):
            self._network.revive(cable, now)
        elif cable.unknown:
            self._network.vouch(cable, True, now)
        if not (cable.up and cable.measured):
            self._hurry(hop.dst, now)

    def _returned(self, port: Port, sent: _Sent, now: float) -> None:
        sent.arrived = True
        cable = self._network.cable_at(port)
        if cable and not cable.up and sent.at >= cable.since and self._can_send(port):
            cable.mirrored = max(cable.mirrored, sent.at)
            self._network.vouch(cable, True, now)

    def _judge_unknown(self, cable: Cable, port: Port, sent: dict[int, _Sent], now: float) -> None:
        near, far = (self._network.switches[end.dpid] for end in cable.links[port].hop)
        if near.in_touch and far.in_touch:
            returned = max(near.troubled, far.troubled)
            if min(near.horizon, far.horizon) > returned + RETURN_S:
                self._network.fail(port, "its ports are up, but probes do not pass", now)
        elif near.in_touch and (far.met or cable.passing):
            allowance_s = 0.25 + 2 * sum(one.delays.level_ms for one in cable.links.values()) / 1e3
            since = max(cable.mirrored, near.troubled)
            missing = [o.at + allowance_s for o in sent.values() if o.mirror and o.at > since]
            if sum(at < near.horizon for at in missing) < DEAD_AFTER:
                if missing and missing[0] < now:
                    self._press((port, Port(port.dpid, _ECHO)), now)
            elif far.met:
                self._network.fail(port, "its far end no longer returns probes", now)
            else:
                self._network.vouch(cable, False, now)

    def _judge(
        self, link: MeasuredLink, up_since: float, sent: dict[int, _Sent], now: float
    ) -> None:
        port = link.hop.src
        switches = [self._network.switches[end.dpid] for end in link.hop]
        horizon = min(switch.horizon for switch in switches)
        since = max(up_since, *(switch.troubled for switch in switches))
        for sequence, one in list(sent.items()):
            if not one.arrived and one.at > max(horizon - LIFETIME_S, since):
                break
            del sent[sequence]
            if one.at >= since:
                link.probe_loss.add(lost=not one.arrived)
                self._missed[port] += one.at > link.heard
        allowance_s = 0.25 + 2 * link.delays.level_ms / 1e3
        unanswered = [one.at + allowance_s for one in sent.values() if one.at > link.heard]
        if self._missed[port] + sum(at < horizon for at in unanswered) >= DEAD_AFTER:
            self._network.fail(port, "its ports are up, but probes no longer pass", now)
        elif self._missed[port] or link.delays.stepping or (unanswered and unanswered[0] < now):
            self._press((port, *(Port(end.dpid, _ECHO) for end in link.hop)), now)

    def _press(self, targets: tuple[Port, ...], now: float) -> None:
        for target in targets:
            self._hurried.add(target)
            self._hurry(target, now)

    def _is_new_cable(self, hop: Hop, now: float) -> bool:
        """Believe in a cable once probes crossed it both ways, and never where a host lives.

        Hosts see our probes, and two of them could pass these to each other in good time.
        """
        for port in hop:
            cable = self._network.cable_at(port)
            if (cable and cable.up) or any(host.certain for host in self._network.hosts.on(port)):
                return False
        self._half_heard[hop.dst] = (hop.src, now)
        self._hurry(hop.dst, now)
        origin, at = self._half_heard.get(hop.src, (None, -inf))
        return origin == hop.dst and now - at < LIFETIME_S

    def _frame(self, port: Port, now: float) -> bytes:
        sequence = next(self._sequence)
        cable = self._network.cable_at(port)
        blind = cable is not None and not self._network.in_touch(cable.links[port].hop.dst.dpid)
        # A port that hears another switch may have been cabled to it, which a mirror would hide.
        mirror = blind and port not in self._half_heard
        self._sent[port][sequence] = _Sent(now, mirror)
        frame = probe.encode(probe.Probe(port, sequence), self._key)
        return probe.tagged(frame, probe.MIRROR_PCP) if mirror else frame

    def _interval(self, port: Port, now: float) -> float:
        if port in self._hurried:
            return HURRIED_S
        if port.number == _ECHO:
            young = not self._network.switches[port.dpid].channel.round_trip.ready
            return HURRIED_S * self._stretch if young else self.interval_s
        if cable := self._network.cable_at(port):
            if cable.unknown:
                return INTERVAL_S
            if cable.up and not cable.measured:
                return max(self._unsettled_s / 3, HURRIED_S)
            unsettled = cable.up and cable.links[port].probe_loss.unsettled
            return self._unsettled_s if unsettled else self.interval_s
        state = self._network.port(port)
        return _NEW_PORT_S if state and not state.settled(now) else IDLE_S * self._stretch

    def _can_send(self, port: Port) -> bool:
        switch, state = self._network.switches.get(port.dpid), self._network.port(port)
        if not (switch and switch.connected):
            return False
        return port.number == _ECHO or bool(switch.in_touch and state and state.up)

    def _enrol(self, now: float) -> None:
        self._shape_version = self._network.shape_version
        for dpid, switch in self._network.switches.items():
            for port in (Port(dpid, number) for number in (_ECHO, *switch.ports)):
                if port not in self._due and self._can_send(port):
                    self._schedule(port, now)

    def _hurry(self, port: Port, now: float) -> None:
        if self._due.get(port, -inf) > now + 2 * HURRIED_S:
            self._schedule(port, now + HURRIED_S)

    def _schedule(self, port: Port, at: float) -> None:
        self._due[port] = at
        heapq.heappush(self._queue, (at, port))
