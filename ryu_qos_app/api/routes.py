"""The REST routes. Each one's entry in `ROUTES` also describes it in the OpenAPI document."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar, get_args

from flask import Response, request

from ..control.flow import State
from ..control.request import DrainRequest, FlowRequest, PlanRequest, invalid, parse
from ..routing.refusal import Refusal
from ..runtime import green
from ..runtime.controller import Controller
from . import schemas, views
from .guard import read_body
from .views import View

PREFIX = "/api/v1"
HEARTBEAT_S = 5.0
_DRAIN_S = 3.0
Handler = TypeVar("Handler", bound=Callable[..., object])


class Route(NamedTuple):
    method: str
    path: str
    handler: Callable[..., object]
    status: int
    body: type | None
    answer: type | None
    query: Mapping[str, str]


ROUTES: list[Route] = []


def route(
    method: str,
    path: str,
    answer: type | None = None,
    *,
    body: type | None = None,
    status: int = 200,
    **query: str,
) -> Callable[[Handler], Handler]:
    def register(handler: Handler) -> Handler:
        ROUTES.append(Route(method, PREFIX + path, handler, status, body, answer, query))
        return handler

    return register


@route("GET", "/topology", schemas.Topology)
def get_topology(controller: Controller) -> schemas.Topology:
    """The switches, the hosts, and each direction of each link with its estimates."""
    return View(controller).topology()


@route("POST", "/links/drain", schemas.Drain, body=DrainRequest)
def drain_link(controller: Controller) -> schemas.Drain:
    """Move traffic off a link, with no loss. Flows that have no other way stay, and are listed."""
    cable = controller.drain(parse(DrainRequest, _body()), True)
    green.poll(lambda: not controller.book.crossing(cable.hop), _DRAIN_S)
    return View(controller).drain(cable)


@route("POST", "/links/return", schemas.Drain, body=DrainRequest)
def return_link(controller: Controller) -> schemas.Drain:
    """Put a drained link back into service."""
    return View(controller).drain(controller.drain(parse(DrainRequest, _body()), False))


@route("POST", "/paths", schemas.Paths, body=FlowRequest)
def preview_paths(controller: Controller) -> schemas.Paths:
    """The paths that a flow would get. Nothing is reserved or installed."""
    placement, verdict = controller.flows.preview(parse(FlowRequest, _body()))
    return View(controller).paths(placement, verdict.state, verdict.reason)


@route("POST", "/flows", schemas.Flow, body=FlowRequest, status=201)
def add_flow(controller: Controller) -> schemas.Flow:
    """Admit a flow. The answer comes once the switches have confirmed it and it is stored."""
    flow = controller.flows.add(parse(FlowRequest, _body()))
    return View(controller).flow(flow)


@route(
    "GET",
    "/flows",
    schemas.Flows,
    state="Only flows in this state.",
    search="Only flows with this text in their name, src or dst.",
    offset="Skip this many.",
    limit="List at most this many.",
)
def list_flows(controller: Controller) -> schemas.Flows:
    """The flows, in the order of their ids."""
    flows = sorted(controller.book.flows.values(), key=lambda flow: flow.id)
    states = {**dict.fromkeys(get_args(State), 0), **Counter(flow.state for flow in flows)}
    if state := request.args.get("state"):
        if state not in states:
            raise invalid("state", f"must be one of {', '.join(states)}")
        flows = [flow for flow in flows if flow.state == state]
    if text := request.args.get("search", "").casefold():
        flows = [
            flow
            for flow in green.in_turns(flows)
            for asked in [flow.placement.request]
            if text in f"{flow.name}\n{asked.src}\n{asked.dst}".casefold()
        ]
    page, view = flows[_number("offset") :][: _number("limit")], View(controller)
    listed = [view.flow(flow) for flow in green.in_turns(page)]
    return {"flows": listed, "total": len(flows), "states": states}


@route("GET", "/flows/{id}", schemas.Flow)
def get_flow(controller: Controller, id: str) -> schemas.Flow:
    """One flow, by id or name."""
    return View(controller).flow(controller.book.find(id))


@route("PATCH", "/flows/{id}", schemas.Flow, body=FlowRequest)
def update_flow(controller: Controller, id: str) -> schemas.Flow:
    """Change the given fields with no loss, or leave the flow as it was. `null` clears a field."""
    flow = controller.flows.update(id, _body())
    return View(controller).flow(flow)


@route("DELETE", "/flows/{id}", status=204)
def remove_flow(controller: Controller, id: str) -> None:
    """Remove a flow. Its packets go on as best effort."""
    controller.flows.remove(id)


@route("POST", "/flows/{id}/trace", schemas.Trace)
def trace_flow(controller: Controller, id: str) -> schemas.Trace:
    """Send one packet of the flow through the switches, and report its way."""
    flow = controller.book.find(id)
    placement = flow.placement
    return View(controller).trace(placement, controller.tracer.trace(flow))


@route("POST", "/plans", schemas.Plan, body=PlanRequest, status=201)
def add_plan(controller: Controller) -> schemas.Plan:
    """Compute a traffic plan on the unreserved capacity, and install it whole or not at all."""
    return View(controller).plan(controller.plans.add(parse(PlanRequest, _body())))


@route("GET", "/plans", schemas.Plans)
def list_plans(controller: Controller) -> schemas.Plans:
    """The installed plans."""
    return {"plans": [View(controller).plan(plan) for plan in controller.plans.installed.values()]}


@route("DELETE", "/plans", status=204)
def remove_plans(controller: Controller) -> None:
    """Remove every plan."""
    controller.plans.remove_all()


@route("GET", "/plans/{id}", schemas.Plan)
def get_plan(controller: Controller, id: str) -> schemas.Plan:
    """One plan, by id or name."""
    return View(controller).plan(controller.plans.find(id))


@route("DELETE", "/plans/{id}", status=204)
def remove_plan(controller: Controller, id: str) -> None:
    """Remove a plan. Its packets go on as best effort."""
    controller.plans.remove(id)


@route("GET", "/events", after="Start after this event id, as the header Last-Event-ID does.")
def stream_events(controller: Controller) -> Response:
    """Server-sent events, each an Event as JSON. Without `after`, only new ones."""
    after = _number("after", request.headers.get("Last-Event-ID"))
    batches = controller.follow(controller.events.last_id if after is None else after, HEARTBEAT_S)
    # A comment proves to the client that we are alive, and to us that it is.
    stream = (
        "".join(f"id: {one.id}\ndata: {json.dumps(views.event(one))}\n\n" for one in batch)
        or ": alive\n\n"
        for batch in batches
    )
    return Response(stream, mimetype="text/event-stream")


@route(
    "GET",
    "/events/recent",
    schemas.Events,
    flow="Only the events of the flow with this id.",
    limit="At most this many of the latest; by default 100.",
)
def recent_events(controller: Controller) -> schemas.Events:
    """The latest events, oldest first. The controller keeps 10,000, in memory."""
    flow_id, limit = _number("flow"), _number("limit", "100") or 0
    events = [one for one in controller.events.recent if flow_id in (None, one.data.get("flow"))]
    return {"events": [views.event(one) for one in events[max(len(events) - limit, 0) :]]}


def _body() -> Any:
    try:
        return json.loads(read_body())
    except (ValueError, RecursionError, OSError) as error:
        why = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise Refusal("malformed", f"the body is not JSON: {why}") from None


def _number(name: str, default: str | None = None) -> int | None:
    text = request.args.get(name, default)
    if text is not None and not (text.isascii() and text.isdigit() and len(text) < 19):
        raise invalid(name, "must be a whole number")
    return None if text is None else int(text)
