"""The network as it is now: switches, the cables between them, and hosts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from .elements import Address, Hop, Port, dpid_text, hop_fields
from .history import EventLog
from .hosts import Hosts
from .inventory import Inventory
from .links import Cable, MeasuredLink
from .switches import Counters, PortReport, SeenSwitch, SwitchPort

# After this long without an answer we no longer vouch for a switch or its cables.
OUT_OF_TOUCH_S = 2.0
FORGET_CABLE_S = 3600.0
_LATE_S = 0.25


class NetworkMap:
    """Takes reports with their time, and notes what changed. It sends nothing."""

    def __init__(self, inventory: Inventory, events: EventLog) -> None:
        self.inventory = inventory
        self.switches: dict[int, SeenSwitch] = {}
        self.cables: dict[Hop, Cable] = {}
        self.hosts = Hosts(inventory, events)
        self.shape_version = 0  # counts changes of ports and cables, not of measurements
        self.version = 0  # counts both
        self._cable_at: dict[Port, Cable] = {}
        self._changed: set[Port] = set()
        self._events = events

    # Questions

    def port(self, port: Port) -> SwitchPort | None:
        switch = self.switches.get(port.dpid)
        return switch.ports.get(port.number) if switch else None

    def is_down(self, port: Port) -> bool:
        """Whether its switch says so. A port that we know nothing of is not known to be down."""
        state = self.port(port)
        return state is not None and not state.up

    def cable_at(self, port: Port) -> Cable | None:
        return self._cable_at.get(port)

    def cable(self, hop: Hop) -> Cable | None:
        cable = self._cable_at.get(hop.src)
        return cable if cable and hop.dst in cable.links else None

    def links(self) -> Iterator[tuple[Cable, MeasuredLink]]:
        return ((cable, link) for cable in self.cables.values() for link in cable.links.values())

    def in_touch(self, dpid: int) -> bool:
        return dpid in self.switches and self.switches[dpid].in_touch

    def locate(self, address: Address) -> Port | None:
        host = self.hosts.by_address.get(address)
        return host.port if host and self.in_touch(host.port.dpid) else None

    def faces_hosts(self, port: Port, now: float) -> bool:
        state = self.port(port)
        return state is not None and state.settled(now) and port not in self._cable_at

    def host_ports(self, dpid: int, now: float) -> list[int]:
        return [n for n in self.switches[dpid].ports if self.faces_hosts(Port(dpid, n), now)]

    def capacity_mbps(self, hop: Hop) -> float | None:
        stated = self.inventory.link(hop).bandwidth_mbps
        if stated is not None:
            return stated
        speeds = [state.speed_mbps for state in map(self.port, hop) if state and state.speed_mbps]
        return min(speeds, default=None)

    def discovering(self, now: float) -> bool:
        """Whether a cable may be about to appear, or to get its first measurements."""
        ports = (port for switch in self.switches.values() for port in switch.ports.values())
        return any(port.up and not port.settled(now) for port in ports) or any(
            cable.up and not cable.measured for cable in self.cables.values()
        )

    def take_changes(self) -> set[Port]:
        """The ends of the cables whose state or quality has changed since the last call."""
        changed, self._changed = self._changed, set()
        return changed

    # Reports about switches

    def connect(self, dpid: int, ports: Iterable[PortReport], now: float) -> None:
        switch = self.switches.setdefault(dpid, SeenSwitch(dpid))
        reports = {report.number: report for report in ports}
        switch.connected, switch.in_touch, switch.silent_s = True, True, 0.0
        switch.troubled = now
        switch.reports_liveness = any(report.live for report in reports.values())
        self._announce_switch("switch.up", dpid, f"connected, with {len(reports)} ports")
        for number in switch.ports.keys() - reports.keys():
            self.remove_port(Port(dpid, number), now)
        for report in reports.values():
            self.update_port(dpid, report, now)
        self.hosts.doubt(dpid, now)

    def disconnect(self, dpid: int) -> None:
        self.switches[dpid].connected = False
        self._announce_switch("switch.down", dpid, "its connection closed")

    def answered(self, dpid: int, sent: float, now: float) -> None:
        switch = self.switches[dpid]
        switch.horizon, switch.silent_s = sent, 0.0
        if now - sent > _LATE_S + 2 * switch.channel.round_trip.level_ms / 1e3:
            switch.troubled = now
        if not switch.in_touch:
            switch.in_touch = True
            self.hosts.doubt(dpid, now)
            self._announce_switch("switch.up", dpid, "it answers again")

    def waited(self, seconds: float, patience_s: float, now: float) -> None:
        """Count `seconds` of silence against every switch; an answer clears the count."""
        for dpid, switch in self.switches.items():
            switch.silent_s += seconds
            if switch.in_touch and switch.silent_s > OUT_OF_TOUCH_S + patience_s:
                switch.in_touch = False
                reason = f"no answer for {switch.silent_s:.0f} s"
                self._announce_switch("switch.lost", dpid, reason)
                reason = f"{self.inventory.switch_name(dpid)} is out of touch"
                for number in switch.ports:
                    self.fail(Port(dpid, number), reason, now, own_fault=False)

    def update_port(self, dpid: int, report: PortReport, now: float) -> None:
        switch, port = self.switches[dpid], Port(dpid, report.number)
        switch.reports_liveness |= report.live
        up = report.carrier and (report.live or not switch.reports_liveness)
        state = switch.ports.get(report.number)
        if state is None or state.up != up:
            state = switch.ports[report.number] = SwitchPort(report.mac, None, up, now)
        state.mac, state.speed_mbps = report.mac, report.speed_mbps
        self._reshaped()
        if not up:
            what = "is not live" if report.carrier else "is down"
            reason = f"port {self.inventory.port_name(port)} {what}"
            self.fail(port, reason, now)
            self.hosts.forget_port(port, reason)

    def remove_port(self, port: Port, now: float) -> None:
        reason = f"port {self.inventory.port_name(port)} was removed"
        self.switches[port.dpid].ports.pop(port.number, None)
        self.fail(port, reason, now)
        self.hosts.forget_port(port, reason)
        # A drained cable is under maintenance, and must still be drained when it comes back.
        if not ((cable := self._cable_at.get(port)) and cable.drained):
            self.unplug(port, reason)
        self._reshaped()

    def count(self, port: Port, counters: Counters) -> None:
        state, cable = self.port(port), self._cable_at.get(port)
        if state:
            state.count(counters)
        if not (cable and cable.up):
            return
        for link in cable.links.values():
            near, far = map(self.port, link.hop)
            if near and far and near.counters and far.counters and link.quality:
                # Two readings pair up when they were taken at almost the same moment.
                skew_s = abs(near.counters.at - far.counters.at)
                if skew_s < 0.05:
                    doubt = 2 + near.peak_pps * (skew_s + link.quality.delay_ms / 1e3 + 0.01)
                    link.counter_loss.add(near.counters.sent, far.counters.received, doubt)

    # Reports about cables

    def plug(self, hop: Hop, now: float) -> Cable:
        for port in hop:
            self.unplug(port, "its port now leads elsewhere")
            self.hosts.forget_port(port, "its port leads to a switch")
            self.switches.setdefault(port.dpid, SeenSwitch(port.dpid))
        cable = Cable(*hop, now)
        self.cables[cable.hop] = self._cable_at[hop.src] = self._cable_at[hop.dst] = cable
        self._reshaped()
        return cable

    def unplug(self, port: Port, reason: str) -> None:
        if cable := self._cable_at.get(port):
            del self.cables[cable.hop], self._cable_at[cable.hop.src], self._cable_at[cable.hop.dst]
            cable.up = False
            self._announce_cable("link.removed", cable, reason)

    def fail(self, port: Port, reason: str, now: float, *, own_fault: bool = True) -> None:
        cable = self._cable_at.get(port)
        if cable and cable.up:
            cable.fail(now, own_fault=own_fault)
            self._announce_cable("link.down", cable, reason)

    def revive(self, cable: Cable, now: float) -> None:
        cable.revive(now)
        hold = f"; it is flapping, so it is held for {cable.hold_s:.0f} s" if cable.held else ""
        self._announce_cable("link.up", cable, f"probes pass both ways{hold}")

    def drain(self, cable: Cable, drained: bool) -> None:
        if cable.drained != drained:
            cable.drained = drained
            self._announce_cable("link.drained" if drained else "link.returned", cable, "as asked")

    def refresh(self, now: float) -> None:
        """Update the estimates, end holds, and forget cables that have long been dead."""
        self.version += 1
        for cable in list(self.cables.values()):
            if not cable.up:
                if now - cable.since > FORGET_CABLE_S and not cable.drained:
                    self.unplug(cable.hop.src, "it has been down for an hour")
                continue
            if cable.held and now - cable.since >= cable.hold_s:
                cable.held = False
                self._announce_cable("link.released", cable, "it has stayed up")
            channels = [self.switches[end.dpid].channel for end in cable.hop]
            noise_ms = sum(channel.round_trip.jitter_ms for channel in channels) / 2
            for link in cable.links.values():
                if link.refresh(noise_ms):
                    self._changed.update(cable.hop)

    def _reshaped(self) -> None:
        self.shape_version += 1
        self.version += 1

    def _announce_switch(self, kind: str, dpid: int, reason: str) -> None:
        self._reshaped()
        self._events.emit(kind, self.inventory.switch_name(dpid), reason, dpid=dpid_text(dpid))

    def _announce_cable(self, kind: str, cable: Cable, reason: str) -> None:
        self._reshaped()
        self._changed.update(cable.hop)
        name = self.inventory.cable_name(cable.hop)
        self._events.emit(kind, name, reason, **hop_fields(cable.hop), state=cable.state)
