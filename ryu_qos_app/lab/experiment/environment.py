"""The versions and the hardware that a reader needs in order to repeat an experiment."""

from __future__ import annotations

import os
import platform
import re
import shutil
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from ... import __version__
from ...ovs.tools import search_path

_DISTRIBUTIONS = ("os-ken", "eventlet", "mininet", "networkx", "numpy", "numba")


def describe_environment() -> dict[str, str]:
    checkout = Path(__file__).parents[3]
    commit = ""
    if (checkout / ".git").exists():
        commit = _output("git", "-C", str(checkout), "describe", "--always", "--dirty")
    found = {
        "ryu-qos": f"{__version__} (commit {commit})" if commit else __version__,
        "Open vSwitch": _output("ovs-vswitchd", "--version").rpartition(" ")[2],
        "Python": platform.python_version(),
        **{name: _version(name) for name in _DISTRIBUTIONS},
        "system": _field("/etc/os-release", r'PRETTY_NAME="?([^"\n]+)'),
        "kernel": f"{platform.system()} {platform.release()} {platform.machine()}",
        "processor": _field("/proc/cpuinfo", r"model name\s*: (.+)"),
        "cores": str(len(os.sched_getaffinity(0))),
    }
    return {name: value or "unknown" for name, value in found.items()}


def _version(distribution: str) -> str:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(distribution)
    return ""


def _output(program: str, *arguments: str) -> str:
    """The first line that a program prints; empty if it is absent or fails."""
    path = shutil.which(program, path=search_path())
    done = subprocess.run([path, *arguments], capture_output=True, text=True) if path else None
    return done.stdout.partition("\n")[0] if done and not done.returncode else ""


def _field(file: str, pattern: str) -> str:
    with suppress(OSError):
        if match := re.search(pattern, Path(file).read_text()):
            return match[1]
    return ""
