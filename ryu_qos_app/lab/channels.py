"""The switches' OpenFlow connections, which can be broken or slowed one at a time."""

from __future__ import annotations

import itertools
import json
import socket
import threading
from subprocess import PIPE
from typing import TYPE_CHECKING

from .errors import LabError
from .sandbox import Sandbox, program

if TYPE_CHECKING:
    from .nodes import LabSwitch


def reserve_port(preferred: int = 0) -> socket.socket:
    """Hold a port on loopback, `preferred` if it is free, for a server that starts and restarts.

    The socket never listens, so a server with SO_REUSEADDR can bind beside it.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        holder.bind(("127.0.0.1", preferred))
    except OSError:
        holder.bind(("127.0.0.1", 0))
    return holder


class Channels:
    """To one controller."""

    def __init__(self, sandbox: Sandbox, port: int) -> None:
        self.port = port
        self._records: dict[str, str] = {}  # in each switch's table of controllers
        self._relay = sandbox.start_equipment(
            [*program("relay"), str(port)], sandbox.outside, stdin=PIPE, stdout=PIPE, bufsize=0
        )
        self._serials = itertools.count()
        self._turn = threading.Lock()

    def adopt(self, switch: LabSwitch) -> None:
        """Be the controller that a switch was made with. This must come before any `add`."""
        self._records[switch.name] = switch.vsctl("get", "controller", switch.name, "_uuid").strip()

    def add(self, switch: LabSwitch) -> None:
        """Be one more controller of a switch."""
        self._records[switch.name] = switch.vsctl(
            *("--no-wait", "--", "--id=@new", "create", "controller", "max_backoff=1000"),
            f'target="unix:{switch.directory}/unplugged-{self.port}"',
            *(
                "connection_mode=out-of-band",
                "--",
                "add",
                "bridge",
                switch.name,
                "controller",
                "@new",
            ),
        ).strip()

    def set(self, switch: LabSwitch, **order: object) -> bool:
        """Change a channel's `open` or `delay_s`."""
        assert self._relay.stdin and self._relay.stdout
        with self._turn:
            self._relay.stdin.write(json.dumps({"switch": switch.name, **order}).encode() + b"\n")
            if not (answer := self._relay.stdout.readline()):
                raise LabError("the relay of the OpenFlow channels has ended")
        return bool(json.loads(answer))

    def dial(self, switch: LabSwitch, **order: object) -> None:
        """Have a switch try to connect now, unless it is connected or its channel is broken.

        By itself, Open vSwitch waits up to 8 s between tries. It tries a new address at once.
        """
        path = switch.directory / f"controller-{self.port}-{next(self._serials)}"
        if self.set(switch, socket=str(path), **order):
            record = str(self._records.get(switch.name, switch.name))
            switch.vsctl("--no-wait", "set", "controller", record, f'target="unix:{path}"')
