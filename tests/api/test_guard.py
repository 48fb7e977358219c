"""The limit on rate, on a clock that stands still: a busy machine could not reach it."""

from flask import Flask

from ryu_qos_app.api import guard
from ryu_qos_app.routing.refusal import Refusal


def test_a_client_that_asks_too_often_is_refused_and_others_are_not(monkeypatch):
    limits, application = guard.Guard(token=""), Flask(__name__)
    monkeypatch.setattr(guard, "time", type("Clock", (), {"monotonic": staticmethod(lambda: 5.0)}))

    def served(address):
        with application.test_request_context(environ_base={"REMOTE_ADDR": address}):
            for count in range(2 * guard.REQUESTS_PER_S):
                try:
                    limits.check(private=True)
                except Refusal as refusal:
                    return count, refusal.code
        return None

    for address in ("127.0.0.1", "127.0.0.2"):
        count, code = served(address)
        assert abs(count - guard.REQUESTS_PER_S) <= 1 and code == "too-many-requests"
