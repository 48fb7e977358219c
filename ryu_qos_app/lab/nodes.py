"""Mininet's classes, fitted to a lab: in its sandbox, and with an Open vSwitch for each switch."""

from __future__ import annotations

import shutil
import warnings
from collections.abc import Sequence
from subprocess import STDOUT, Popen
from typing import Any

from mininet.link import Link
from mininet.net import Mininet
from mininet.node import Host, Switch

from ..ovs.ports import BFD_INTERVAL_MS
from .buffers import widen_packet_sockets
from .errors import wait_for
from .machine import Emulation
from .sandbox import Sandbox
from .traffic import PING_HEADER


def empty_network() -> Mininet:
    # Mininet's one-time set-up raises the machine's sysctls, and never lowers them again.
    inited, Mininet.inited = Mininet.inited, True
    try:
        return Mininet(controller=None, link=LaidLink, build=False)
    finally:
        Mininet.inited = inited


class LaidLink(Link):  # type: ignore[misc]
    """A link whose interfaces the lab has made already, all in one go."""

    @classmethod
    def makeIntfPair(cls, *args: Any, **kwargs: Any) -> None:
        pass


class _Sandboxed:
    """Starts a node's shell, and so all that runs on the node, inside the sandbox."""

    params: dict[str, Any]

    @property
    def sandbox(self) -> Sandbox:
        sandbox: Sandbox = self.params["sandbox"]
        return sandbox

    @property
    def environment(self) -> dict[str, str]:
        return {}

    @classmethod
    def checkSetup(cls) -> None:
        """The lab has looked for Mininet's programs, also where the caller's PATH does not."""

    def _popen(self, command: Sequence[str], **options: Any) -> Popen[Any]:
        options["env"] = {**self.environment, **(options.get("env") or {})}
        if command[0] == "mnexec":
            # The sandbox gives the process its own session, out of reach of Ctrl-C from the very
            # start. Asked to do that again, with -d, mnexec would fork.
            command = ["mnexec", command[1].replace("d", ""), *command[2:]]
        return self.sandbox.popen(command, self.sandbox.outside, **options)


class LabHost(_Sandboxed, Host):  # type: ignore[misc]
    pass


