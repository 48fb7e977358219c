"""What a user may ask for. These models validate REST bodies and describe them in OpenAPI."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Annotated, Any, Literal, Optional, TypeVar, Union

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    SkipValidation,
    Tag,
    ValidationError,
)
from typing_extensions import Self

from ..dataplane.ingress import PROTOCOLS, WITH_PORTS, End, Selector, port_blocks
from ..dataplane.pipeline import PREFERRED_QUEUE, RESERVED_QUEUE
from ..network.elements import Hop
from ..network.inventory import Inventory
from ..network.links import LARGEST_MTU
from ..paths.catalog import ALGORITHMS, DEFAULT_EPSILON, UnfitAlgorithm
from ..routing.constraints import (
    LEAST_MBPS,
    MOST_AVOIDED,
    MOST_VIA,
    NEEDS_BACKUP,
    VIA_NEEDS_EXACT,
)
from ..routing.plugins.registry import check_fit, plugin_algorithms
from ..routing.refusal import Refusal
from ..routing.refusal import invalid as invalid
from ..routing.transit import Transit, look_up
from ..topology.matches import parse_ports, parse_protocol, ports_of
from ..topology.metrics import BOUND_FIELDS

MOST_DEMANDS = 20_000
MOST_IN_A_BATCH = 10_000
MOST_SWITCHES = 256  # on a path that a request gives
MOST_RULES = 256  # for one direction of a flow
_IPV6_HEADERS = (0, 43, 44, 51, 60)  # extension headers
MOST_REMOVED = 100_000
MOST_MBPS = 1e6


def _printable(text: str) -> str:
    if not text.isprintable() or text != text.strip():
        raise ValueError("must be printable, with no space at either end")
    return text


def _not_an_id(text: str) -> str:
    if text.isdigit() or not text.strip("./") or text.startswith("/"):
        raise ValueError("must not be a number, which would read as an id, nor start like a path")
    return text


def _no_controls(text: str) -> str | None:
    if re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", text):
        raise ValueError("must have no control character but newlines and tabs")
    return text or None


def _one_of(parse: Callable[[object], object]) -> Callable[[object], object]:
    """JSON is held to the form that `parse` gives, though files may be looser."""

    def strictly(value: object) -> object:
        if type(value) not in (int, str):
            raise ValueError("must be a whole number or a text")
        if type(parsed := parse(value)) is not type(value) and "-" not in str(value):
            raise ValueError("must be a number, with no quotes")
        return parsed

    return strictly


Text = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_printable)]
Name = Annotated[Text, AfterValidator(_not_an_id)]
Milliseconds = Annotated[float, Field(gt=0, le=1e6)]
Mbps = Annotated[float, Field(ge=LEAST_MBPS, le=MOST_MBPS)]
UnixTime = Annotated[float, Field(ge=0, le=1e11)]
Ports = Annotated[Union[int, str], BeforeValidator(_one_of(parse_ports))]
Protocol = Annotated[Union[int, str], BeforeValidator(_one_of(parse_protocol))]
Dscp = Annotated[int, Field(ge=0, le=63)]
Place = Annotated[
    Union[
        Annotated[Text, Tag("switch")],
        Annotated[list[Text], Field(min_length=2, max_length=2), Tag("cable")],
    ],
    Discriminator(
        lambda place: {str: "switch", list: "cable"}.get(type(place)),
        custom_error_type="place",
        custom_error_message='must be a switch, such as "s3", or a link, such as ["s1", "s2"]',
    ),
]
_NONE_IF_EMPTY = AfterValidator(lambda items: items or None)


_shared_set: Callable[[frozenset[str]], set[str]] = lru_cache(1024)(set)


class _Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    def model_post_init(self, _: object, /) -> None:
        """Its set of given fields is half of its size, and most requests give the same ones."""
        shared = _shared_set(frozenset(self.__pydantic_fields_set__))
        object.__setattr__(self, "__pydantic_fields_set__", shared)

    def completed(self) -> Self:
        """With the defaults that depend on other fields."""
        return self

    def check(self) -> None:
        """Refuse fields that are each valid but do not go together."""


class Match(_Model):
    """Narrows a flow to some of the packets between its hosts. The narrower flow wins."""

    proto: Optional[Protocol] = Field(
        default=None, description="tcp, udp, sctp, icmp, gre, esp, or 0 to 255."
    )
    src_port: Optional[Ports] = Field(
        default=None, description="A port, or a range: `10000-20000`."
    )
    dst_port: Optional[Ports] = Field(
        default=None, description="A port, or a range: `10000-20000`."
    )
    dscp: Optional[Dscp] = None

    @property
    def number(self) -> int | None:
        """Of its protocol, over IPv4."""
        return PROTOCOLS[self.proto] if isinstance(self.proto, str) else self.proto

    def check(self) -> None:
        src, dst = self.src_port, self.dst_port
        if (src or dst) and self.number not in WITH_PORTS:
            raise invalid("match.proto", "a match on ports needs tcp, udp or sctp")
        if isinstance(src, str) and isinstance(dst, str):
            rules = len(port_blocks(ports_of(src))) * len(port_blocks(ports_of(dst)))
            if rules > MOST_RULES:
                why = f"the two ranges need {rules} rules, and the limit is {MOST_RULES}"
                raise invalid("match.src_port", f"{why}; give one, or round them to powers of 2")


class Paths(_Model):
    """The switches of each path, from the source's to the destination's."""

    active: list[Text] = Field(min_length=1, max_length=MOST_SWITCHES)
    backup: Annotated[Optional[list[Text]], _NONE_IF_EMPTY] = Field(None, max_length=MOST_SWITCHES)


def _list_algorithms(schema: dict[str, Any]) -> None:
    schema["enum"] = [*ALGORITHMS, *plugin_algorithms()]


class _Bounded(_Model):
    name: Optional[Name] = Field(
        default=None, description="Unique, and not a number. By default, `flow-ID`."
    )
    max_delay_ms: Optional[Milliseconds] = Field(
        default=None, description="The bound on one-way delay."
    )
    max_jitter_ms: Optional[Milliseconds] = Field(default=None, description="The bound on jitter.")
    max_loss_pct: Optional[float] = Field(
        default=None, ge=0, le=100, description="The bound on loss."
    )
    max_hops: Optional[int] = Field(
        default=None, ge=1, le=1000, description="The bound on links between switches."
    )

    @property
    def bounds(self) -> dict[str, float]:
        values = vars(self)
        return {m: values[field] for m, field in BOUND_FIELDS.items() if values[field] is not None}


class FlowRequest(_Bounded):
    """Traffic between two hosts, and what its paths must offer."""

    src: Text = Field(
        description="An IPv4 or IPv6 address or prefix, or a host of the topology file."
    )
    dst: Text = Field(description="The other end, in the same form.")
    src_gateway: Optional[Text] = Field(None, description="The host behind which `src` lies.")
    dst_gateway: Optional[Text] = Field(None, description="The host behind which `dst` lies.")
    match: Match = Field(
        Match(),
        description="Narrows the flow by `proto` (tcp, udp, sctp, icmp, gre, esp or a number), "
        "`dscp`, and `src_port` or `dst_port` (one, or a range such as `10000-20000`).",
    )
    set_dscp: Optional[Dscp] = Field(
        None, description="Marks its packets, replies too, with this DSCP."
    )
    description: Optional[Annotated[str, Field(max_length=1000), AfterValidator(_no_controls)]] = (
        Field(None, description="Free text, of up to 1,000 characters.")
    )
    bandwidth_mbps: Optional[Mbps] = Field(
        default=None, description="Reserved on both paths, and policed."
    )
    min_mtu: Optional[int] = Field(
        None,
        ge=68,
        le=LARGEST_MTU,
        description="The IP packets, in bytes, that both paths must carry.",
    )
    backup_bandwidth: Literal["dedicated", "shared"] = Field(
        "dedicated",
        description="If `shared`, backups that no failure needs together share a reservation.",
    )
    priority: int = Field(
        3, ge=0, le=7, description="0 to 7. A higher one may displace a lower one."
    )
    avoid: Annotated[Optional[list[Place]], _NONE_IF_EMPTY] = Field(
        None,
        max_length=MOST_AVOIDED,
        description="Switches, and links as pairs of switches, that no path or detour may use.",
    )
    via: Annotated[Optional[list[Text]], _NONE_IF_EMPTY] = Field(
        None,
        max_length=MOST_VIA,
        description="Switches that both paths visit, in order; exempt from node protection.",
    )
    paths: Optional[Paths] = Field(
        None, description="The `active` path's switches, and the `backup`'s. Never re-routed."
    )
    protection: Literal["none", "link", "node", "srlg"] = Field(
        "link", description="What the backup may not share with the active path."
    )
    fallback: bool = Field(False, description="Accept one path when no pair exists.")
    bounded_failover: bool = Field(
        False, description="Admit only if the bounds also hold just after any one cut."
    )
    revert: bool = Field(True, description="Go back to clearly better paths once they are good.")
    bidirectional: bool = Field(
        True, description="Replies take the same links back, within the same bounds."
    )
    algorithm: Text = Field(
        "exact", description="The search to use.", json_schema_extra=_list_algorithms
    )
    minimize: Optional[Literal["delay", "jitter", "loss", "hops", "cost"]] = Field(
        None,
        description="By default, the largest share of any bound that a path uses; with no bounds, "
        "delay.",
    )
    epsilon: float = Field(
        DEFAULT_EPSILON, gt=0, lt=1, description="The error allowed to an approximation."
    )

    def completed(self) -> Self:
        if self.paths and not self.paths.backup and "protection" not in self.model_fields_set:
            return self.model_copy(update={"protection": "none"})
        return self

    def check(self) -> None:
        if self.paths:
            self._check_paths(self.paths)
        self.match.check()
        if self.bounded_failover and (self.fallback or self.protection == "none"):
            raise invalid("bounded_failover", NEEDS_BACKUP)
        if self.via and self.algorithm != "exact":
            raise invalid("algorithm", VIA_NEEDS_EXACT)
        try:
            check_fit(self.algorithm, self.protection, len(self.bounds), bool(self.minimize))
        except UnfitAlgorithm as error:
            raise invalid("algorithm", str(error)) from None

    def _check_paths(self, paths: Paths) -> None:
        if self.avoid or self.via or self.algorithm != "exact":
            raise invalid("paths", "leaves nothing to choose, so takes no avoid, via or algorithm")
        if bool(paths.backup) == (self.protection == "none"):
            verb = "does not go with" if paths.backup else "is needed for"
            raise invalid("paths.backup", f"{verb} protection {self.protection}")

    def transit(
        self,
        src: int,
        dst: int,
        inventory: Inventory,
        dpids: Iterable[int] = (),
        cables: Iterable[Hop] = (),
    ) -> Transit:
        """Its `avoid`, `via` and `paths`, looked up and checked. Raises `Refusal`."""
        paths = filter(None, (self.paths.active, self.paths.backup)) if self.paths else ()
        found = look_up(self.avoid or (), self.via or (), inventory, dpids, cables, paths)
        found.check_ends(src, dst, inventory)
        return found

    @property
    def queue(self) -> int:
        return RESERVED_QUEUE if self.bandwidth_mbps else PREFERRED_QUEUE

    def selector(self, src: End, dst: End) -> Selector:
        match, proto = self.match, self.match.number
        if src.version == 6:
            proto = PROTOCOLS["icmpv6"] if match.proto == "icmp" else proto
            if proto in _IPV6_HEADERS:
                raise invalid("match.proto", f"{proto} is a header of IPv6 that switches look past")
        return Selector(
            src, dst, proto, match.dscp, ports_of(match.src_port), ports_of(match.dst_port)
        )

    def stated(self) -> dict[str, Any]:
        """The fields that differ from their defaults, its name and ends first."""
        fields = self.model_dump(exclude_defaults=True)
        return {key: fields[key] for key in ("name", "src", "dst", *fields) if key in fields}

    def routes_as(self, other: FlowRequest) -> bool:
        """Whether they differ only in what a flow's paths have no part in."""
        unmoving = other.model_dump(include={"name", "description", "revert", "priority"})
        return self.model_copy(update=unmoving) == other

    def patched(self, changes: object) -> FlowRequest:
        """This request with a JSON merge patch applied: `null` clears a field."""
        if not isinstance(changes, dict):
            raise invalid("body", "must be a JSON object")
        merged = {**self.model_dump(), **changes}
        if isinstance(changes.get("match"), dict):
            merged["match"] = {**self.match.model_dump(), **changes["match"]}
        if isinstance(paths := changes.get("paths"), dict):
            merged["paths"] = paths = {**(self.paths.model_dump() if self.paths else {}), **paths}
            if bool(paths.get("backup")) == (self.protection == "none"):
                merged["protection"] = changes.get("protection")
        known = type(self).model_fields
        kept = {k: v for k, v in merged.items() if v is not None or k not in known}
        return parse(FlowRequest, kept)


