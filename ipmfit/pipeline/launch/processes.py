"""The processes that `ipmfit run` starts. Each ends at once if the run is killed, to be out of the next run's way."""

import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.process import BaseProcess
from threading import Thread
from typing import Any

import psutil

# A fork has all that the launcher has imported. It is not safe on macOS, and Windows cannot do it.
CAN_FORK = sys.platform == "linux"
_SECONDS_BETWEEN_LOOKS = 0.1


def start_process(work: Callable[..., None], *arguments: Any, fork: bool) -> BaseProcess:
    """Fork only while the launcher has no threads."""
    context: Any = multiprocessing.get_context("fork" if fork else "spawn")
    process = context.Process(target=_work_while_needed, args=(os.getpid(), work, arguments), daemon=True)
    process.start()
    return process


def stop_process(process: BaseProcess) -> None:
    process.kill()
    process.join()


def _work_while_needed(launcher: int, work: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)  # no job reads from the terminal
    Thread(target=_end_with, args=(launcher,), daemon=True).start()
    work(*arguments)


def _end_with(pid: int) -> None:
    """It watches the pid. A thread that waits on stdin instead can hang the loading of numpy on Windows."""
    with suppress(psutil.NoSuchProcess):
        launcher = psutil.Process(pid)
        while launcher.is_running() and launcher.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    for job in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            job.kill()
    os._exit(1)
