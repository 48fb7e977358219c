"""One connection to one switch. Nothing here waits, however slow the switch is."""

from __future__ import annotations

from collections.abc import Callable

from . import decoding, encoding
from .dialect import Dialect
from .encoding import Outgoing
from .features import Features
from .framework import Datapath, ofp

# Probes and relayed frames are dropped rather than queued behind this many writes.
_BACKLOG = 1000
# The framework's own queue holds 16 writes, and then blocks the sender.
_QUEUED = 8
_REPLIES = (ofp.OFPT_BARRIER_REPLY, ofp.OFPT_MULTIPART_REPLY, ofp.OFPT_ERROR)


class Channel:
    """An answer is handed to a callback. If the connection ends first, that is never called."""

    def __init__(self, datapath: Datapath, spawn: Callable[[Callable[[], None]], object]) -> None:
        self.datapath = datapath
        self.dialect = Dialect(Features())
        self.introduced = False  # it has told us its features
        self._spawn = spawn
        self._backlog: list[bytes] = []
        self._answers: dict[int, tuple[list[bytes], Callable[[list[bytes]], object]]] = {}
        self._errors: dict[int, str | None] = {}  # of the changes that await their last barrier

    def offer(self, *messages: Outgoing) -> None:
        """Send messages that may be lost, in one write."""
        if len(self._backlog) < _BACKLOG:
            self._write(b"".join([one.numbered(self.next_xid()) for one in messages]))

    def ask(
        self, request: Outgoing, then: Callable[[list[bytes]], object], after: bytes = b""
    ) -> None:
        """Call `then` with the parts of the answer. A refusal has none."""
        xid = self.next_xid()
        self._answers[xid] = ([], then)
        self._write(after + request.numbered(xid))

    def apply(
        self, steps: list[list[Outgoing]], then: Callable[[list[str | None]], object]
    ) -> None:
        """Send each step and a barrier. Once all are confirmed, pass on each message's error."""
        fenced = [message for step in steps for message in (*step, encoding.BARRIER)][:-1]
        numbered = {self.next_xid(): message for message in fenced}
        self._errors.update(dict.fromkeys(numbered))

        def confirmed(_: object) -> None:
            errors = zip(map(self._errors.pop, numbered), fenced)
            then([error for error, message in errors if message is not encoding.BARRIER])

        data = b"".join([message.numbered(xid) for xid, message in numbered.items()])
        self.ask(encoding.BARRIER, confirmed, after=data)

    def claim(self, kind: int, xid: int, data: bytes) -> bool:
        """Take a message if it answers one of ours. Other applications have other xids."""
        if kind not in _REPLIES or not (xid in self._answers or xid in self._errors):
            return False
        if xid in self._answers:
            parts, then = self._answers[xid]
            parts += [data] if kind == ofp.OFPT_MULTIPART_REPLY else []
            if kind != ofp.OFPT_MULTIPART_REPLY or decoding.is_last_part(data):
                del self._answers[xid]
                then(parts)
        elif kind == ofp.OFPT_ERROR:
            self._errors[xid] = decoding.read_error(data)
        return True

    def next_xid(self) -> int:
        xid: int = (self.datapath.xid + 1) & ofp.MAX_XID
        self.datapath.xid = xid
        return xid

    def _write(self, data: bytes) -> None:
        queue = self.datapath.send_q
        if self._backlog:
            self._backlog.append(data)
        elif queue is None or queue.qsize() < _QUEUED:
            self.datapath.send(data)
        else:
            self._backlog.append(data)
            self._spawn(self._catch_up)

    def _catch_up(self) -> None:
        while count := len(self._backlog):
            self.datapath.send(b"".join(self._backlog))
            del self._backlog[:count]