class BatchRequest(_Model):
    """Each request is checked by itself, so a bad one refuses only itself."""

    flows: list[SkipValidation[FlowRequest]] = Field(max_length=MOST_IN_A_BATCH)


class RemovalRequest(_Model):
    flows: list[Union[int, str]] = Field(max_length=MOST_REMOVED, description="Ids or names.")
    all_or_none: bool = Field(False, description="If one is not found, give 404 and remove none.")


class DemandRequest(_Model):
    src: Text = Field(description="A host, or a switch that has exactly one.")
    dst: Text
    mbps: float = Field(ge=0, le=1e9)


class PlanRequest(_Bounded):
    """Demands to carry as fully as the unreserved capacity allows."""

    demands: list[DemandRequest] = Field(min_length=1, max_length=MOST_DEMANDS)
    algorithm: Literal["exact", "lp", "fptas", "greedy"] = "exact"
    epsilon: Optional[float] = Field(default=None, ge=0, lt=1)
    time_limit_s: Optional[float] = Field(default=None, gt=0, le=600, description="By default, 30.")


class CableRequest(_Model):
    """A link, named by the switches at its ends, or by one switch and its port."""

    src: Text = Field(description="A dpid, or a switch of the topology file.")
    dst: Optional[Text] = None
    src_port: Optional[int] = Field(default=None, ge=1)
    dst_port: Optional[int] = Field(default=None, ge=1)


