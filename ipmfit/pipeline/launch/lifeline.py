"""Ends a process at once if `ipmfit run` is killed, so that it cannot get in the way of the next run.

It watches the launcher's pid. A thread that waits on stdin instead can hang the loading of numpy on Windows.
"""

import os
import time
from contextlib import suppress
from threading import Thread

import psutil

_SECONDS_BETWEEN_LOOKS = 0.1


def end_with(launcher: int) -> None:
    Thread(target=_watch, args=(launcher,), daemon=True).start()


def _watch(pid: int) -> None:
    with suppress(psutil.NoSuchProcess):
        launcher = psutil.Process(pid)
        while launcher.is_running() and launcher.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    for job in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            job.kill()
    os._exit(1)
