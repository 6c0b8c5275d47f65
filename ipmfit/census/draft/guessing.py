"""Reading a census that nobody has described: who and when, then sizes, fates and breeding, and last the recruits."""

from collections.abc import Sequence

import numpy as np

from ipmfit.census.audit.recruit_checks import first_censuses
from ipmfit.census.draft.balancing import Trial, best_balanced, try_reading, with_fate_of_the_lost
from ipmfit.census.draft.breeding import find_breeding, find_offspring
from ipmfit.census.draft.candidates import Candidates
from ipmfit.census.draft.fates import Fate, find_fate
from ipmfit.census.draft.guesses import Guess, Reading, narrowed
from ipmfit.census.draft.individuals import Timeline, find_individuals
from ipmfit.census.draft.layouts import open_columns
from ipmfit.census.draft.populations import by_species, find_species, without_half_years, without_strays
from ipmfit.census.draft.recruits import possible_recruits, with_parents_size
from ipmfit.census.draft.sizes import Sizes, find_sizes
from ipmfit.census.draft.states import offer_age, offer_stages
from ipmfit.census.formats.sheets import Sheet
from ipmfit.census.values.columns import NEEDED, ROLES


def guess_census(sheets: Sequence[Sheet]) -> Reading:
    columns, years = open_columns(sheets)
    wide = bool(years)
    timeline, reading = find_individuals(columns, wide)
    sizes = find_sizes(columns, timeline, wide)
    reading |= _layout(years, sizes, timeline)
    if not sizes:
        return reading
    species = find_species(columns, timeline)
    columns.take(species)
    if species:
        reading = by_species(reading, species, sizes)
        _unmap_plot_if_all_were_visited(reading, timeline)

    fate = find_fate(columns, timeline, sizes, wide)
    reading |= sizes.reading(fate.dead, fate.dead_test if sizes.next or not fate.looks_forward else "")
    reading = with_parents_size(reading | fate.reading, columns, sizes, fate)
    reading |= find_breeding(columns, timeline, sizes, fate, wide)
    if not sizes.next and not wide:
        reading = without_strays(reading, timeline, sizes, sizes.now.measured | fate.dead)
    if codes := sorted({f"{code:.12g}" for column in columns.taken for code in column.missing_codes}):
        reading.keys["missing"] = Guess(codes, "these look like codes for a missing value")

    readings = [reading | recruits for recruits in possible_recruits(columns, timeline, sizes, fate)]
    best = best_balanced([_completed(one, columns, timeline, sizes, fate) for one in readings], columns.table)
    if best.heads and not best.total("recruits"):
        best = _with_offspring(best, columns, sizes, fate)
    reading = _without_first_censuses(best) if sizes.next else with_fate_of_the_lost(best)
    if best.total("recruits"):
        offers = [offer_age(reading, columns, timeline), offer_stages(reading, columns)]
        reading.offers = [offer for offer in offers if offer]
    return reading


def _layout(years: list[int], sizes: Sizes | None, timeline: Timeline) -> Reading:
    if years:
        return Reading(keys={"layout": Guess("wide"), "years": Guess([str(year) for year in years])})
    if sizes and sizes.next:
        return Reading(keys={"layout": Guess("transitions")})
    doubt = "" if timeline.linked else "no next size was found, nor an id that recurs from year to year"
    return Reading(keys={"layout": Guess("long", doubt)})


def _unmap_plot_if_all_were_visited(reading: Reading, timeline: Timeline) -> None:
    """Once `where` has dropped some species, a plot with no rows would seem not to have been searched."""
    dated = np.isfinite(timeline.censuses)
    plots, censuses = timeline.plots[dated], timeline.censuses[dated]
    visits = len(set(zip(plots, censuses, strict=True)))
    if "where" in reading.keys and visits > 0.98 * len(np.unique(plots)) * len(np.unique(censuses)):
        reading.columns.pop("plot", None)


def _completed(reading: Reading, columns: Candidates, timeline: Timeline, sizes: Sizes, fate: Fate) -> Reading:
    """With the entries that depend on how the recruits are read."""
    if "newborns" in reading.keys and len(np.unique(timeline.censuses[np.isfinite(timeline.censuses)])) == 1:
        reading.columns["year"] = Guess("NA", "with one year, its newborns stand for those of the next")
    if sizes.next:
        reading = without_half_years(reading, timeline, sizes, fate)
    # A header that has one of our names would be used unasked.
    layout = str(reading.keys["layout"].value)
    for role in ROLES[layout]:
        mapped = role in reading.columns and reading.columns[role].used
        if not mapped and role not in NEEDED[layout] and columns.table.has_header(role):
            reading.columns[role] = Guess("NA", "this header is not used, since its values do not suit the name")
    return reading


def _without_first_censuses(best: Trial) -> Reading:
    if best.mapped:
        founders, places, test = first_censuses(best.mapped)
        if founders.any():
            return narrowed(best.reading, test, f"the newcomers {places} are a first census, and no recruits")
    return best.reading


def _with_offspring(best: Trial, columns: Candidates, sizes: Sizes, fate: Fate) -> Trial:
    """Offspring that have no rows of their own may be on their parents'. If not, the user must say what is known."""
    offered = Reading()
    if sizes.next:
        offspring = find_offspring(columns, sizes, fate)
        if offspring and (trial := try_reading(best.reading | offspring, columns.table)).total("recruits"):
            return trial
        doubt = "no recruits were found. If some rows are newborns, put in a test for them"
        offered.keys["newborns"] = Guess("TEST", doubt, used=False)
    doubt = "if the census has no recruits, give their size, on the scale of `size`"
    offered.rates["recruit_size"] = Guess("{family: normal, mean: NUMBER, sd: NUMBER}", doubt, used=False)
    doubt = "and their number for each seed or parent. With 0, λ is that of survival and growth alone"
    offered.rates["establishment"] = Guess("NUMBER", doubt, used=False)
    return Trial(best.reading | offered, best.heads)
