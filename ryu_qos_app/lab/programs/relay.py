"""Carries each switch's OpenFlow channel out of its namespace, to a port on the owner's loopback.

Switches connect to Unix sockets, so the machine gains no address or route and its firewall plays
no part. Each line of standard input is a JSON object with a `switch`, and any of `open`, `delay_s`
and `socket`, a path at which to listen from now on unless the switch is connected.
"""

from __future__ import annotations

import asyncio
import json
import sys
from collections import defaultdict, deque
from typing import Any, cast


class End(asyncio.BufferedProtocol):
    """One of the two connections of a channel. What it reads, its peer writes."""

    buffer = memoryview(bytearray(1 << 16))

    def __init__(self, channel: Passage, peer: End | None = None) -> None:
        self.channel = channel
        self.peer = peer or End(channel, self)
        self.held: deque[bytes] = deque()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self.buffer

    def buffer_updated(self, nbytes: int) -> None:
        self.held.append(bytes(self.buffer[:nbytes]))
        if self.channel.delay_s:
            asyncio.get_running_loop().call_later(self.channel.delay_s, self.release)
        else:
            self.release()

    def release(self) -> None:
        data = self.held.popleft()
        if not self.peer.transport.is_closing():
            self.peer.transport.write(data)

    def pause_writing(self) -> None:
        self.peer.transport.pause_reading()

    def resume_writing(self) -> None:
        self.peer.transport.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        if hasattr(self.peer, "transport"):
            self.peer.transport.close()


class SwitchEnd(End):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.transport.pause_reading()
        self.joining = asyncio.ensure_future(self.join())

    async def join(self) -> None:
        self.channel.latest = self.transport
        try:
            if not self.channel.open:
                raise ConnectionRefusedError
            loop = asyncio.get_running_loop()
            await loop.create_connection(lambda: self.peer, "127.0.0.1", self.channel.port)
        except OSError:
            self.transport.abort()
            return
        if self.transport.is_closing():
            self.peer.transport.abort()
        else:
            self.transport.resume_reading()


class Passage:
    def __init__(self, port: int) -> None:
        self.port = port
        self.open = True
        self.delay_s = 0.0
        self.latest: asyncio.Transport | None = None
        self.server: asyncio.AbstractServer | None = None

    async def obey(self, order: dict[str, Any]) -> bool:
        """Apply an order, and return whether the channel moved to the socket that it names."""
        self.open = order.get("open", self.open)
        self.delay_s = order.get("delay_s", self.delay_s)
        if not self.open and self.latest:
            self.latest.abort()
        if "socket" not in order or not self.open or (self.latest and not self.latest.is_closing()):
            return False
        if self.server:
            self.server.close()
        loop = asyncio.get_running_loop()
        self.server = await loop.create_unix_server(lambda: SwitchEnd(self), order["socket"])
        return True


async def main(port: int) -> None:
    orders = asyncio.StreamReader()
    protocol = asyncio.StreamReaderProtocol(orders)
    await asyncio.get_running_loop().connect_read_pipe(lambda: protocol, sys.stdin)
    channels: dict[str, Passage] = defaultdict(lambda: Passage(port))
    async for line in orders:
        order = json.loads(line)
        print(json.dumps(await channels[order["switch"]].obey(order)), flush=True)


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1])))
