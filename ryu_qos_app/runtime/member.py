"""One of several controllers: it follows the election in etcd, and tells the switches its role.

Each term has a new loop, whose reconciler stands by until it is elected. So nothing that a leader
had in hand when it was deposed can reach the switches or the store later.
"""

from __future__ import annotations

import gc
import logging
import time

from ..control import messages as m
from ..control.reconciler import DamagedRecord
from ..control.succession import Successor
from ..openflow.channel import Channel
from ..openflow.framework import Datapath
from ..openflow.roles import Role
from ..storage.address import EtcdAddress
from ..storage.election import Election, EtcdStore, Roll
from ..storage.gateway import Denied
from ..storage.store import StoreError
from ..topology import Topology
from . import green
from .loop import Loop
from .seat import Seat
from .settings import Settings, Standing

log = logging.getLogger("ryu_qos_app")

_STANDBY_POLL_S, _LEADER_POLL_S = 0.05, 0.25
_CUT_OFF_S, _YIELD_S = 5.0, 1.0
_ABSTAIN_S = 0.25  # after a switch has refused us, for the others' generations to be read


class Member(Seat):
    def __init__(self, settings: Settings, address: EtcdAddress, topology: Topology | None) -> None:
        self._settings, self._address, self._topology = settings, address, topology
        self._election = Election(address, settings.url, settings.lease)
        self._roles: dict[Datapath, Role] = {}
        self._generation = 0  # while we lead
        self._listening_since = self._led_at = self._in_touch_at = time.monotonic()
        self._roll = Roll(None, [], 0, 0)
        self._error: str | None = f"{address} has not answered yet"
        self._spent = False  # the loop's term is over
        self._closing = False
        self._listeners = []
        try:
            self._election.renew()
        except Denied:
            raise
        except StoreError as error:
            self._error = str(error)
        self._new_term()

    def close(self) -> None:
        """Finish what is under way, and hand over at once."""
        self._closing = True
        self.loop.tell(m.Hindered("this controller is stopping"))
        self.loop.finish()
        self._stop_leading()
        green.off_loop(self._election.close)

    def connected(self, datapath: Datapath) -> None:
        role = self._roles[datapath] = Role(Channel(datapath, green.spawn), self._outranked)
        if self._generation:
            role.lead(self._generation)
            self.loop.connected(datapath)
        else:
            role.stand_by()

    def disconnected(self, datapath: Datapath) -> None:
        self._roles.pop(datapath, None)
        self.loop.disconnected(datapath)

    def _claim(self, datapath: Datapath, kind: int, xid: int, data: bytes) -> bool:
        role = self._roles.get(datapath)
        return bool(role and role.claim(kind, xid, data)) or self.loop.claim(
            datapath, kind, xid, data
        )

    def _begin(self) -> None:
        self._listening_since = time.monotonic()
        self._election.join()
        green.repeat(self._turn)

    def _turn(self) -> None:
        try:
            if not self._closing:
                self._attend()
                self._error = None
        except StoreError as error:
            self._error = str(error)
        except DamagedRecord as error:
            self._error = f"the state in {self._address} has a damaged record, {error}"
            self._stop_leading()
        self._note_standing()
        green.sleep(
            1
            if self._spent and self._error
            else _LEADER_POLL_S
            if self._generation
            else _STANDBY_POLL_S
        )

    def _attend(self) -> None:
        election = self._election
        if self._spent:
            green.off_loop(election.resign)
            self._new_term()
            green.sleep(_ABSTAIN_S)
        roll = self._call_roll()
        if self._is_cut_off():
            self._stop_leading("it has lost every switch, and another controller may have some")
        if roll.leader is None and self._may_stand():
            above = max((role.generation for role in self._roles.values()), default=0)
            green.off_loop(election.campaign, above)
            roll = self._call_roll()
        if roll.term and roll.generation != self._generation and not (self._spent or self._closing):
            self._lead(roll)

    def _is_cut_off(self) -> bool:
        now, switches = time.monotonic(), self.loop.control.network.switches.values()
        if any(one.in_touch for one in switches) or not any(one.met for one in switches):
            self._in_touch_at = now
        return bool(self._roll.members[1:]) and now > self._in_touch_at + _CUT_OFF_S

    def _may_stand(self) -> bool:
        """A controller that has no switch lets the others go first."""
        fit = (
            self._roles or not self._roll.members[1:] or time.monotonic() > self._led_at + _YIELD_S
        )
        return bool(fit) and not (self._spent or self._closing)

    def _call_roll(self) -> Roll:
        """Learn who leads, and what has been committed up to that moment."""
        roll = self._roll = green.off_loop(self._election.roll)
        if roll.leader is not None:
            self._led_at = time.monotonic()
        if self._generation:
            # If nobody has led since our lease ran out, what we have in hand is still the latest.
            if (roll.leader is not None and not roll.term) or not self._is_latest():
                self._stop_leading("another controller was elected")
        elif not self._spent:
            everything, self._fresh = self._fresh, False
            changes = green.off_loop(lambda: self._election.log.changes(everything=everything))
            for _ in green.in_turns(self._successor.follow(changes)):
                pass
            self._writer = self._election.log.writer
        return roll

    def _is_latest(self) -> bool:
        return self._election.log.writer in (self._writer, self._election.log.identity)

    def _lead(self, roll: Roll) -> None:
        first, self._generation, self._store.term = not self._generation, roll.generation, roll.term
        for role in self._roles.values():
            role.lead(roll.generation)
        if first:
            for datapath in self._roles:
                self.loop.connected(datapath)
            self.loop.tell(m.Elected(self._listening_since))
            self.loop.start()
        reason = f"it leads {self._address}, in generation {roll.generation}"
        self.loop.events.emit("cluster.leader", self._settings.url, reason)

    def _outranked(self, dpid: int) -> None:
        self._stop_leading(f"switch {dpid:016x} obeys another controller")

    def _stop_leading(self, why: str | None = None) -> None:
        if why:
            self.loop.events.emit("cluster.standby", self._settings.url, why)
        self._generation = self._store.term = 0
        self._spent = True
        self.loop.stop(Successor.deposed())
        for role in self._roles.values():
            role.stand_by()
        self._note_standing()

    def _new_term(self) -> None:
        self._store = EtcdStore(self._election)
        self.loop = Loop(self._settings, self._store, self._topology, standby=True)
        assert isinstance(self.loop.control, Successor)
        self._successor = self.loop.control
        self._spent, self._fresh, self._writer = False, True, ""
        for listener in self._listeners:
            self.loop.events.listen(listener)
        self.loop.standing = self._standing()
        gc.collect()

    def _standing(self) -> Standing:
        url, leading = self._settings.url, bool(self._generation)
        other = self._roll.leader if self._roll.leader != url else None
        # One request that fails is no trouble while the lease lasts.
        trouble = self._error if self._spent or not self._election.leased else None
        role = "leader" if leading else "standby"
        return Standing(role, url if leading else other or None, self._roll.members, trouble)

    def _note_standing(self) -> None:
        before, now = self.loop.standing, self._standing()
        self.loop.standing = now
        if now.role == "standby" and now.leader and now.leader != before.leader:
            log.info("Standing by, while %s leads", now.leader)
        if now.trouble != before.trouble and not self._closing:
            self.loop.tell(m.Hindered(now.trouble))
            if now.trouble:
                log.warning("%s", now.trouble)
            else:
                log.info("%s answers", self._address)
