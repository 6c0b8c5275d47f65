"""The command of every rule: `python start_job.py JOB REQUEST`. The job's name is only there to be seen in logs.

Under `ipmfit run` it hands the job to a warm worker, and imports next to nothing so as to start in milliseconds.
Under plain Snakemake, or on a cluster, it runs the job itself.
"""

import json
import os
import sys

WORKERS_VARIABLE = "IPMFIT_WORKERS"


def _hand_over(token: str) -> int:
    from multiprocessing.connection import Client

    address, key = json.loads(os.environ[WORKERS_VARIABLE])
    with Client(address, authkey=key.encode()) as connection:
        connection.send_bytes(token.encode())
        return int(connection.recv_bytes())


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
    sys.exit(_hand_over(sys.argv[2]) if WORKERS_VARIABLE in os.environ else _run_here(sys.argv[2]))
