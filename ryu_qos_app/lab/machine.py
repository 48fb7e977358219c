"""What a lab needs of this machine, and the best way to emulate a network on it."""

from __future__ import annotations

import importlib.util
import os
import shlex
import shutil
import sys
from dataclasses import dataclass

from ..ovs.tools import search_path
from .errors import LabError
from .sandbox import Sandbox

# Debian's and Ubuntu's packages, and the programs that the lab runs from each.
PACKAGES = {
    "mininet": ("mnexec",),
    "openvswitch-switch": ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-ofctl"),
    "iproute2": ("ip", "tc"),
    "net-tools": ("ifconfig",),
    "ethtool": ("ethtool",),
    "iputils-ping": ("ping",),
    "util-linux": ("unshare", "nsenter"),
}
INSTALL_WIREFILTER = "sudo apt-get install vde-wirefilter"


@dataclass(frozen=True)
class Lack:
    what: str
    remedy: str


@dataclass(frozen=True)
class Emulation:
    """How packets are switched (`kernel` or `userspace`) and delayed (`netem` or `wirefilter`)."""

    datapath: str
    impairment: str

    def __str__(self) -> str:
        return f"Open vSwitch {self.datapath} datapath, links by {self.impairment}"


def installed(name: str) -> bool:
    return shutil.which(name, path=search_path()) is not None


def pip_install(*requirements: str) -> str:
    return shlex.join([sys.executable, "-m", "pip", "install", *requirements])


def lacks() -> list[Lack]:
    """What must be installed before a lab can start. Needs no root."""
    if not sys.platform.startswith("linux"):
        return [Lack("Linux", "use a Debian or Ubuntu virtual machine")]
    found = []
    absent = [package for package, names in PACKAGES.items() if not all(map(installed, names))]
    if absent:
        found.append(Lack(", ".join(absent), f"sudo apt-get install {' '.join(absent)}"))
    # Mininet imports distutils, which Python 3.12 has only through setuptools.
    modules = {"mininet": "mininet", "distutils": "setuptools"}
    absent = [name for module, name in modules.items() if not importlib.util.find_spec(module)]
    if absent:
        found.append(Lack(f"Python's {' and '.join(absent)}", pip_install(*absent)))
    return found


def require_software() -> None:
    if found := lacks():
        raise LabError("; ".join(f"the lab needs {lack.what}: {lack.remedy}" for lack in found))


def require_root() -> None:
    if os.geteuid() != 0:
        raise LabError("the lab needs root, to create network namespaces")


def choose_emulation(sandbox: Sandbox) -> Emulation:
    """Try the kernel's features in the lab's own namespace, which loads their modules on demand."""

    def works(command: str, undo: str) -> bool:
        try:
            sandbox.run(command.split(), sandbox.inside)
        except LabError:
            return False
        sandbox.run(undo.split(), sandbox.inside)
        return True

    kernel = works("ovs-dpctl add-dp trial", "ovs-dpctl del-dp trial")
    netem = works("tc qdisc add dev lo root netem delay 1ms", "tc qdisc del dev lo root")
    if not netem and not installed("wirefilter"):
        raise LabError(f"this kernel has no netem, so links need wirefilter: {INSTALL_WIREFILTER}")
    if not (kernel and netem) and not os.path.exists("/dev/net/tun"):
        raise LabError("the lab needs /dev/net/tun: sudo modprobe tun")
    return Emulation("kernel" if kernel else "userspace", "netem" if netem else "wirefilter")
