"""The command of every rule: `python start_job.py JOB REQUEST`. The job's name is only there to be seen in logs.

Under `ipmfit run` it hands the job to a warm worker, and imports next to nothing so as to start in milliseconds.
Under plain Snakemake, or on a cluster, it runs the job itself.
"""

import os
import socket
import sys

WORKERS_ADDRESS = "IPMFIT_WORKERS"  # the path of a local socket, or on Windows a port of this machine
WORKERS_KEY = "IPMFIT_WORKERS_KEY"
THIS_MACHINE = "127.0.0.1"


def _hand_over(token: str) -> int:
    address = os.environ[WORKERS_ADDRESS]
    with socket.socket(socket.AF_INET if address.isdigit() else socket.AF_UNIX) as connection:
        connection.connect((THIS_MACHINE, int(address)) if address.isdigit() else address)
        connection.sendall(f"{os.environ[WORKERS_KEY]}{token}\n".encode())
        return int(connection.recv(1))


def _run_here(token: str) -> int:
    from importlib.machinery import PathFinder
    from importlib.util import module_from_spec
    from pathlib import Path

    # A job's conda environment has our dependencies but not ipmfit, which must be the copy that Snakemake read.
    spec = PathFinder.find_spec("ipmfit", [str(Path(__file__).parents[3])])
    assert spec
    assert spec.loader
    sys.modules["ipmfit"] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules["ipmfit"])
    from ipmfit.pipeline.request import run_job

    status, message = run_job(token)
    if message:
        print(message, file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(_hand_over(sys.argv[2]) if WORKERS_ADDRESS in os.environ else _run_here(sys.argv[2]))
