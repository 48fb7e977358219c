"""The kernel datapath and netem, which most users have, in a kernel that is sure to have them.

User-mode Linux runs as a process, with this machine's files read-only and no network.
"""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.manual import ROOT

INIT = """#!/bin/sh
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t tmpfs tmpfs /run
mkdir -p /dev/pts /run/lib /run/upper /run/work
mount -t devpts devpts /dev/pts
ln -s /proc/self/fd /dev/fd
export PATH={bin}:/usr/sbin:/usr/bin:/sbin:/bin HOME=/run LANG=C.UTF-8
ln -s /usr/lib/uml/modules /run/lib/modules
modprobe --dirname /run --all ipv6 openvswitch veth tun sch_netem sch_htb sch_hfsc sch_tbf \\
    sch_ingress cls_u32 cls_bpf act_mirred overlay
# Open vSwitch writes in /tmp, where the checkout may be too.
mount -t overlay -o lowerdir=/tmp,upperdir=/run/upper,workdir=/run/work overlay /tmp
ip link set lo up
# File times lose their fractions here, so Numba would take its cache for stale.
export NUMBA_DISABLE_JIT=1 PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
cd {root}
{python} -m pytest -vvx --color=no --tb=short --durations=5 --noconftest -p no:cacheprovider \\
    -p pytest_timeout --timeout=250 tests/mininet/in_kernel_guest.py 2>&1 | cat
echo o >/proc/sysrq-trigger
sleep 60
"""


@pytest.mark.timeout(600)
def test_the_checks_of_the_kernel_route_pass_in_a_guest(tmp_path):
    assert shutil.which("linux.uml"), "user-mode-linux is missing; `make test` installs it"
    places = {"root": ROOT, "python": sys.executable, "bin": os.path.dirname(sys.executable)}
    init = tmp_path / "init"
    init.write_text(INIT.format(**{name: shlex.quote(str(at)) for name, at in places.items()}))
    init.chmod(0o755)
    # Each of its system calls passes between two processes, which is far quicker on one core.
    command = ["taskset", "--cpu-list", str(max(os.sched_getaffinity(0)))]
    command += ["linux.uml", "mem=1G", "rootfstype=hostfs", "ro", "quiet", f"init={init}"]
    command += ["con=null", "con0=null,fd:1", f"uml_dir={tmp_path}"]
    # It signals its whole process group when it ends.
    options = {"stdin": subprocess.DEVNULL, "stderr": subprocess.STDOUT, "start_new_session": True}
    with subprocess.Popen(command, stdout=subprocess.PIPE, **options) as guest:
        try:
            console = guest.communicate(timeout=550)[0].decode(errors="replace")
        finally:
            with suppress(ProcessLookupError):
                os.killpg(guest.pid, signal.SIGKILL)
    print(console)
    assert "= 3 passed in" in console