class LabSwitch(_Sandboxed, Switch):  # type: ignore[misc]
    """One bridge, with a namespace, a database and an `ovs-vswitchd` to itself.

    A shared userspace datapath polls every port of the network for each packet. Apart, a hop costs
    the same in any size of network, and a switch can really be turned off.
    """

    def __init__(self, name: str, *, sandbox: Sandbox, emulation: Emulation, **params: Any) -> None:
        self.directory = sandbox.shortcut / "switches" / name
        self.directory.mkdir(parents=True)
        self.emulation = emulation
        self.daemon: Popen[bytes] | None = None
        self._boots = 0
        self._trunk_ports: list[int] = []
        params["inNamespace"] = True
        super().__init__(name, sandbox=sandbox, **params)
        self.controlIntf = None

    @property
    def environment(self) -> dict[str, str]:
        return {f"OVS_{kind}DIR": str(self.directory) for kind in ("RUN", "DB", "LOG", "SYSCONF")}

    def run(self, *command: str, stdin: str = "") -> str:
        return self.sandbox.run(command, self.pid, stdin=stdin, env=self.environment)

    def vsctl(self, *arguments: str) -> str:
        return self.run("ovs-vsctl", *arguments)

    def ofctl(self, command: str, *arguments: str, stdin: str = "") -> str:
        options = ["-O", "OpenFlow13", "--no-names"]
        return self.run("ovs-ofctl", *options, command, self.name, *arguments, stdin=stdin)

    def dpctl(self, *arguments: str) -> str:
        return str(self.cmd("ovs-ofctl -O OpenFlow13", arguments[0], self, *arguments[1:]))

    def connected(self) -> bool:
        return "true" in self.vsctl("--bare", "--columns=is_connected", "list", "controller")

    def install(self, trunks: Sequence[str], bfd: bool) -> None:
        """Start the database and describe the bridge in it. `trunks` lead to other switches."""
        shutil.copy(self.sandbox.directory / "empty.db", self.directory / "conf.db")
        database = self.directory / "db.sock"
        self._spawn("ovsdb-server", f"--remote=punix:{database}")
        wait_for(database.exists, f"the database of {self.name}", 30, 0.005)
        datapath = "system" if self.emulation.datapath == "kernel" else "netdev"
        settings = (
            "--no-wait --retry init -- set Open_vSwitch ."
            " other_config:n-handler-threads=1 other_config:n-revalidator-threads=1"
            f' -- --id=@controller create controller target="unix:{self.directory}/unplugged"'
            " max_backoff=1000 connection_mode=out-of-band"
            f" -- add-br {self.name} -- set bridge {self.name} datapath_type={datapath}"
            " protocols=OpenFlow13 fail_mode=secure controller=@controller"
            f" other_config:datapath-id={self.dpid} other_config:disable-in-band=true"
            f" other_config:dp-desc={self.name}"
            # Without this, Open vSwitch removes the queues that the lab puts on its ports.
            " -- --id=@qos create qos type=linux-noop"
        )
        for port, interface in self.intfs.items():
            settings += f" -- {self.add_port_command(interface.name, port)}"
            if interface.name in trunks:
                self._trunk_ports.append(port)
                settings += f" -- set port {interface} qos=@qos"
            if interface.name in trunks and bfd:
                settings += f" -- set interface {interface} bfd:enable=true"
                settings += f" bfd:min_tx={BFD_INTERVAL_MS} bfd:min_rx={BFD_INTERVAL_MS}"
        self.vsctl(*settings.split())
        # Lets `ovs-ofctl` find any switch by name from the lab's own namespace.
        socket_name = f"{self.name}.mgmt"
        (self.sandbox.directory / socket_name).symlink_to(self.directory / socket_name)

    def add_port_command(self, interface: str, port: int) -> str:
        return (
            f"add-port {self.name} {interface} -- set interface {interface} ofport_request={port}"
        )

    def power_on(self) -> None:
        """Start switching, with empty tables, and return when the ports are in place."""
        if self.daemon is None:
            self.daemon = self._spawn("ovs-vswitchd", "--pidfile")
            self._boots += 1
            # ovs-vsctl returns when the daemon has caught up with a change, so make one.
            self.vsctl("set", "Open_vSwitch", ".", f"external_ids:boot={self._boots}")
            if self.emulation.datapath == "userspace":
                self._widen_buffers(self.daemon.pid)

    def _widen_buffers(self, pid: int) -> None:
        # The sending socket is opened for the first frame.
        for port in self._trunk_ports[:1]:
            frame = PING_HEADER.ljust(60, b"\0").hex()
            self.ofctl("packet-out", f"in_port=controller packet={frame} actions=output:{port}")
        try:
            widen_packet_sockets(pid)
        except OSError as error:
            warnings.warn(
                f"cannot enlarge the switches' buffers ({error.strerror}); "
                "a saturated link may drop priority traffic too",
                stacklevel=1,
            )

    def power_off(self) -> None:
        if self.daemon is not None:
            self.daemon.kill()
            self.daemon.wait()
            self.daemon = None
            if self.emulation.datapath == "kernel":
                # The kernel would go on forwarding by the flows it has cached.
                self.run("ovs-dpctl", "del-flows")

    def _spawn(self, name: str, *arguments: str) -> Popen[bytes]:
        command = [name, "-vsyslog:off", "-vconsole:info", *arguments]
        with open(self.directory / f"{name}.log", "ab") as log:
            return self.sandbox.start_equipment(
                command, self.pid, env=self.environment, stdout=log, stderr=STDOUT
            )
