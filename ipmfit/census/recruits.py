"""Recruits that have no row of their own in the file: newborns, and offspring on their parent's row.

Each is given the usual recruit's row, with a next size and no size, so that nothing downstream need know.
"""

import numpy as np
import pandas as pd

from ipmfit.census.values.columns import COUNTED, OFFSPRING
from ipmfit.census.visits import Visits
from ipmfit.messages import InputError
from ipmfit.spec.rates import OUTCOMES
from ipmfit.types import Array

ON_PARENTS_ROW = "on_parents_row"
_FEWEST = 10
_ENOUGH_SURVIVORS = 100


def first_sightings(rows: pd.DataFrame) -> Array:
    """Each id's first row that says anything of it."""
    seen = rows[["size", "size_next", "survival"]].notna().any(axis=1)
    first_year = rows["year"].where(seen).groupby(pd.factorize(rows["id"])[0]).transform("min")
    return np.asarray(seen & (rows["year"] == first_year))


def with_newborns(rows: pd.DataFrame, newborn: Array, step: float) -> pd.DataFrame:
    """Each newborn gives a recruit's row, dated a step earlier. In a census with no years, the row has none either."""
    visits = Visits.of(rows, step)
    recruit = rows["recruit"].to_numpy(bool)
    censused = visits.count(~recruit) > 0
    dated = rows["year"].notna().any()
    newborn = newborn & ~recruit
    if dated:
        if not visits.next_has(censused).any():
            raise _no_earlier_census(visits, step)
        newborn &= visits.previous_has(censused)[visits.of_row]
    earlier = visits.before[visits.of_row] if dated else visits.of_row
    newborn &= ~_has_earlier_row(rows, newborn, visits.of_row, earlier, dated)

    born = _as_recruits(rows[newborn], rows["size"][newborn])
    born["year"] = visits.years[visits.census[earlier[newborn]]]
    if not dated:
        return pd.concat([rows, born], ignore_index=True)
    # The offspring of a plot's last year would be newborns of a census that is not in the file.
    followed = visits.next_has(censused)
    years_with_rows = visits.census[~followed & (visits.count(recruit) > 0)]
    counted = followed | np.isin(visits.census, years_with_rows)
    rows = rows.assign(**{COUNTED: counted[visits.of_row] & (rows.get(COUNTED, 1) != 0)})
    return pd.concat([rows, born.assign(**{COUNTED: True})], ignore_index=True)


def _has_earlier_row(rows: pd.DataFrame, newborn: Array, visit: Array, earlier: Array, dated: bool) -> Array:
    """The newborns whose row a step earlier is in the file: under their id, or as a recruit of just their size."""
    individual = pd.factorize(rows["id"])[0]
    seen = rows[["size", "size_next", "survival"]].notna().any(axis=1).to_numpy() | rows["recruit"].to_numpy(bool)
    candidates = seen if dated else rows["recruit"].to_numpy(bool)
    visits = visit.max() + 1
    by_id = newborn & np.isin(individual * visits + earlier, (individual * visits + visit)[candidates])

    untagged = rows["recruit"].to_numpy(bool) & (np.bincount(individual)[individual] == 1)
    offered = pd.DataFrame({"visit": visit, "size": rows["size_next"].to_numpy()})[untagged]
    sought = pd.DataFrame({"visit": earlier, "size": rows["size"].to_numpy()})[newborn & ~by_id]
    by_size = np.zeros(len(rows), bool)
    by_size[sought.index] = _numbered(sought).isin(_numbered(offered))
    return np.asarray(by_id | by_size)


def _numbered(rows: pd.DataFrame) -> pd.MultiIndex:
    """Equal rows are numbered, so that each matches only one row of another table."""
    number = rows.groupby(list(rows.columns), dropna=False).cumcount()
    return pd.MultiIndex.from_frame(rows.assign(number=number))


def _no_earlier_census(visits: Visits, step: float) -> InputError:
    fix = "To take this census's newborns for the offspring of its own parents, write `year: NA` under `columns`."
    if len(gaps := np.diff(visits.years[~np.isnan(visits.years)])):
        fix = f"If the censuses are {gaps.min():.4g} apart, set `step: {gaps.min():.4g}`. Otherwise check `plot`."
    cause = f"newborns are the offspring of the census a step of {step:g} earlier, and no plot has one."
    return InputError(cause, place="newborns", fix=fix)


def offspring_of(rows: pd.DataFrame, litter: list[str]) -> pd.DataFrame:
    """A recruit's row for each offspring. It has its parent's id, so the two are resampled together."""
    born = []
    for column in litter:
        parents = rows[rows[column].notna()]
        born.append(_as_recruits(parents, parents[column]).assign(parent_size=parents["size"]))
    return pd.concat(born).assign(**{OFFSPRING: np.nan, ON_PARENTS_ROW: True})


def _as_recruits(rows: pd.DataFrame, sizes: pd.Series) -> pd.DataFrame:
    """As in `long`, a recruit's row has the covariates of the row on which it was seen."""
    emptied = {name: np.nan for name in ("size", "survival", OFFSPRING, *OUTCOMES) if name in rows}
    arrived_as = {f"{name}_next": rows[name] for name in rows if f"{name}_next" in rows}
    return rows.assign(**(arrived_as | emptied | {"size_next": sizes, "recruit": True}))


def settle_counted(rows: pd.DataFrame, step: float) -> pd.DataFrame:
    """Where the search for recruits was incomplete, the few that were found do not count as recruits either."""
    if COUNTED not in rows:
        return rows
    visits = Visits.of(rows, step)
    recruit = rows["recruit"].to_numpy(bool)
    counted = rows[COUNTED].to_numpy(float) != 0
    searched = (visits.count(~recruit & counted) > 0) | (visits.count(~recruit) == 0)
    counted = np.where(recruit, searched[visits.of_row], counted)
    return rows.assign(**{COUNTED: counted})[counted | ~recruit].reset_index(drop=True)


def largest_recruit(rows: pd.DataFrame) -> float:
    """The size above which recruits look like established individuals that were overlooked. Infinite if none do."""
    sizes = np.sort(rows.loc[rows["recruit"], "size_next"].dropna().to_numpy())
    middle, large = rows["size"].quantile([0.5, 0.75])
    if len(sizes) < _FEWEST or np.ptp(sizes) == 0:
        return np.inf
    # The split into two classes that explains most of the variance. One bell-shaped class would give 0.64.
    below = np.arange(1, len(sizes))
    explained = np.cumsum(sizes - sizes.mean())[:-1] ** 2 / (below * (len(sizes) - below)) / sizes.var()
    split = int(explained.argmax())
    many_values = len(np.unique(sizes)) >= _FEWEST
    if many_values and explained[split] > 0.72 and np.median(sizes[split + 1 :]) > middle > sizes[split]:
        return float(sizes[split : split + 2].mean())
    if "flowering" in rows:
        large = np.fmax(large, rows["size"][rows["flowering"] == 1].median())
    if np.mean(sizes > large) >= 0.1:
        return float(large)
    # A recruit was out of sight a step ago, so it can hardly have outgrown the smallest of those that were in sight.
    smallest = rows.loc[rows["size"] <= rows["size"].quantile(0.1), "size_next"].dropna()
    if len(smallest) < _ENOUGH_SURVIVORS:
        return np.inf
    reach = max(smallest.quantile(0.99), middle)
    return float(reach) if np.mean(sizes > reach) >= 0.05 else np.inf
