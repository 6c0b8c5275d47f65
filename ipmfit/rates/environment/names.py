"""Which names in a rate belong to the environment."""

from collections.abc import Collection, Mapping

from ipmfit.messages import InputError
from ipmfit.rates.rows import CENSUS
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.defaults import DEFAULT_NAMES
from ipmfit.spec.environment import RowsSpec

KEYS = ("year", "plot", "id")  # a census keeps its own


def environment_names(analysis: Analysis, columns: Mapping[str, Collection[str]]) -> dict[str, str]:
    """The names that the environment offers to rates, each with its entry. `columns` has those of each table."""
    taken = {*analysis.state_names, *analysis.rates, *DEFAULT_NAMES, *analysis.covariates}
    found: dict[str, str] = {}
    for entry, spec in analysis.environment.items():
        place = f"environment.{entry}"
        if isinstance(spec, RowsSpec):
            of_census = {"file", "row", *(key for key in KEYS if CENSUS in columns or key == "id")}
            offered = [name for name in columns[spec.table] if name not in taken and name not in of_census]
        elif entry in taken or entry in analysis.by or (entry in KEYS and CENSUS in columns):
            fix = "Remove it from `covariates`." if entry in analysis.covariates else "Call it something else."
            raise InputError("this name is already in use.", place=place, fix=fix)
        else:
            offered = [entry]
        for name in offered:
            if name in analysis.parameters:
                raise InputError(f"`{name}` is also under `parameters`.", place=place, fix="Remove it there.")
            found.setdefault(name, entry)
    return found
