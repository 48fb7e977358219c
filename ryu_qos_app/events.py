"""Events for other applications in the same `ryu-manager`.

Observe `EventLink` and `EventFlow` with `set_ev_cls`. Send a request with `send_request`, which
returns its `EventReply`; or with `send_event(request.dst, request)`, and the reply comes as an
event. Requests and results have the fields of the REST API.
"""

from __future__ import annotations

from typing import Any

from .network.history import Event
from .openflow.framework import event, handler

APP_NAME = "QosApp"

# An application that observes one of these events gets ours loaded with it.
handler.register_service("ryu_qos_app.app")


class _Notice(event.EventBase):  # type: ignore[misc]
    def __init__(self, notice: Event) -> None:
        super().__init__()
        self.kind = notice.kind
        self.subject = notice.subject
        self.reason = notice.reason
        self.data = dict(notice.data)


class EventLink(_Notice):
    """A link came, went, or was drained. `data` has its ends and its `state`."""


class EventFlow(_Notice):
    """A flow was added, refused, moved or removed, or its state changed."""


class EventRequest(event.EventRequestBase):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.dst = APP_NAME


class EventAddFlow(EventRequest):
    def __init__(self, request: dict[str, Any]) -> None:
        super().__init__()
        self.request = request


class EventUpdateFlow(EventRequest):
    def __init__(self, flow: int | str, changes: dict[str, Any]) -> None:
        super().__init__()
        self.flow = flow
        self.changes = changes


class EventRemoveFlow(EventRequest):
    def __init__(self, flow: int | str) -> None:
        super().__init__()
        self.flow = flow


class EventReply(event.EventReplyBase):  # type: ignore[misc]
    """`flow` is the flow as it now is; after a refusal, `code` and `detail` say why instead."""

    def __init__(
        self,
        request: EventRequest,
        flow: dict[str, Any] | None = None,
        code: str | None = None,
        detail: str | None = None,
    ) -> None:
        super().__init__(request.src)
        self.request = request
        self.flow = flow
        self.code = code
        self.detail = detail
