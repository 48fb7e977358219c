"""A flow, and what ties it to its hosts and to an LSP."""

from __future__ import annotations

from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

from ...dataplane.ingress import Selector
from ...network.elements import Address, Port
from ...routing.constraints import Bounds, to_bps
from ..messages import RecordKey
from ..requests import FlowRequest
from ..services.status import FLOW_STATES, UNCONFIRMED, Status

if TYPE_CHECKING:
    from ..lsp.lsp import Lsp

UNMEASURED = "unmeasured"
TIMED = (*FLOW_STATES, UNMEASURED)
Seconds = tuple[float, ...]  # for each of `TIMED`
NO_TIME: Seconds = (0.0,) * len(TIMED)


def timed_as(status: Status) -> str:
    return UNMEASURED if status.is_blind else status.state


def plus(seconds: Seconds, state: str, more_s: float) -> Seconds:
    index = TIMED.index(state)
    return (*seconds[:index], seconds[index] + max(more_s, 0.0), *seconds[index + 1 :])


def minus(seconds: Seconds, others: Seconds) -> Seconds:
    """Most are 0, and then the result needs no number of its own."""
    return tuple([own - its if its else own for own, its in zip(seconds, others)])


class Ends(NamedTuple):
    hosts: tuple[Address, Address]  # the flow's own addresses, or their gateways
    src: Port
    dst: Port


class Attachment:
    """Two hosts where they were found, for all the flows between them."""

    __slots__ = ("bindings", "ends", "fault", "stranded")

    def __init__(self, ends: Ends) -> None:
        self.ends = ends
        self.bindings: dict[Binding, None] = {}
        self.fault = ""  # why a host is not there now
        self.stranded = (
            False  # a port leads to a switch, where our rules would catch tagged packets
        )


class Proof(NamedTuple):
    """What the search for a flow proved, of the paths with this digest."""

    digest: int = 0
    optimal: bool = False
    lower_bound: float | None = None


class Entries(Enum):
    """Where a binding's rules stand."""

    ABSENT = auto()
    STATED = auto()
    WITHHELD = auto()  # an earlier run wrote them, and this one waits for the LSP's own


class Binding:
    """A request on an LSP. A flow that is being changed has two."""

    __slots__ = (
        *("attachment", "bounds", "bps", "entries", "flow"),
        *("lsp", "proof", "recorded", "request", "selector"),
    )
    lsp: Lsp
    attachment: Attachment

    def __init__(self, flow: Flow, request: FlowRequest, selector: Selector, proof: Proof) -> None:
        self.flow = flow
        self.request = request
        self.selector = selector
        self.proof = proof
        self.bounds: Bounds = tuple(request.bounds.items())
        self.bps = to_bps(request.bandwidth_mbps or 0)
        self.entries = Entries.ABSENT
        self.recorded: FlowRequest | None = None  # as the store has it, if it has this binding

    @property
    def ends(self) -> Ends:
        return self.attachment.ends

    @property
    def selectors(self) -> tuple[Selector, ...]:
        there = self.selector
        return (there, there.back) if self.request.bidirectional else (there,)


class Track:
    """Flows that have one status, and change it together."""

    __slots__ = ("before", "flows", "saved", "since", "status")

    def __init__(self, status: Status = UNCONFIRMED, since: float = 0.0) -> None:
        self.status = status
        self.since = since  # when it took its present state
        self.before = NO_TIME  # in each state, until then
        self.saved = False  # its LSP's record tells all its flows' times
        self.flows: dict[Flow, None] = {}

    def seconds(self, now: float) -> Seconds:
        return plus(self.before, timed_as(self.status), now - self.since)

    def miss(self, seconds: float) -> None:
        self.before, self.saved = plus(self.before, UNMEASURED, seconds), False
        self.since += seconds


class Flow:
    __slots__ = ("binding", "created", "id", "offsets", "track", "wanted")
    kind = "flow"
    binding: Binding  # once it is admitted

    def __init__(self, number: int, created: float) -> None:
        self.id = number
        self.created = created
        self.wanted: Binding | None = None
        self.track: Track | None = None  # while it is admitted: its LSP's, or one of its own
        self.offsets = NO_TIME  # its time in each state, less its track's

    @property
    def key(self) -> RecordKey:
        return self.kind, str(self.id)

    @property
    def admitted(self) -> bool:
        return self.track is not None

    @property
    def bindings(self) -> list[Binding]:
        return [one for one in (self.track and self.binding, self.wanted) if one]

    @property
    def name(self) -> str:
        return self.name_in(self.binding.request)

    @property
    def status(self) -> Status:
        return self.track.status if self.track else _REMOVED

    def name_in(self, request: FlowRequest) -> str:
        return request.name or f"flow-{self.id}"

    def seconds(self, now: float, track: Track | None = None) -> Seconds:
        """In each state, since it was admitted. Until then, its `track` has to be given."""
        shared = track.seconds(now) if (track := track or self.track) else NO_TIME
        return tuple([max(own + its, 0.0) for own, its in zip(self.offsets, shared)])

    def time_in_state_s(self, now: float) -> dict[str, float]:
        return {state: round(one, 3) for state, one in zip(TIMED, self.seconds(now))}


_REMOVED = Status.down("it has been removed")
