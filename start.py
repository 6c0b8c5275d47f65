"""Installs ipmfit into .venv beside this file, with nothing but Python 3.11 or later, and then uses it.

python start.py              runs the default example
python start.py test [...]   runs the tests; anything more goes to pytest
python start.py manual       builds the manual as a searchable site, in site/
python start.py install      only installs
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
VENV = HERE / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PIP_INSTALL = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-c", "constraints.txt"]


def call(*command: object) -> None:
    if status := subprocess.call(list(map(str, command)), cwd=HERE):
        sys.exit(status)


def install() -> None:
    wanted = b"".join((HERE / name).read_bytes() for name in ("pyproject.toml", "constraints.txt")) + bytes(HERE)
    digest = hashlib.sha256(wanted).hexdigest()
    stamp = VENV / "installed.txt"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == digest:
        return
    print("Installing into .venv. This takes a minute or two, once.", flush=True)
    call(sys.executable, "-m", "venv", VENV)
    call(*PIP_INSTALL, "--editable", ".[test,lint]")
    call(PYTHON, "-m", "compileall", "-q", "ipmfit")  # or each start would take longer where Python keeps no bytecode
    stamp.write_text(digest)


def main(task: str = "example", *more: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this file is what an older Python meets first)
        sys.exit(f"ipmfit needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if task not in ("example", "test", "manual", "install"):
        sys.exit(__doc__)
    install()
    if task == "test":
        call(PYTHON, "-m", "pytest", "--quiet", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *more)
    elif task == "manual":
        call(*PIP_INSTALL, "--editable", ".[manual]")
        call(PYTHON, "-m", "zensical", "build", "--clean", "--strict")
        print(f"To read and search it: {PYTHON} -m zensical serve --open")
    elif task == "example":
        call(PYTHON, "-m", "ipmfit", "run", "config/iteroparous.yaml", *more)
        activate = r".venv\Scripts\activate" if os.name == "nt" else "source .venv/bin/activate"
        print(f"\nTo use the `ipmfit` command yourself, first type: {activate}")


if __name__ == "__main__":
    main(*sys.argv[1:])
