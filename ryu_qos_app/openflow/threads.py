"""The framework's threads must be eventlet's, as ours are.

Ryu's always are. os-ken 3 and 4 have a choice, and os-ken 5 has only native threads, but it reaches
them all through one module, its `hub`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import eventlet
from eventlet import event, greenthread, patcher, queue, semaphore

_TaskExit = greenthread.greenlet.GreenletExit


def make_green(hub: Any) -> None:
    """Put eventlet under the hub of os-ken 5. Nothing may have been started on it yet."""

    def spawn_after(
        seconds: float, task: Callable[..., object], *args: Any, **kwargs: Any
    ) -> object:
        return eventlet.spawn_after(seconds, run, task, *args, **kwargs)

    def spawn(task: Callable[..., object], *args: Any, **kwargs: Any) -> object:
        return eventlet.spawn(run, task, *args, **kwargs)

    def run(
        task: Callable[..., object], /, *args: Any, raise_error: bool = False, **kwargs: Any
    ) -> None:
        try:
            task(*args, **kwargs)
        except _TaskExit:
            pass
        except (Exception, eventlet.Timeout):
            if raise_error:
                raise
            hub.LOG.exception("Unexpected error in a thread of the framework")

    def joinall(threads: Iterable[Any]) -> None:
        for thread in threads:
            with suppress(_TaskExit):
                thread.wait()

    vars(hub).update(
        spawn=spawn,
        spawn_after=spawn_after,
        joinall=joinall,
        kill=greenthread.GreenThread.kill,
        getcurrent=eventlet.getcurrent,
        sleep=eventlet.sleep,
        Queue=queue.LightQueue,
        Semaphore=semaphore.Semaphore,
        BoundedSemaphore=semaphore.BoundedSemaphore,
        HubEvent=event.Event,
        Timeout=eventlet.Timeout,
        TaskExit=_TaskExit,
    )


def sockets_are_green() -> bool:
    return bool(patcher.is_monkey_patched("socket"))


def unfit(hub: Any) -> str | None:
    """Why our threads would never get a turn beside those of `hub`, if that is so."""
    if getattr(hub, "HUB_TYPE", "eventlet") != "eventlet":
        return (
            f"os-ken has chosen {hub.HUB_TYPE} threads, and the controller needs eventlet's: "
            "set OSKEN_HUB_TYPE=eventlet, or leave it unset and use `ryu-qos run`"
        )
    if not sockets_are_green() or hub.Semaphore is not semaphore.Semaphore:
        return (
            "the controller needs eventlet: use `ryu-qos run`, or call "
            "eventlet.monkey_patch(thread=False) and load this app before any other starts"
        )
    return None
