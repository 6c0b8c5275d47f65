"""Warm workers: processes that stay for the whole run, so that numpy and pandas are not imported again for each job.

Snakemake still decides what runs and when. A rule's command hands its job over, and waits for the exit status.
"""

import gc
import multiprocessing
import secrets
import signal
import socket
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Condition, Thread

from ipmfit.pipeline.graph import stage_of
from ipmfit.pipeline.launch import processes, warming
from ipmfit.pipeline.launch.start_job import THIS_MACHINE, WORKERS_ADDRESS, WORKERS_KEY
from ipmfit.pipeline.request import CRASH, OUR_FAULT, JobRequest, log_failure, run_job

Warming = Sequence[Callable[[], object]]

_SECONDS_TO_COUNT_AS_IDLE = 0.15  # longer than Snakemake takes between one job and the next
# The second worker takes these, while the first gets ready for the fit and then for the figures.
_STAGES_FOR_SECOND_WORKER = ("census", "analysis")
_HAS_LOCAL_SOCKETS = hasattr(socket, "AF_UNIX")


class Worker:
    """One process, which runs one job at a time. If it dies, only that job fails, and the next starts a new one."""

    def __init__(self) -> None:
        self._process: BaseProcess | None = None
        self.busy = False

    def start(self, at_once: Warming = (), when_idle: Warming = (), *, fork: bool = False) -> None:
        self._pipe, far_end = multiprocessing.Pipe()
        self._process = processes.start_process(_work, far_end, at_once, when_idle, fork=fork)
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
            processes.stop_process(self._process)


def _work(pipe: "Connection[int, str]", at_once: Warming, when_idle: Warming) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the launcher to answer
    for step in at_once:
        _warm_up(step)
    steps_left = list(when_idle)
    with suppress(EOFError, OSError):
        while True:
            status, _ = run_job(pipe.recv())
            pipe.send(status)
            if steps_left and not pipe.poll(_SECONDS_TO_COUNT_AS_IDLE):
                while steps_left and not pipe.poll():
                    _warm_up(steps_left.pop(0))


def _warm_up(step: Callable[[], object]) -> None:
    gc.disable()  # imports make many objects and little garbage
    with suppress(Exception):  # the job that needs it will report what is wrong
        step()
    gc.freeze()
    gc.enable()


class Workers:
    """Jobs find them through `environment`: an address on this machine, and a key that only this run knows."""

    def __init__(self, count: int, stack: ExitStack) -> None:
        """They stop when `stack` closes."""
        if _HAS_LOCAL_SOCKETS:
            address = str(Path(stack.enter_context(TemporaryDirectory(prefix="ipmfit-")), "workers"))
            self._server = stack.enter_context(socket.create_server(address, family=socket.AF_UNIX))
        else:
            self._server = stack.enter_context(socket.create_server((THIS_MACHINE, 0)))
            address = str(self._server.getsockname()[1])
        self._key = secrets.token_hex()
        self.environment = {WORKERS_ADDRESS: address, WORKERS_KEY: self._key}
        self._workers = [Worker() for _ in range(count)]
        self._freed = Condition()
        for worker in self._workers:
            stack.callback(worker.stop)

    def start(self, *, will_fit: bool, will_draw: bool) -> None:
        """They import while Snakemake starts. Call this before any thread is started."""
        if processes.CAN_FORK:
            _warm_up(warming.for_every_job)  # once for all of them
        first, *others = self._workers
        for_first = [warming.for_every_job, warming.for_fitting] if will_fit else [warming.for_every_job]
        when_idle = warming.FOR_THE_REPORT if will_draw and others else ()
        first.start(for_first, when_idle, fork=processes.CAN_FORK)
        if others:
            others[0].start([warming.for_every_job], when_idle, fork=processes.CAN_FORK)
        if processes.CAN_FORK:  # otherwise the rest start when they are needed
            for worker in others[1:]:
                worker.start(fork=True)
        Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        with suppress(OSError):  # once the server is closed
            while True:
                with suppress(ConnectionError):
                    Thread(target=self._answer, args=(self._server.accept()[0],), daemon=True).start()

    def _answer(self, connection: socket.socket) -> None:
        with suppress(OSError), connection, connection.makefile("rb") as message:
            if secrets.compare_digest(message.read(len(self._key)), self._key.encode()):
                status = self._run(message.readline().decode().strip())
                connection.sendall(str(status).encode())

    def _run(self, token: str) -> int:
        """By the earliest worker that is free, which has the most loaded."""
        in_turn = self._workers
        if stage_of(JobRequest.from_token(token).job) in _STAGES_FOR_SECOND_WORKER:
            in_turn = [*in_turn[1:], in_turn[0]]
        with self._freed:
            self._freed.wait_for(lambda: not all(worker.busy for worker in in_turn))
            worker = next(worker for worker in in_turn if not worker.busy)
            worker.busy = True
        try:
            return worker.run(token)
        finally:
            with self._freed:
                worker.busy = False
                self._freed.notify()
