"""From a data frame to results, for notebooks."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ipmfit.messages import InputError, listed
from ipmfit.pipeline.on_demand import TablesOnDemand
from ipmfit.pipeline.plan import Plan, plan_for
from ipmfit.pipeline.results import Results
from ipmfit.pipeline.store import write_table
from ipmfit.spec.loading import analysis_from_settings

if TYPE_CHECKING:
    from ipmfit.pipeline.improving import Improvement


def analyse(data: pd.DataFrame | None = None, /, **settings: Any) -> Results:
    """Fit and analyse a model in memory, by the same stages as `ipmfit run`.

    `data` is the census, and the keywords are the keys of an analysis file:

        analyse(plants, census={"columns": {"size": "log(height)"}}, bootstrap={"replicates": 500})

    An entry of `tables` may be a data frame too. A fault in the data or the settings raises `InputError`.
    λ and its interval are worked out at once. The other results may wait until one of them is first asked for.
    """
    if "report" in settings:
        raise InputError("`analyse` writes no report.", fix="Draw figures with `.plot(...)`, or use `ipmfit run`.")
    with TemporaryDirectory(prefix="ipmfit-") as name:
        return Results(TablesOnDemand(_planned(data, settings, Path(name), "analyse()")))


def improve(data: pd.DataFrame | None = None, /, **settings: Any) -> "Improvement":
    """Search for better models of the fitted rates, as `ipmfit improve` does. It takes what `analyse` takes:

    better = improve(plants)
    print(better)
    analyse(plants, rates=better.rates)
    """
    from ipmfit.pipeline.improving import improve_plan

    with TemporaryDirectory(prefix="ipmfit-") as name:
        return improve_plan(_planned(data, settings, Path(name), "improve()"))


def _planned(data: pd.DataFrame | None, settings: dict[str, Any], folder: Path, caller: str) -> Plan:
    """Data frames are stored in `folder`, and read from there like any census."""
    if data is not None:
        census = settings.get("census") or {}
        if not isinstance(census, Mapping) or "files" in census:
            raise InputError("the census is given twice.", fix="Beside a data frame, `census` holds only settings.")
        settings["census"] = {**census, "files": _stored(data, folder / "data.parquet")}
    if isinstance(tables := settings.get("tables"), Mapping):
        settings["tables"] = {
            key: {"files": _stored(table, folder / f"table-{number}.parquet")} if hasattr(table, "columns") else table
            for number, (key, table) in enumerate(tables.items(), 1)
        }
    return plan_for(analysis_from_settings(_plain(settings) | {"report": False}), Path(caller))


def _stored(frame: pd.DataFrame, path: Path) -> str:
    if not isinstance(frame, pd.DataFrame):
        fix = 'For a file, write `analyse(census={"files": "my-census.csv"})`.'
        raise InputError(f"the data is a {type(frame).__name__}, and not a pandas data frame.", fix=fix)
    frame = frame.reset_index(drop=all(name is None or name in frame for name in frame.index.names)).rename(columns=str)
    if frame.columns.has_duplicates:
        raise InputError(f"some columns share a name: {listed(frame.columns[frame.columns.duplicated()])}.")
    # A column of mixed objects is read as a file's text would be, so that a stray word is reported by its row.
    write_table(path, frame.astype({name: "str" for name, kind in frame.dtypes.items() if kind == np.dtype(object)}))
    return str(path)


def _plain(entry: Any) -> Any:
    """Arrays, ranges and paths as an analysis file would have them."""
    if isinstance(entry, Mapping):
        return {key: _plain(value) for key, value in entry.items()}
    if isinstance(entry, list | tuple | range):
        return [_plain(value) for value in entry]
    if isinstance(entry, np.ndarray | np.generic):
        return entry.tolist()
    return str(entry) if isinstance(entry, Path) else entry
