"""Warm workers: processes that stay for the whole run, so that numpy and pandas are not imported again for each job.

Snakemake still decides what runs and when. A rule's command hands its job over, and waits for the exit status.
"""

import gc
import json
import multiprocessing
import os
import secrets
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection, Listener
from queue import LifoQueue
from threading import Thread
from typing import Any

from ipmfit.pipeline.launch.lifeline import end_with
from ipmfit.pipeline.launch.start_job import WORKERS_VARIABLE
from ipmfit.pipeline.request import CRASH, OUR_FAULT, JobRequest, log_failure, run_job

_CAN_FORK = sys.platform == "linux"  # it is not safe on macOS, and Windows cannot
_FOR_EVERY_JOB = "ipmfit.pipeline.stored"
_FOR_FITTING = "statsmodels.genmod.generalized_linear_model"
_FOR_DRAWING = "ipmfit.pipeline.stages.figures"


class Worker:
    """One process, which runs one job at a time. If it dies, only that job fails, and the next starts a new one."""

    def __init__(self) -> None:
        self._process: Any = None

    def start(self, modules: Sequence[str] = (), *, fork: bool = False) -> None:
        context: Any = multiprocessing.get_context("fork" if fork else "spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_work, args=(far_end, os.getpid(), modules), daemon=True)
        self._process.start()
        far_end.close()

    def run(self, token: str) -> int:
        if self._process is None or not self._process.is_alive():
            self.start()
        try:
            self._pipe.send(token)
            return self._pipe.recv()
        except (EOFError, OSError):
            self.stop()
            request = JobRequest.from_token(token)
            log_failure(request, f"{CRASH}{request.job} was stopped from outside. It may have run out of memory.")
            return OUR_FAULT

    def stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()


def _work(pipe: "Connection[int, str]", launcher: int, modules: Sequence[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the launcher to answer
    end_with(launcher)
    _import_early(modules)
    with suppress(EOFError, OSError):
        while True:
            status, _ = run_job(pipe.recv())
            pipe.send(status)


def _import_early(modules: Sequence[str]) -> None:
    gc.disable()  # imports make many objects and little garbage
    for module in modules:
        with suppress(Exception):  # the job that needs it will report what is wrong
            import_module(module)
    gc.freeze()
    gc.enable()


class Workers:
    """Jobs find them through `environment`: a local socket or pipe, and a key that only this run knows."""

    def __init__(self, count: int) -> None:
        key = secrets.token_hex()
        self._listener = Listener(authkey=key.encode(), backlog=2 * count + 4)
        self.environment = {WORKERS_VARIABLE: json.dumps([self._listener.address, key])}
        self._workers = [Worker() for _ in range(count)]
        self._idle: LifoQueue[Worker] = LifoQueue()  # the one that worked last has the most loaded

    def start(self, stages: set[str]) -> None:
        """Import for these stages while Snakemake starts. Call this before any thread is started."""
        first = [_FOR_EVERY_JOB, _FOR_FITTING] if "fit" in stages else [_FOR_EVERY_JOB]
        # The second worker has nothing to do until the model is fitted, so it gets ready for the figures.
        second = [_FOR_EVERY_JOB, _FOR_DRAWING] if "figures" in stages else [_FOR_EVERY_JOB]
        if _CAN_FORK:
            _import_early([_FOR_EVERY_JOB])  # once for all of them
        for place, worker in enumerate(self._workers):
            if place < 2:
                worker.start([first, second][place], fork=_CAN_FORK)
            elif _CAN_FORK:  # otherwise it is started when it is needed
                worker.start(fork=True)
        for worker in reversed(self._workers):
            self._idle.put(worker)
        Thread(target=self._serve, daemon=True).start()

    def stop(self) -> None:
        for worker in self._workers:
            worker.stop()
        self._listener.close()

    def _serve(self) -> None:
        with suppress(OSError):  # once the listener is closed
            while True:
                with suppress(multiprocessing.AuthenticationError, EOFError, ConnectionError):
                    Thread(target=self._answer, args=(self._listener.accept(),), daemon=True).start()

    def _answer(self, connection: "Connection[bytes, bytes]") -> None:
        worker = self._idle.get()
        with connection, suppress(OSError, EOFError):
            try:
                status = worker.run(connection.recv_bytes().decode())
            finally:
                self._idle.put(worker)
            connection.send_bytes(str(status).encode())
