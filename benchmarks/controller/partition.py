"""Relays on loopback that can hold up the traffic between named parties, as a partition does."""

import select
import socket
import threading
import time
from contextlib import ExitStack, suppress


class Partitions:
    """While a party is in `isolated`, its connections stay open and nothing crosses them."""

    def __init__(self):
        self.isolated = set()
        self.aliases = {}  # bytes in a connection's first message that show who is calling
        self._cleanup = ExitStack()
        self._open = True

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._open = False
        self._cleanup.close()

    def relay(self, port, *parties):
        """A port that leads to `port`."""
        listener = self._cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
        listener.settimeout(0.5)
        _in_background(self._accept, listener, port, parties)
        return listener.getsockname()[1]

    def _accept(self, listener, port, parties):
        while self._open:
            with suppress(OSError):
                _in_background(self._carry, listener.accept()[0], port, set(parties))

    def _carry(self, near, port, parties):
        with near, suppress(OSError), socket.create_connection(("127.0.0.1", port)) as far:
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            first = True
            while self._open:
                for end in select.select([near, far], [], [], 0.5)[0]:
                    data = end.recv(1 << 16)
                    if first:
                        parties |= {who for mark, who in self.aliases.items() if mark in data}
                        first = False
                    while self._open and parties & self.isolated:
                        time.sleep(0.02)
                    if not data:
                        return
                    (far if end is near else near).sendall(data)


def _in_background(function, *arguments):
    threading.Thread(target=function, args=arguments, daemon=True).start()
