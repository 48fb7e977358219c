"""Who has reserved how much of each link."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from math import inf
from typing import NamedTuple

from ...network.elements import Hop
from ...network.map import NetworkMap
from ...routing.bandwidth.residual import Needs, Pool, Residual, Share, Shared, shares_of
from ...routing.constraints import to_bps
from ...routing.refusal import Refusal

Owner = Hashable
_NO_POOL, _NO_SHARE = Pool(), Share()


class Notice(NamedTuple):
    """Tells an LSP to leave these links to another."""

    hops: frozenset[Hop]
    to_whom: str


class Reservations:
    """Owners stand for LSPs and plans. One that is moving holds several sets of needs at once.

    Its packets take one of them at a time, so a link that they share counts once, as in RSVP's
    shared explicit style. One that preempts others only earmarks their bandwidth, and holds it
    once they have left.
    """

    def __init__(self, network: NetworkMap) -> None:
        self.version = 0
        self.changed: set[Hop] = set()  # links whose pool now covers other failures than it did
        self.notices: dict[Owner, dict[Owner, Notice]] = {}  # by who has to leave, and for whom
        self._network = network
        self._firm = defaultdict[Hop, int](int)
        self._capacities: dict[Hop, int] = {}
        self._plenty: float = -inf  # the firm reservations leave no link less
        self._shape_version = -1
        self._held: dict[Owner, list[Mapping[Hop, int]]] = {}  # the firm part of each set
        self._pools: dict[Hop, Pool] = {}
        self._sharing: dict[Owner, list[Shared]] = {}
        self._diverted: dict[tuple[Owner, Shared], Mapping[Hop, int]] = {}
        self._uncovered: dict[Hop, frozenset[Hashable]] = {}
        self._earmarked: Counter[Hop] = Counter()
        self._earmarks: dict[Owner, Mapping[Hop, int]] = {}

    def reserved_mbps(self, hop: Hop) -> float:
        """A pool has no more than the firm reservations leave it."""
        firm, pool = self._firm[hop], self._pools.get(hop)
        return (firm + (min(pool.bps, max(self._capacity(hop) - firm, 0)) if pool else 0)) / 1e6

    def scarce(self, bps: int) -> list[Hop]:
        """The links that may have less than this for some owner. As a rule there are none."""
        self._follow_shape()
        firm, pools, earmarked = self._firm, self._pools, self._earmarked
        if self._plenty >= bps and not (pools or self._earmarks):
            return []
        lefts = {hop: capacity - firm[hop] for hop, capacity in self._capacities.items()}
        self._plenty = min(lefts.values(), default=0)
        return [
            hop
            for hop, left in lefts.items()
            if left - pools.get(hop, _NO_POOL).bps - earmarked.get(hop, 0) < bps
        ]

    def free_bps(self, hop: Hop, owner: Owner) -> int:
        """What `owner` could have, its own share included. Unknown capacity promises nothing."""
        if owner in self._sharing or owner in self.notices:
            return self.residuals([hop], owner)[hop].free
        left = self._capacity(hop) - self._firm[hop] + (own := self._share(hop, owner))
        promised = self._pools.get(hop, _NO_POOL).bps + self._earmarked.get(hop, 0)
        return max(left - promised, min(own, left), 0)

    def residuals(
        self, hops: Iterable[Hop], owner: Owner, *, earmarks: bool = True
    ) -> dict[Hop, Residual]:
        own, ousted, residuals = self.shares(owner), self.ousted(owner), {}
        earmarked = self._earmarked if earmarks else Counter()
        for hop in hops:
            share = own.get(hop, _NO_SHARE)
            left = self._capacity(hop) - self._firm[hop] + share.firm
            pool = self._pools.get(hop, _NO_POOL).plus(share, -1)
            residual = Residual(left - earmarked.get(hop, 0), pool, min(share.firm, left))
            residuals[hop] = Residual() if hop in ousted else residual
        return residuals

    def holdings(self, owner: Owner) -> list[Needs]:
        return [*self._held.get(owner, ()), *self._sharing.get(owner, ())]

    def shares(self, owner: Owner) -> dict[Hop, Share]:
        return shares_of(self.holdings(owner), self._network.inventory)

    def ousted(self, owner: Owner) -> frozenset[Hop]:
        """The links that it has been told to leave."""
        return frozenset().union(*(one.hops for one in self.notices.get(owner, {}).values()))

    def shortage(self, hops: Iterable[Hop]) -> str | None:
        """Why a link cannot keep its promises, as after a restart with less capacity."""
        for hop in hops:
            capacity = self._network.capacity_mbps(hop)
            if capacity is not None and self._firm[hop] > to_bps(capacity):
                name, reserved = self._network.inventory.cable_name(hop), self._firm[hop] / 1e6
                return f"{name} has {capacity:g} Mbit/s for reservations of {reserved:g}"
        return None

    def is_strained(self, hop: Hop) -> bool:
        """Whether some failure would bring more to the link than it has left."""
        pool = self._pools.get(hop)
        return bool(pool and self._firm[hop] + pool.bps > self._capacity(hop) > 0)

    def covers(self, hop: Hop, share: Share) -> bool:
        """Whether a share that is held would find its bandwidth after each of its failures."""
        return not self.is_strained(hop) or share.guarded.isdisjoint(self._beyond_reach(hop))

    def check(self, owner: Owner, needs: Needs, *, earmarks: bool = True) -> None:
        lacking: Iterable[Hop]
        if isinstance(needs, Shared) or owner in self._sharing or self._earmarks:
            wanted = shares_of([needs], self._network.inventory)
            own, ousted = self.shares(owner), self.ousted(owner)
            had = {h for h in own.keys() & wanted.keys() if own[h].merged(wanted[h]) == own[h]}
            if owner in self._sharing and needs not in self._sharing[owner]:
                # What its backup took by overfilling a link is not its own to keep.
                had = {hop for hop in had if self._firm[hop] <= self._capacity(hop)}
            residuals = self.residuals(wanted, owner, earmarks=earmarks)
            lacking = (
                h for h in wanted if h in ousted or not (h in had or residuals[h].fits(wanted[h]))
            )
        elif (
            owner in self.notices
            or self.scarce(max(needs.values(), default=0))
            or not (needs.keys() <= self._capacities.keys())
        ):
            lacking = (
                hop
                for hop, bps in needs.items()
                if bps > self._share(hop, owner) and bps > self.free_bps(hop, owner)
            )
        else:
            return
        for hop in lacking:
            name, free = self._network.inventory.cable_name(hop), self.free_bps(hop, owner)
            raise Refusal("no-capacity", f"{name} has only {free / 1e6:g} Mbit/s left")

    def hold(self, owner: Owner, needs: Needs) -> None:
        if needs:
            self._count_pooled(owner, -1)
            if isinstance(needs, Shared):
                self._sharing.setdefault(owner, []).append(needs)
                needs = needs.firm
            self._count_firm(owner, needs, 1)
            self._held.setdefault(owner, []).append(needs)
            self._settle(owner, needs)

    def release(self, owner: Owner, needs: Needs) -> None:
        if needs:
            if isinstance(needs, Shared) and self._sharing[owner].count(needs) == 1:
                self.divert(owner, needs, None)
            pooled = self._count_pooled(owner, -1)
            if isinstance(needs, Shared):
                self._sharing[owner].remove(needs)
                if not self._sharing[owner]:
                    del self._sharing[owner]
                needs = needs.firm
            self._held[owner].remove(needs)
            self._count_firm(owner, needs, -1)
            if not self._held[owner]:
                del self._held[owner]
            self._settle(owner, [*needs, *pooled])

    def resize(self, owner: Owner, old: Needs, new: Needs) -> None:
        """Hold `new` in place of `old`, which is for the same paths."""
        alone = old and new and len(self._held[owner]) == 1
        if alone and not (isinstance(old, Shared) or isinstance(new, Shared)):
            self._add_firm({hop: bps - old[hop] for hop, bps in new.items()})
            self._held[owner][0] = new
            self._settle(owner, new)
            return
        self.hold(owner, new)
        if isinstance(old, Shared) and isinstance(new, Shared) and self.is_diverted(owner, old):
            loads = self._diverted[owner, old]
            resized = {hop: bps // old.bps * new.bps for hop, bps in loads.items()}
            self.resize(owner, loads, resized)
            # It keeps its place in the order in which backups came into use.
            self._diverted = dict(
                ((owner, new), resized) if key == (owner, old) else (key, its)
                for key, its in self._diverted.items()
            )
        self.release(owner, old)

    def fits(self, owner: Owner, needs: Needs) -> bool:
        with suppress(Refusal):
            self.check(owner, needs)
            return True
        return False

    def divert(self, owner: Owner, needs: Shared, cuts: Iterable[int] | None) -> None:
        """A shared backup is firm while it is in use. `cuts` is `None` when it is not."""
        before = self._diverted.get((owner, needs), {})
        if (loads := {} if cuts is None else needs.diverted(cuts)) != before:
            self._diverted[owner, needs] = loads
            self.hold(owner, loads)
            self.release(owner, before)
            if not loads:
                del self._diverted[owner, needs]

    def is_diverted(self, owner: Owner, needs: Shared) -> bool:
        return (owner, needs) in self._diverted

    def intrudes(self, owner: Owner, needs: Shared) -> bool:
        """Whether its shared backup overfills a link, even without those that came there later."""
        hops = self._diverted[owner, needs]
        over = {h: bps for h in hops if (bps := self._firm[h] - self._capacity(h)) > 0}
        for key, loads in reversed(self._diverted.items()) if over else ():
            if key == (owner, needs):
                break
            over = {hop: bps - loads.get(hop, 0) for hop, bps in over.items()}
        return any(bps > 0 for bps in over.values())

    def earmark(self, owner: Owner, needs: Needs) -> None:
        """Keep this from all others, in place of what was earmarked for `owner` before."""
        self._earmarked.subtract(self._earmarks.pop(owner, {}))
        if needs:
            self._earmarks[owner] = {
                hop: max(one.firm + max([0, *one.pooled.values()]) - self._share(hop, owner), 0)
                for hop, one in shares_of([needs], self._network.inventory).items()
            }
            self._earmarked.update(self._earmarks[owner])
        self.version += 1

    def recount(self) -> None:
        """Capacities or risk groups have changed, and the pools are counted by those."""
        self._pools = {}
        for owner in self._sharing:
            self._count_pooled(owner, 1)
        self._settle(None, [*self._firm, *self._pools])

    def _count_firm(self, owner: Owner, needs: Mapping[Hop, int], sign: int) -> None:
        """Only what is beyond its other sets of needs."""
        self._add_firm(
            {hop: sign * max(bps - self._share(hop, owner), 0) for hop, bps in needs.items()}
            if self._held.get(owner)
            else {hop: sign * bps for hop, bps in needs.items()}
        )

    def _add_firm(self, changes: Mapping[Hop, int]) -> None:
        self._plenty -= max([0, *changes.values()])
        for hop, change in changes.items():
            self._firm[hop] += change

    def _count_pooled(self, owner: Owner, sign: int) -> Iterable[Hop]:
        if owner not in self._sharing:
            return ()
        for hop, share in (shares := self.shares(owner)).items():
            self._pools[hop] = self._pools.get(hop, _NO_POOL).plus(share, sign)
            if not self._pools[hop].loads:
                del self._pools[hop]
        return shares

    def _settle(self, owner: Owner, hops: Iterable[Hop]) -> None:
        self.version += 1
        pooled = self._count_pooled(owner, 1)
        for hop in (*hops, *pooled) if self._pools or self._uncovered or self._diverted else ():
            if (now := self._beyond_reach(hop)) != self._uncovered.pop(hop, frozenset()):
                self.changed.add(hop)
            if now:
                self._uncovered[hop] = now

    def _beyond_reach(self, hop: Hop) -> frozenset[Hashable]:
        """The failures that the link has no room for; `None` stands for no failure at all."""
        pool, capacity = self._pools.get(hop, _NO_POOL), self._capacity(hop)
        if (left := capacity - self._firm[hop]) >= pool.bps or not capacity:
            return frozenset()
        return frozenset([None] * (left < 0) + [f for f in pool.guards if pool.loads[f] > left])

    def _capacity(self, hop: Hop) -> int:
        self._follow_shape()
        return self._capacities.get(hop) or to_bps(self._network.capacity_mbps(hop) or 0)

    def _follow_shape(self) -> None:
        if self._shape_version != (network := self._network).shape_version:
            hops = [one.hop for _, one in network.links()]
            self._shape_version = network.shape_version
            self._capacities = {hop: to_bps(network.capacity_mbps(hop) or 0) for hop in hops}
            self._plenty = -inf

    def _share(self, hop: Hop, owner: Owner) -> int:
        return max([needs.get(hop, 0) for needs in self._held.get(owner, ())], default=0)
