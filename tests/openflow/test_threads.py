"""The controller works on the installed os-ken's threads, or says that it cannot.

`make test` runs this under os-ken 3, 4 and 5.
"""

import os
import subprocess
import sys
from importlib import metadata

import pytest

HAS_A_CHOICE = int(metadata.version("os-ken").partition(".")[0]) < 5
PATCH = "import eventlet; eventlet.monkey_patch(thread=False)\n"
MANAGER = "from os_ken.base.app_manager import AppManager, OSKenApp, register_app\n"
ANOTHER_APP = "register_app(OSKenApp())\n"
LOAD = "from ryu_qos_app.runtime.launcher import configured; configured()\n"
USE_THE_HUB = """
import threading
from ryu_qos_app.openflow.framework import hub

def fail():
    raise ValueError("a task's own fault")

said, done = hub.Queue(), hub.Event()
waiting, unborn = hub.spawn(hub.sleep, 600), hub.spawn_after(600, print)
hub.spawn_after(0.01, lambda: (said.put(threading.current_thread().name), done.set()))
hub.joinall([hub.spawn(fail)])
assert done.wait(60) and not hub.Event().wait(0.01)
hub.kill(waiting), hub.kill(unborn)
hub.joinall([waiting, unborn])
print(said.get())
"""


def python(*arguments, hub_type=None, cwd=None):
    environment = {name: value for name, value in os.environ.items() if name != "OSKEN_HUB_TYPE"}
    environment.update({"OSKEN_HUB_TYPE": hub_type} if hub_type else {})
    command = [sys.executable, "-W", "ignore", *arguments]
    return subprocess.run(
        command, env=environment, cwd=cwd, capture_output=True, text=True, timeout=200
    )


def test_the_frameworks_tasks_take_turns_in_our_thread():
    done = python("-c", PATCH + LOAD + USE_THE_HUB)
    assert done.stdout == "MainThread\n", done.stderr
    assert "a task's own fault" in done.stderr


@pytest.mark.parametrize(
    ("host", "hub_type", "refused"),
    [
        (MANAGER, "eventlet", True),
        (PATCH + MANAGER, "native", HAS_A_CHOICE),
        (PATCH + MANAGER + ANOTHER_APP, "eventlet", not HAS_A_CHOICE),
    ],
    ids=["blocking sockets", "native threads chosen", "native threads in use"],
)
def test_a_host_is_refused_just_where_nothing_would_be_measured(host, hub_type, refused):
    done = python("-c", host + LOAD, hub_type=hub_type)
    assert done.returncode == refused, done.stderr
    assert ("StartupError" in done.stderr and "needs eventlet" in done.stderr) == refused


def test_the_application_is_refused_before_it_opens_anything(tmp_path):
    load = "apps = AppManager(); apps.load_apps(['ryu_qos_app.app']); apps.instantiate_apps()"
    done = python("-c", MANAGER + load, cwd=tmp_path)
    assert "needs eventlet" in done.stderr
    assert list(tmp_path.iterdir()) == []
