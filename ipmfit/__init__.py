"""From a field census to an integral projection model. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ipmfit.messages import InputError

if TYPE_CHECKING:
    from ipmfit.api import analyse, improve
    from ipmfit.pipeline.bundle import snakefile
    from ipmfit.pipeline.results import Results

__version__ = "0.1.0"
__all__ = ["InputError", "Results", "__version__", "analyse", "improve", "snakefile"]

_HOMES = {
    "snakefile": "ipmfit.pipeline.bundle",
    "analyse": "ipmfit.api",
    "improve": "ipmfit.api",
    "Results": "ipmfit.pipeline.results",
}


def __getattr__(name: str) -> Any:
    """These load when they are first used, since every job of the workflow imports this package."""
    if name not in _HOMES:
        raise AttributeError(f"module 'ipmfit' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
