"""A client for the REST API, on the standard library alone so that commands start at once."""

from __future__ import annotations

import json
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from selectors import EVENT_READ, DefaultSelector
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import urlsplit

from .. import collector
from .leader import PATIENCE_S, Whereabouts

if TYPE_CHECKING:
    import networkx as nx

T = TypeVar("T")

# Well inside the time after which a server closes an idle connection, perhaps under a request.
_REUSE_S = 2.0
_WATCH_S = 0.25  # between looks for a new leader, while the old one does not answer
_NOT_LEADING = ("standby", "no-leader")  # nothing was done


class Unreachable(OSError):
    """No controller answered."""


class ApiError(Exception):
    """The controller answered with a problem document."""

    def __init__(self, status: int, problem: dict[str, Any]) -> None:
        self.status = status
        self.problem = problem
        self.code: str = problem.get("code", "unknown")
        self.detail: str = problem.get("detail", f"HTTP status {status}")
        super().__init__(self.detail)


class Client:
    """Paths but `/healthz` are under `/api/v1`; answers are parsed JSON, or `None` when empty.

    `url` may name several controllers, with commas between. Requests go to the one that leads, and
    wait out an election. A change that may have been made is never sent again.

    Threads may share a client. It uses no web proxy, which would see the token.
    """

    def __init__(
        self, url: str = "127.0.0.1:8080", token: str | None = None, timeout_s: float = 90
    ) -> None:
        self.urls = [
            (one if "://" in one else f"http://{one}").rstrip("/") for one in url.split(",")
        ]
        self.url = ",".join(self.urls)
        self._headers = {"Content-Type": "application/json"}
        if token:
            # Headers are sent as Latin-1, and the controller compares with its token in UTF-8.
            self._headers["Authorization"] = f"Bearer {token}".encode().decode("latin-1")
        self._timeout_s = timeout_s
        self._idle: dict[str, deque[tuple[HTTPConnection, float]]] = defaultdict(deque)
        self._whereabouts = Whereabouts(self.urls, self.standing)

    def __del__(self) -> None:
        for idle in self._idle.values():
            for connection, _ in idle:
                connection.close()

    def get(self, path: str) -> Any:
        return self._call("GET", path)

    def post(self, path: str, body: object = None) -> Any:
        return self._call("POST", path, {} if body is None else body)

    def patch(self, path: str, body: object) -> Any:
        return self._call("PATCH", path, body)

    def put(self, path: str, body: object) -> Any:
        return self._call("PUT", path, body)

    def delete(self, path: str) -> Any:
        return self._call("DELETE", path)

    def graph(self) -> nx.DiGraph:
        """The links that new paths may use, as a plug-in gets them. An unknown amount is 0."""
        import networkx as nx

        topology, graph = self.get("/topology"), nx.DiGraph()
        names = {one["dpid"]: one["name"] for one in topology["switches"]}
        graph.add_nodes_from((name, {"dpid": int(dpid, 16)}) for dpid, name in names.items())
        usable = (
            link
            for link in topology["links"]
            if link["state"] == "up" and link["delay_ms"] is not None and link["capacity_mbps"] != 0
        )
        # Of parallel links, the quickest is added last, and so stays.
        for link in sorted(usable, key=lambda link: -link["delay_ms"]):
            capacity = link["capacity_mbps"] or 0.0
            graph.add_edge(
                names[link["src"]],
                names[link["dst"]],
                **{key: link[key] for key in ("delay_ms", "jitter_ms", "loss_pct", "cost", "srlg")},
                capacity_mbps=capacity,
                free_mbps=max(round(capacity - link["reserved_mbps"], 6), 0.0),
                used_mbps=link["used_mbps"] or 0.0,
            )
        return graph

    def stream(self, path: str = "/events") -> Iterator[Any]:
        """Yield the data of each server-sent event, until the last leader ends the stream."""

        def opened(url: str) -> tuple[HTTPConnection, HTTPResponse]:
            connection = _connect(url, self._timeout_s)
            return connection, self._send(connection, url, "GET", path)

        while True:
            with self._reaching():
                connection, lines = self._at_leader(opened, repeatable=True)
                breaks = (OSError, HTTPException) if self._several else ()
                with closing(connection), suppress(*breaks):
                    for line in lines:
                        if line.startswith(b"data:"):
                            yield (event := json.loads(line[5:]))
                            path = f"/events?after={event['id']}"
            if not self._several:
                return

    def post_stream(self, path: str, body: object) -> Iterator[Any]:
        """Yield the data of each server-sent event in the answer."""

        def opened(url: str) -> tuple[HTTPConnection, HTTPResponse]:
            connection = _connect(url, self._timeout_s)
            return connection, self._send(connection, url, "POST", path, body)

        with self._reaching():
            connection, lines = self._at_leader(opened, repeatable=False)
            with closing(connection):
                yield from (json.loads(line[5:]) for line in lines if line.startswith(b"data:"))

    def standing(self, url: str, timeout_s: float) -> Any:
        """`GET /cluster` of one controller, whichever leads. Raises `OSError` if it is silent."""
        try:
            return self._exchange(url, "GET", "/cluster", None, timeout_s)
        except (HTTPException, ValueError) as error:
            raise OSError(str(error)) from error

    @property
    def _several(self) -> bool:
        return len(self._whereabouts.urls) > 1

    def _call(self, method: str, path: str, body: object = None) -> Any:
        with self._reaching():
            return self._at_leader(
                lambda url: self._exchange(url, method, path, body, self._timeout_s),
                repeatable=method == "GET",
            )

    def _at_leader(self, request: Callable[[str], T], *, repeatable: bool) -> T:
        deadline = time.monotonic() + PATIENCE_S
        while True:
            url = self._whereabouts.find() if self._several else self.url
            try:
                return request(url)
            except ApiError as error:
                if error.code not in _NOT_LEADING or time.monotonic() > deadline:
                    raise
                self._whereabouts.prefer(error.problem.get("leader") or url)
            except (OSError, HTTPException) as error:
                if not self._several or time.monotonic() > deadline:
                    raise
                if not (repeatable or isinstance(error, ConnectionRefusedError)):
                    raise OSError(
                        "the leader was lost, so that may or may not have been done"
                    ) from error
            time.sleep(0.05)

    def _exchange(self, url: str, method: str, path: str, body: object, timeout_s: float) -> Any:
        connection = self._reuse(url, timeout_s) or _connect(url, timeout_s)
        text = self._send(connection, url, method, path, body).read()
        with collector.paused():
            answer = json.loads(text or "null")
        self._idle[url].append((connection, time.monotonic()))
        return answer

    def _send(
        self, connection: HTTPConnection, url: str, method: str, path: str, body: object = None
    ) -> HTTPResponse:
        data = None if body is None else json.dumps(body).encode()
        try:
            base = urlsplit(url).path + ("" if path == "/healthz" else "/api/v1")
            connection.request(method, base + path, data, self._headers)
            if self._several and path != "/cluster":
                self._await_answer(connection, url)
            response = connection.getresponse()
            if response.status < 300:
                return response
            if response.headers.get_content_type() != "application/problem+json":
                raise ValueError(f"something else answered with status {response.status}")
            raise ApiError(response.status, json.load(response))
        except BaseException:
            connection.close()
            raise

    def _await_answer(self, connection: HTTPConnection, url: str) -> None:
        """A frozen leader takes requests, and answers none."""
        deadline = time.monotonic() + self._timeout_s
        while not _is_readable(connection, _WATCH_S):
            if time.monotonic() > deadline or self._whereabouts.replaced(url):
                raise TimeoutError("timed out")

    def _reuse(self, url: str, timeout_s: float) -> HTTPConnection | None:
        with suppress(IndexError):
            while True:
                connection, since = self._idle[url].pop()
                # An idle connection has something to read only once the server has closed it.
                fresh = time.monotonic() - since < _REUSE_S
                if fresh and connection.sock and not _is_readable(connection, 0):
                    connection.sock.settimeout(timeout_s)
                    return connection
                connection.close()
        return None

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except (OSError, HTTPException, ValueError) as error:
            raise Unreachable(f"no controller at {self.url}: {error}") from error


def _connect(url: str, timeout_s: float) -> HTTPConnection:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https"):
        raise ValueError("the address must start with http:// or https://")
    kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
    return kind(parts.netloc, timeout=timeout_s)


def _is_readable(connection: HTTPConnection, within_s: float) -> bool:
    with DefaultSelector() as selector:
        selector.register(connection.sock, EVENT_READ)
        return bool(selector.select(within_s))
