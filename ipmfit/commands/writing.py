"""Writes an analysis file, and never over one that is there."""

from pathlib import Path

from ipmfit.messages import InputError


def check_new(target: Path) -> None:
    """Before a long piece of work, so that it is not done in vain."""
    if target.exists():
        fix = "Name another file with `--out`, or move this one away."
        raise InputError("this file exists already, and is left as it is.", place=str(target), fix=fix)


def write_new(target: Path, text: str) -> None:
    check_new(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        fix = "Name another place with `--out`."
        raise InputError(f"this cannot be written ({error.strerror}).", place=str(target), fix=fix) from None


def quoted(path: Path) -> str:
    """As it would be typed in a command."""
    return f'"{path}"' if " " in str(path) else str(path)
