"""The WSGI application: routes behind the guard, and every error as a problem document."""

from __future__ import annotations

import re
from functools import cache, partial
from http import HTTPStatus
from urllib.parse import quote

from flask import Flask, Response, after_this_request, g, request
from pydantic_core import to_json
from werkzeug.exceptions import HTTPException

from .. import __version__, long_json
from ..routing.refusal import Refusal
from ..runtime import green
from ..runtime.controller import Controller
from ..runtime.settings import Standing
from . import audit, openapi, schemas
from .connections import Connections
from .guard import Guard, read_body
from .metrics import Metrics
from .problems import problem
from .routes import PREFIX, ROUTES, Operation, get_cluster, stream_events

_POLICY = "default-src 'self'; frame-ancestors 'none'; base-uri 'none'"
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_PRIVATE = (PREFIX, "/metrics")
_CHANGING = {route.handler.__name__ for route in ROUTES if not route.reads_only}


def create_application(controller: Controller, connections: Connections) -> Flask:
    application = Flask(__name__, static_folder="dashboard")
    application.url_map.merge_slashes = False
    settings = controller.loop.settings
    guard = Guard(settings.bearer_token, settings.read_bearer_token)
    application.before_request(partial(_admit, guard, connections))
    application.teardown_request(lambda _: connections.release(request.environ[green.CONNECTION]))
    application.after_request(partial(_add_headers, controller))
    application.register_error_handler(Exception, _problem)
    for route in ROUTES:
        rule = re.sub(r"{(\w+)}", r"<path:\1>", route.path)
        view = partial(_serve, controller, route)
        application.add_url_rule(rule, route.handler.__name__, view, methods=[route.method])
    application.add_url_rule("/healthz", "healthz", partial(_health, controller))
    application.add_url_rule("/metrics", "metrics", Metrics(controller).respond)
    application.add_url_rule("/", "dashboard", lambda: application.send_static_file("index.html"))
    document = cache(openapi.document)
    application.add_url_rule("/openapi.json", "openapi", lambda: _json(document()))
    return application


def _admit(guard: Guard, connections: Connections) -> None:
    private = request.path.startswith(_PRIVATE)
    guard.check(private=private, changes=request.endpoint in _CHANGING)
    if private:
        g.body = read_body()
        stream = request.endpoint == stream_events.__name__
        connections.hold(request.environ[green.CONNECTION], stream=stream)


def _serve(controller: Controller, route: Operation, **arguments: str) -> Response:
    if controller.loop.standing.role == "standby" and route.handler is not get_cluster:
        return _send_on(controller.loop.standing)
    if not route.reads_only:
        after_this_request(audit.log_request)
    answer = route.handler(controller.loop, **arguments)
    if isinstance(answer, Response):
        return answer
    if answer is None:
        return Response(status=route.status)
    response = _json(answer, route.status)
    if route.status == HTTPStatus.CREATED and isinstance(answer, dict):
        response.headers["Location"] = f"{route.path}/{answer['id']}"
    return response


def _send_on(standing: Standing) -> Response:
    if not standing.leader:
        why = standing.trouble or "one is being elected"
        raise Refusal("no-leader", f"this controller is standing by, and knows no leader: {why}")
    detail = f"this controller is standing by; the leader is {standing.leader}"
    response = _problem(Refusal("standby", detail, leader=standing.leader))
    query = quote(request.query_string, safe="%&=+")
    response.headers["Location"] = standing.leader + quote(request.path) + (query and f"?{query}")
    return response


def _health(controller: Controller) -> Response:
    error, pacing = controller.loop.trouble, controller.loop.pacing
    health: schemas.HealthJson = {
        "status": "failing" if error else "ok",
        "reason": error,
        "version": __version__,
        "probing": {
            "late_ratio": round(pacing.late_ratio, 3),
            "interval_s": round(pacing.others_s, 3),
            "active_interval_s": round(pacing.watched_s, 3),
        },
    }
    return _json(health, 503 if error else 200)


def _problem(error: Exception) -> Response:
    status = (document := problem(error))["status"]
    headers = dict(error.get_headers()) if isinstance(error, HTTPException) else {}
    response = _json(document, status, "application/problem+json")
    extra = {
        401: ("WWW-Authenticate", "Bearer"),
        405: ("Allow", headers.get("Allow", "")),
        429: ("Retry-After", "1"),
        503: ("Retry-After", "1"),
    }
    response.headers.extend([extra[status]] if status in extra else [])
    return response


def _json(body: object, status: int = 200, media_type: str = "application/json") -> Response:
    texts = long_json.pieces(body, lambda part: to_json(part).decode())  # five times as quick
    pieces = [one.encode() for one in green.in_turns(texts)]
    return Response([*pieces[:-1], pieces[-1] + b"\n"], status, content_type=media_type)


def _add_headers(controller: Controller, response: Response) -> Response:
    """The dashboard may ask whether the other controllers are alive."""
    others = [
        f"{url}/healthz"
        for url in controller.loop.standing.members
        if url != controller.loop.settings.url
    ]
    reach = f"; connect-src 'self' {' '.join(others)}" if others else ""
    response.headers["Content-Security-Policy"] = _POLICY + reach
    response.headers.update(_HEADERS)
    return response
