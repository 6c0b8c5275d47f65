"""Who bred and how much, and the life cycle that this implies.

Establishment is the recruits over the recorded seeds, and the kernel applies it to the seeds that it predicts for
everyone. So an empty cell must be read as none, or the model makes more recruits than were counted.
"""

import numpy as np

from ipmfit.census.draft.candidates import Candidate, Candidates, correlation, share
from ipmfit.census.draft.fates import Fate
from ipmfit.census.draft.guesses import Guess, Reading
from ipmfit.census.draft.individuals import Timeline
from ipmfit.census.draft.sizes import Size, Sizes
from ipmfit.census.values.conventions import Header
from ipmfit.messages import listed
from ipmfit.types import Array

_ENOUGH = 10
_MANY_BLANKS = 0.05


def find_breeding(columns: Candidates, timeline: Timeline, sizes: Sizes, fate: Fate, wide: bool) -> Reading:
    def usable(role: str) -> list[Candidate]:
        named = [column for column in columns.named(role) if not column.header.is_later]
        return [column for column in named if column.is_yearly or not wide]

    measured = sizes.now.measured
    flags = usable("flowering") + [column for column in usable("seeds") if not _is_count(column)]
    flag = next((column for column in flags if column.is_flag and column.known.any()), None)
    count = next((column for column in usable("seeds") + usable("flowering") if _is_count(column)), None)
    if flag and count and np.nansum(count.values[flag.values != 1]) > 0.2 * count.known.sum():
        flag = None  # it is of another time, or another kind of breeding
    columns.take(flag, count)
    reading = Reading()
    bred = None
    if flag:
        bred = flag.values == 1
        reading.columns["flowering"] = _flowering(flag, measured, fate)
    elif count and not (count.known == 0).any() and not count.filled.all():
        bred = count.filled
        reading.columns["flowering"] = Guess(f"not is_missing({count.name})", "an empty count is read as not flowering")
    elif not count and (stage := _flowering_stage(columns, wide)):
        column, codes = stage
        bred = column.rows_with(codes)
        reading.columns["flowering"] = Guess(column.full_test(codes), "are these the ones that bred?")
    if count:
        reading.columns["seeds"] = _seeds(count, measured if bred is None else measured & bred, fate)
    elif bred is None:
        doubt = "no column of breeding was found, so all are parents alike. If one counts seeds or young, name it"
        reading.columns["seeds"] = Guess("HEADER", doubt, used=False)

    recorded = flag or count
    if bred is not None and _is_fatal(bred & measured, timeline, sizes, fate):
        reading.model["life_cycle"] = Guess("monocarpic", "none that flowered survived")
        if flag and (fate.dead & measured & ~flag.filled).any():  # or they would drop out of the fit of survival
            reading.columns["flowering"] = Guess(f"coalesce({flag.name}, 0)", "an empty cell is read as not flowering")
    elif recorded and _only_for_survivors(recorded, measured, fate) and _breeders_die(count or recorded, sizes, fate):
        doubt = "breeding is recorded only for those that survived, so it is read as coming after survival"
        reading.model["life_cycle"] = Guess("post-breeding", doubt)
    return reading


def _is_count(column: Candidate) -> bool:
    return column.is_numeric and bool((column.known > 1).any() and (column.known >= 0).all())


def _only_for_survivors(column: Candidate, rows: Array, fate: Fate) -> bool:
    dead = rows & fate.dead
    if not fate.looks_forward or dead.sum() < _ENOUGH or column.filled[dead].any():
        return False
    return share(column.filled, rows & ~dead) > 0.8


def _breeders_die(output: Candidate, sizes: Sizes, fate: Fate) -> bool:
    """If few die at the sizes that give most offspring, it hardly matters whether breeding comes first."""
    size = sizes.now.column.values
    parents = sizes.now.measured & (output.values > 0)
    if not parents.any():
        return False
    usual = np.average(size[parents], weights=output.values[parents])
    return share(fate.dead, size >= usual) > 0.05


