"""Choosing among the readings of a census by their head counts.

A reading leaves unexplained those that arrive or depart without being its recruits or its dead, and those of its
recruits that look like adults. The likeliest reading stands unless another halves that number.
"""

from dataclasses import dataclass

from ipmfit.census.draft.guesses import Guess, Reading
from ipmfit.census.head_count import HeadCount, count_heads
from ipmfit.census.mapped import Mapped, map_census
from ipmfit.census.problems import STOP, CensusFaults
from ipmfit.census.values.table import Table
from ipmfit.messages import InputError
from ipmfit.spec.census import CensusSpec

_OVERLOOKED = 10  # newcomers for each marked recruit
_MOST_FAULTS = 200  # rows


@dataclass(frozen=True, eq=False)
class Trial:
    reading: Reading
    heads: HeadCount | None
    """None if the census cannot be read in this way."""
    mapped: Mapped | None = None

    def total(self, name: str) -> int:
        return int(self.heads.table[name].sum()) if self.heads else 0

    @property
    def unexplained(self) -> int:
        assert self.heads
        return self.heads.other_arrivals + self.heads.other_departures + self.heads.adult_recruits


def try_reading(reading: Reading, table: Table) -> Trial:
    """`table` is used again where it can be, since its cells have been parsed."""
    spec = reading.spec()
    life_cycle = reading.model.get("life_cycle")
    monocarpic = life_cycle is not None and life_cycle.value == "monocarpic"
    try:
        mapped = _map_sound_rows(spec, table)
    except InputError:
        return Trial(reading, None)
    heads = count_heads(mapped.transitions, mapped.sightings, spec.step, monocarpic=monocarpic)
    return Trial(reading, heads, mapped)


def _map_sound_rows(spec: CensusSpec, table: Table) -> Mapped:
    """A few faulty rows will stop the run until they are mended, but need not spoil the choice of a reading."""
    cells = table.sheets if spec.missing else table
    try:
        return map_census(spec, cells)
    except CensusFaults as faults:
        rows = faults.problems.loc[faults.problems["severity"] == STOP, "row"].unique()
        if len(rows) > min(_MOST_FAULTS, len(table) / 20):
            raise
    sound = f"row_number not in [{', '.join(map(str, rows))}]"
    return map_census(spec.model_copy(update={"where": f"({spec.where}) and {sound}" if spec.where else sound}), cells)


def best_balanced(readings: list[Reading], table: Table) -> Trial:
    """`readings` come with the likeliest first."""
    best = try_reading(readings[0], table)
    for reading in readings[1:]:
        if best.heads and not best.unexplained:
            break
        # Whoever marked the recruits left the other newcomers unmarked. That stands, unless hardly any are marked.
        marked = "recruit" in best.reading.columns or "newborns" in best.reading.keys
        if best.heads and marked and best.unexplained < _OVERLOOKED * best.total("recruits"):
            break
        trial = try_reading(reading, table)
        if trial.heads and (not best.heads or trial.unexplained < best.unexplained / 2):
            best = trial
    return best


def with_fate_of_the_lost(trial: Trial) -> Reading:
    """Where few deaths are recorded, leaving out all that vanish would make survival far too high."""
    lost, deaths = trial.total("lost"), trial.total("deaths")
    if not deaths or lost <= 2 * deaths:
        return trial.reading
    doubt = f"{lost:,} individuals vanish and only {deaths:,} are recorded dead, so those that vanish count as dead"
    return trial.reading | Reading(keys={"lost": Guess("dead", doubt)})
