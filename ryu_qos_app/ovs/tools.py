"""Running `ovs-vsctl`, `ip` and `tc`."""

from __future__ import annotations

import os
import subprocess

# An ordinary user's PATH on Debian, which `su` keeps, lacks these.
_SYSTEM_DIRECTORIES = ("/usr/local/sbin", "/usr/sbin", "/sbin")


class OvsError(RuntimeError):
    """A tool is missing or failed, or the kernel refused a change."""


def search_path() -> str:
    return os.pathsep.join([os.environ.get("PATH", os.defpath), *_SYSTEM_DIRECTORIES])


def run(*command: str, stdin: str = "") -> str:
    """The output of a command, which is given to no shell."""
    env = {**os.environ, "PATH": search_path()}
    try:
        done = subprocess.run(command, input=stdin, capture_output=True, errors="replace", env=env)
    except OSError as error:
        raise OvsError(f"cannot run {command[0]}: {error.strerror}") from None
    if done.returncode:
        complaint = " ".join(done.stderr.split()).removeprefix(f"{command[0]}: ")
        raise OvsError(f"{command[0]} failed: {complaint}")
    return done.stdout