class Timing(_Model):
    """When to drain: now and until it is returned, or for a window of time."""

    dry_run: bool = Field(False, description="Say what it would do now, and change nothing.")
    start: Optional[UnixTime] = Field(None, description="A Unix time. By default, now.")
    end: Optional[UnixTime] = Field(None, description="When it returns by itself.")

    def check(self) -> None:
        if self.end is not None and self.end <= (self.start or 0):
            raise invalid("end", "must be later than start")


class LinkPatch(CableRequest):
    """What to set in both directions of a link. `null` goes back to the topology file's value."""

    cost: Optional[float] = Field(None, ge=0, le=1e9)
    capacity_mbps: Optional[Mbps] = None
    srlg: Optional[list[Text]] = Field(None, max_length=64, description="Its risk groups.")

    @property
    def changes(self) -> dict[str, Any]:
        return self.model_dump(exclude=set(CableRequest.model_fields), exclude_unset=True)

    def check(self) -> None:
        if not self.changes:
            raise invalid("body", "give cost, capacity_mbps or srlg")


class DrainRequest(Timing, CableRequest):
    """A link to drain, and when."""


Model = TypeVar("Model", bound=_Model)


def parse(model: type[Model], body: object) -> Model:
    """Validate `body`, or raise a refusal that names each wrong field."""
    try:
        request = model.model_validate(body)
    except ValidationError as error:
        errors = [
            {
                "field": ".".join(map(str, wrong["loc"]))[:200] or "body",
                "message": _MESSAGES.get(wrong["type"], wrong["msg"].removeprefix("Value error, ")),
            }
            for wrong in error.errors(include_url=False, include_input=False)[:10]
        ]
        detail = "; ".join(f"{wrong['field']}: {wrong['message']}" for wrong in errors)
        raise Refusal("invalid", detail, errors=errors) from None
    request = request.completed()
    request.check()
    return request


_MESSAGES = {
    "extra_forbidden": "no such field",
    "missing": "required",
    "model_type": "must be a JSON object",
}
