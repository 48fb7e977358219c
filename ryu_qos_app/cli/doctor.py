"""`ryu-qos doctor`: what this machine has and lacks, with the command that mends it."""

from __future__ import annotations

import os
import platform
import shlex
import socket
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from importlib import import_module, metadata

import click

from ..lab import Lab, LabError, machine
from ..lab.sandbox import search_path
from ..topology import topology_from_dict
from ..topology.names import listing
from .errors import Unavailable
from .options import json_option
from .output import print_json

# `note` is something absent that the main job does without.
COLOURS = {"ok": "green", "note": "yellow", "missing": "red"}
LIBRARIES = ("os-ken", "eventlet", "numba", "numpy", "networkx", "highspy", "flask", "pydantic")
EXTRAS = {"matplotlib": "plots and reports", "topohub": "topohub:KEY topologies"}
PORTS = {6653: "--listen", 8080: "--api"}


@dataclass(frozen=True)
class Finding:
    name: str
    status: str
    detail: str
    remedy: str | None = None


@click.command()
@json_option
def doctor(as_json: bool) -> None:
    """Say what this machine has and lacks, and how to mend it.

    As root it also builds a small network, and removes it. Exits with 3 if the controller or the
    lab cannot run.
    """
    findings = [*_python(), *_ports(), *_lab()]
    missing = [finding.name for finding in findings if finding.status == "missing"]
    if as_json:
        print_json({"ok": not missing, "checks": [asdict(finding) for finding in findings]})
    else:
        width = max(len(finding.name) for finding in findings)
        for finding in findings:
            status = click.style(f"{finding.status:7}", fg=COLOURS[finding.status])
            click.echo(f"{status}  {finding.name:{width}}  {finding.detail}")
            if finding.remedy:
                click.secho(f"{'':{width + 11}}{finding.remedy}", bold=True)
    if missing:
        raise Unavailable(f"this machine lacks {listing(missing)}")


def _python() -> Iterator[Finding]:
    yield Finding("Python", "ok", f"{platform.python_version()} at {sys.executable}")
    for name in (*LIBRARIES, *EXTRAS):
        try:
            yield Finding(name, "ok", metadata.version(name))
        except metadata.PackageNotFoundError:
            remedy = machine.pip_install(name)
            if name in EXTRAS:
                yield Finding(name, "note", f"needed only for {EXTRAS[name]}", remedy)
            else:
                yield Finding(name, "missing", "the controller needs it", remedy)


def _ports() -> Iterator[Finding]:
    for port, option in PORTS.items():
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            remedy = f"ryu-qos run {option} 127.0.0.1:{port + 1}"
            yield Finding(f"port {port}", "note", "in use; `lab` and `demo` pick another", remedy)
        else:
            yield Finding(f"port {port}", "ok", "free")


def _lab() -> Iterator[Finding]:
    lacks = machine.lacks()
    for lack in lacks:
        yield Finding(lack.what, "missing", "`lab`, `demo` and experiments need it", lack.remedy)
    if lacks:
        return
    yield Finding("Mininet", "ok", import_module("mininet.net").VERSION)
    yield Finding("Open vSwitch", "ok", _output("ovs-vswitchd", "--version").rpartition(" ")[2])
    if os.geteuid() == 0:
        yield _trial()
        return
    if machine.installed("sudo"):
        trial = f"sudo {shlex.quote(sys.executable)} -m ryu_qos_app doctor"
        yield Finding("root", "note", "`lab` and `demo` will ask sudo. To try a network:", trial)
    else:
        yield Finding("root", "missing", "the lab needs it, and there is no sudo", "su -")
    if os.path.exists("/sys/module/sch_netem") or _output("modinfo", "-n", "sch_netem"):
        yield Finding("link emulation", "ok", "netem")
    elif machine.installed("wirefilter"):
        yield Finding("link emulation", "ok", "wirefilter, since the kernel has no netem module")
    else:
        detail = "the kernel has no netem module, and wirefilter is not installed"
        yield Finding("link emulation", "missing", detail, machine.INSTALL_WIREFILTER)


def _trial() -> Finding:
    link = {"a": "s1", "b": "s2", "delay_ms": 5, "bandwidth_mbps": 10}
    try:
        with Lab(topology_from_dict({"links": [link]})) as lab:
            delivery = lab.ping_link(("s1", "s2"), count=10)
    except LabError as error:
        return Finding("a working lab", "missing", str(error))
    if not delivery.received:
        return Finding("a working lab", "missing", f"{lab.emulation}; no frame crossed the link")
    detail = f"{lab.emulation}; a 5 ms link took {delivery.delay_ms:.1f} ms"
    return Finding("a working lab", "ok", detail)


def _output(*command: str) -> str:
    """The first line that a command prints, or nothing if it fails."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, env={"PATH": search_path()})
    except OSError:
        return ""
    return "" if done.returncode else done.stdout.partition("\n")[0]
