"""The rows that make up a population: one species to a model, and only censuses whose outcome is known."""

import numpy as np
import pandas as pd

from ipmfit.census.draft.candidates import Candidate, Candidates, quoted, share
from ipmfit.census.draft.fates import Fate
from ipmfit.census.draft.guesses import Guess, Reading, narrowed
from ipmfit.census.draft.individuals import Timeline
from ipmfit.census.draft.sizes import Sizes
from ipmfit.census.values.conventions import names_species
from ipmfit.messages import counted, listed
from ipmfit.types import Array

_FEWEST_ROWS = 50  # measured rows, for a model of its own
_MOST_SPECIES = 12


def find_species(columns: Candidates, timeline: Timeline) -> Candidate | None:
    """A column that names several species, and keeps to one for each individual."""
    tagged = timeline.individuals >= 0
    individuals = len(np.unique(timeline.individuals[tagged]))
    found = []
    for column in columns.free():
        texts = column.column.texts.filter(~column.column.missing_label)[:500].to_pylist()
        if len(column.counts) > 1 and column.filled.mean() > 0.5 and names_species(column.header.text, texts):
            pairs = np.unique((timeline.individuals * len(column.column.keys) + column.labels)[tagged & column.filled])
            if len(pairs) <= 1.1 * individuals:
                found.append(column)
    # Of a genus, a code and a full name, the finest and then the plainest.
    return max(found, key=lambda column: (len(column.counts), len(column.counts.index[0])), default=None)


def by_species(reading: Reading, species: Candidate, sizes: Sizes) -> Reading:
    """A model for each species, or for the commonest if there are many or some have few rows."""
    column = species.column
    rows = np.bincount(column.codes[sizes.now.measured & (species.labels >= 0)], minlength=len(column.texts))
    measured: dict[str, int] = {}
    for text, count in zip(column.keys.to_pylist(), rows, strict=True):
        measured[text] = measured.get(text, 0) + int(count)
    commonest = sorted(species.counts.index, key=lambda name: -measured[name])
    kept = [name for name in commonest[:_MOST_SPECIES] if measured[name] >= _FEWEST_ROWS] or commonest[:1]
    reading |= Reading(columns={"species": Guess(species.name)})
    if len(kept) > 1:
        reading.model["by"] = Guess("species", f"each of {len(kept)} species gets its own λ")
    if len(kept) < len(commonest):
        left_out = listed(commonest[len(kept) :], 4)
        test = f"{species.name} in [{', '.join(map(quoted, kept))}]"
        reading = narrowed(reading, test, f"only the commonest species are kept, and not {left_out}")
    return reading


def without_half_years(reading: Reading, timeline: Timeline, sizes: Sizes, fate: Fate) -> Reading:
    """In `transitions`, a year's rows need both of its censuses.

    Without the first, everyone seems to be a recruit. Without the second, the parents seem to leave nothing; but
    newborns are read from those rows, and `newborns` allows for them itself.
    """
    assert sizes.next
    dated = np.isfinite(timeline.censuses)
    outcome = sizes.next.measured if fate.known is None else sizes.next.measured | fate.known
    rows = pd.DataFrame({"started": sizes.now.measured, "ended": outcome})[dated]
    counts = rows.groupby(timeline.censuses[dated]).sum()
    lacking = {"no sizes are known in": counts.index[counts["started"] < 0.01 * counts["ended"]]}
    if "newborns" not in reading.keys:
        lacking["no fates are known after"] = counts.index[counts["ended"] < 0.01 * counts["started"]]
    for reason, years in lacking.items():
        if 0 < len(years) < len(counts):
            spelt = ", ".join(f"{year:.10g}" for year in years)
            test = f"year not in [{spelt}]"
            reading = narrowed(reading, test if dated.all() else f"coalesce({test}, TRUE)", f"{reason} {spelt}")
    return reading


def without_strays(reading: Reading, timeline: Timeline, sizes: Sizes, sightings: Array) -> Reading:
    """A few sightings with no year or no tag are left out, since they would stop the run.

    So are many, if they are of individuals too small to tag. These become recruits when they are tagged.
    """
    untagged = timeline.individuals < 0
    too_small = False
    if timeline.linked and (untagged & sizes.now.measured).any():
        values = sizes.now.column.values
        too_small = np.nanmedian(values[untagged]) < np.nanquantile(values[~untagged], 0.1)
    for role, rows in {"year": np.isnan(timeline.censuses), "id": untagged}.items():
        most = 0.5 if role == "id" and too_small else 0.01
        if role in reading.columns and 0 < share(rows, sightings) < most:
            value = reading.columns[role].value
            test = f"not is_missing({value if isinstance(value, str) else value[-1]})"
            reading = narrowed(
                reading, test, f"left out for having no {role}: {counted((rows & sightings).sum(), 'sighting')}"
            )
    return reading
