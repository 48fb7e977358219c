"""The shapes of the API's answers. mypy holds the views to them, and OpenAPI is made from them."""

from typing import Any, Literal, Optional

from typing_extensions import NotRequired, TypedDict

from ..control.flow import State


class Switch(TypedDict):
    dpid: str
    name: str
    latitude: Optional[float]
    longitude: Optional[float]


class Host(TypedDict):
    ip: str
    addresses: list[str]
    name: Optional[str]
    mac: str
    dpid: str
    port: int


class Hop(TypedDict):
    src: str
    src_port: int
    dst: str
    dst_port: int


class Link(Hop):
    """One direction of a cable. `null` is unknown. The loss interval is at 99.7%."""

    up: bool
    state: Literal["up", "down", "held", "drained"]
    drained: bool
    delay_ms: Optional[float]
    jitter_ms: Optional[float]
    loss_pct: Optional[float]
    loss_low_pct: Optional[float]
    loss_high_pct: Optional[float]
    samples: int
    capacity_mbps: Optional[float]
    reserved_mbps: float
    used_mbps: Optional[float]
    cost: float
    srlg: list[str]


class Topology(TypedDict):
    switches: list[Switch]
    hosts: list[Host]
    links: list[Link]


class Drain(Hop):
    """A cable, and the ids of the flows that still have a path on it."""

    drained: bool
    flows: list[int]


class Totals(TypedDict):
    delay_ms: Optional[float]
    jitter_ms: Optional[float]
    loss_pct: Optional[float]


class Way(TypedDict):
    switches: list[str]
    links: list[Hop]


class Path(Way, Totals):
    """With current estimates from source to destination; `back` has those of the return."""

    back: Optional[Totals]


class Paths(TypedDict):
    state: State
    reason: str
    request: dict[str, Any]
    optimal: bool
    lower_bound: Optional[float]
    active: Path
    backup: Optional[Path]


class Flow(Paths):
    """`rate_mbps` entered at the source's switch; `policed_mbps` was dropped by its meter."""

    id: int
    name: str
    created: float
    rate_mbps: Optional[float]
    policed_mbps: Optional[float]


class Flows(TypedDict):
    """`total` flows pass the filters; `states` counts all flows."""

    flows: list[Flow]
    total: int
    states: dict[str, int]


class TraceStep(TypedDict):
    dpid: str
    name: str
    in_port: int
    after_ms: float


class Trace(TypedDict):
    """`path` is `other` when the packet took neither path, as it does while turning back."""

    arrived: bool
    path: Literal["active", "backup", "other"]
    switches: list[str]
    steps: list[TraceStep]


class Route(Way):
    mbps: float
    up: bool


class Demand(TypedDict):
    src: str
    dst: str
    mbps: float
    planned_mbps: float
    reason: Optional[str]
    routes: list[Route]


class Plan(TypedDict):
    id: int
    name: str
    state: Literal["active", "degraded", "down"]
    request: dict[str, Any]
    total_mbps: float
    upper_bound_mbps: float
    demands: list[Demand]
    bottlenecks: list[Hop]


class Plans(TypedDict):
    plans: list[Plan]


class Event(TypedDict):
    id: int
    time: float
    kind: str
    subject: str
    reason: str
    data: dict[str, Any]


class Events(TypedDict):
    events: list[Event]


class Health(TypedDict):
    status: Literal["ok", "failing"]
    reason: Optional[str]
    version: str


class FieldError(TypedDict):
    field: str
    message: str


class Problem(TypedDict):
    """RFC 9457. `would_work` has fields to change in the request so that it is admitted."""

    type: str
    title: str
    status: int
    code: str
    detail: str
    errors: NotRequired[list[FieldError]]
    would_work: NotRequired[dict[str, Any]]