def _has_many_blanks(column: Candidate, rows: Array, fate: Fate) -> bool:
    if _only_for_survivors(column, rows, fate):
        rows = rows & ~fate.dead
    return share(~column.filled, rows) > _MANY_BLANKS


def _flowering(flag: Candidate, measured: Array, fate: Fate) -> Guess:
    if flag.only_marks or _has_many_blanks(flag, measured, fate):
        return Guess(f"coalesce({flag.name}, 0)", "an empty cell is read as not flowering")
    return Guess(flag.name, "is this flowering?" if flag.header.rank("flowering") != 0 else "")


def _flowering_stage(columns: Candidates, wide: bool) -> tuple[Candidate, list[str]] | None:
    for column in [*columns.taken, *columns.free()]:
        if column.header.is_later or column.is_notes or (wide and not column.is_yearly):
            continue
        if codes := [code for code in column.codes if Header.of(code).suggests("flowering")]:
            return column, codes
    return None


def _seeds(count: Candidate, parents: Array, fate: Fate) -> Guess:
    doubts = []
    seeds = Size(count).number
    if count.header.rank("seeds") != 0:
        doubts.append("this is taken as the count of reproductive output")
    if (count.known % 1).any():
        doubts.append("some are not whole numbers")
    if _has_many_blanks(count, parents, fate):
        # A word such as `>10` is an unknown count, and not none.
        seeds = f"ifelse(is_missing({count.name}), 0, {seeds})" if count.words else f"coalesce({seeds}, 0)"
        doubts.append("an empty cell is read as none")
    if count.words:
        doubts.append(f"{listed(count.words, 4)}: the count is unknown there")
    return Guess(seeds, "; ".join(doubts))


def _is_fatal(bred: Array, timeline: Timeline, sizes: Sizes, fate: Fate) -> bool:
    if sizes.next:
        survived = sizes.next.measured & ~fate.dead
    else:
        history = timeline.history(sizes.now.measured)
        bred = bred & history.censused_next
        survived = history.seen_later
    return bred.sum() >= _ENOUGH and not survived[bred].any()


def find_offspring(columns: Candidates, sizes: Sizes, fate: Fate) -> Reading | None:
    """Offspring on the parent's row: sizes on the same scale as the parent's, but smaller, and in only some rows."""
    parents = sizes.now
    litter = [column for column in columns.free() if _holds_offspring(column, sizes)]
    litter.sort(key=lambda column: (not column.header.suggests("offspring"), column.header.time))
    litter = [column for column in litter if column.header.words == litter[0].header.words]
    if not litter:
        return None
    born = np.logical_or.reduce([column.filled for column in litter])
    expressions = [sizes.on_scale(Size(column), no_zeros=bool((column.known == 0).any())) for column in litter]
    doubt = "taken as the size of this row's offspring at the next census; with females alone, keep only daughters"
    reading = Reading(columns={"offspring_size": Guess(expressions if len(litter) > 1 else expressions[0], doubt)})
    if abs(correlation(parents.column.values, litter[0].values)) > 2 / np.sqrt(len(litter[0].known)):
        reading.rates["recruit_size"] = Guess(
            "{fit: size_next ~ parent_size}", "offspring resemble their parent in size"
        )
    dead = fate.dead & parents.measured
    if dead.sum() >= _ENOUGH and not born[dead].any():
        reading.model["life_cycle"] = Guess("post-breeding", "only those that survived have offspring")
    return reading


def _holds_offspring(column: Candidate, sizes: Sizes) -> bool:
    named = column.header.suggests("offspring")
    if not column.is_measurement or len(np.unique(column.known)) < _ENOUGH or column.header.suggests("id", "seeds"):
        return False
    parents = sizes.now.column
    if not named:
        # Such as `baby_mass` beside `mass`.
        same_measure = set(parents.header.words.split()) < set(column.header.words.split())
        if not same_measure or share(column.filled, sizes.now.measured) > 0.8:
            return False
    young = np.median(column.known)
    smallest, middle = np.quantile(parents.known, [0, 0.5])
    return bool(share(sizes.now.measured, column.filled) > 0.9 and smallest - parents.known.std() < young < middle)
