"""One connection to one switch. Sending never blocks, however slow the switch is."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..openflow import decoding, encoding
from ..openflow.encoding import Outgoing
from ..openflow.framework import Datapath, ofp
from . import green

# Probes and relayed frames are dropped rather than queued behind this many writes.
_BACKLOG = 1000
# The framework's own queue holds 16 writes, and then blocks the sender.
_QUEUED = 8
_REPLIES = (ofp.OFPT_BARRIER_REPLY, ofp.OFPT_MULTIPART_REPLY, ofp.OFPT_ERROR)


class Closed(Exception):
    """The connection ended before the answer came."""


@dataclass
class Answer:
    """What the switch said to one request."""

    parts: list[bytes] = field(default_factory=list)
    done: bool = False


class Channel:
    def __init__(self, datapath: Datapath) -> None:
        self.datapath = datapath
        self.open = True
        self._backlog: list[bytes] = []
        self._answers: dict[int, Answer] = {}
        self._errors: dict[int, str | None] = {}  # of the changes that await their last barrier
        self._answered = green.Signal()

    def close(self) -> None:
        self.open = False
        self._answered.fire()

    def offer(self, message: Outgoing) -> None:
        """Send a message that may be lost."""
        if len(self._backlog) < _BACKLOG:
            self._write(message.numbered(self._next_xid()))

    def send_frame(self, frame: bytes, ports: list[int]) -> None:
        if ports:
            self.offer(encoding.packet_out(frame, ports))

    def ask(self, request: Outgoing, after: bytes = b"") -> list[bytes]:
        """Send a request, and wait for the parts of its answer. A refusal has none."""
        xid = self._next_xid()
        answer = self._answers[xid] = Answer()
        self._write(after + request.numbered(xid))
        self._answered.wait_for(lambda: answer.done or not self.open)
        del self._answers[xid]
        if not answer.done:
            raise Closed
        return answer.parts

    def apply(self, steps: list[list[Outgoing]]) -> list[list[str | None]]:
        """Send each step and a barrier. Once all are confirmed, return each message's error."""
        fenced = [[*step, encoding.BARRIER] for step in steps[:-1]] + steps[-1:]
        numbered = [{self._next_xid(): message for message in step} for step in fenced]
        for step in numbered:
            self._errors.update(dict.fromkeys(step))
        data = [message.numbered(xid) for step in numbered for xid, message in step.items()]
        self.ask(encoding.BARRIER, after=b"".join(data))
        errors = [list(map(self._errors.pop, step)) for step in numbered]
        return [some[: len(step)] for some, step in zip(errors, steps)]

    def claim(self, kind: int, xid: int, data: bytes) -> bool:
        """Take a message if it answers one of ours. Other applications have other xids."""
        answer = self._answers.get(xid)
        if kind not in _REPLIES or (answer is None and xid not in self._errors):
            return False
        if answer:
            if kind == ofp.OFPT_MULTIPART_REPLY:
                answer.parts.append(data)
            answer.done = kind != ofp.OFPT_MULTIPART_REPLY or decoding.is_last_part(data)
            self._answered.fire()
        elif kind == ofp.OFPT_ERROR:
            self._errors[xid] = decoding.read_error(data)
        return True

    def _next_xid(self) -> int:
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
            green.spawn(self._catch_up)

    def _catch_up(self) -> None:
        while count := len(self._backlog):
            self.datapath.send(b"".join(self._backlog))
            del self._backlog[:count]
