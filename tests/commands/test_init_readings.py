"""One simulated population, written down in many ways. Each draft must count its deaths and recruits exactly."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

from ipmfit import analyse
from ipmfit.census.draft.drafting import draft_analysis
from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.stages.census import read_planned_census

YEARS = range(2011, 2016)


def simulate(seed=1, overlooked=0):
    """A row for each living individual and year. Each year, `overlooked` adults are found for the first time."""
    random = np.random.default_rng(seed)
    living = pd.DataFrame({"who": range(150), "now": random.normal(25, 4, 150), "new": False})
    years = []
    for year in YEARS:
        lives = random.random(len(living)) < 0.75
        later = 8 + 0.7 * living["now"] + random.normal(0, 2, len(living))
        living = living.assign(when=year, now=living["now"].round(1), lives=lives, later=later.round(1).where(lives))
        years.append(living)
        sizes = np.append(random.normal(12, 1.5, 35), random.normal(28, 3, overlooked))
        tags = 1000 * (year - 2010) + np.arange(len(sizes))
        found = pd.DataFrame({"who": tags, "now": sizes, "new": np.arange(len(sizes)) < 35})
        survivors = pd.DataFrame({"who": living["who"], "now": living["later"], "new": False})[lives]
        living = pd.concat([survivors, found], ignore_index=True)
    rows = pd.concat(years, ignore_index=True)
    rows["cohort"] = rows["when"].where(rows["new"]).groupby(rows["who"]).transform("min")
    return rows


ROWS = simulate()
WITH_ADULTS = simulate(overlooked=12)


def transitions(rows, **more):
    """Headers that say nothing, so that only the values can tell."""
    columns = {"a": rows["who"], "b": rows["when"], "c": rows["now"], "d": rows["later"], "e": rows["lives"] * 1}
    return pd.DataFrame(columns | more)


def sightings(rows, alive="ok", dead="x"):
    """The dead have one more row, with no size."""
    living = pd.DataFrame({"a": rows["who"], "b": rows["when"], "c": rows["now"], "e": alive})
    died = living[~rows["lives"] & (rows["when"] < YEARS[-1])]
    return pd.concat([living, died.assign(b=died["b"] + 1, c=np.nan, e=dead)])


def with_recruits_rows(rows, **more):
    """Each newcomer has a row with only a next size, a year before it was first measured."""
    first = rows[~rows["who"].duplicated() & (rows["when"] > YEARS[0])]
    arriving = first.assign(when=first["when"] - 1, later=first["now"], now=np.nan, lives=np.nan)
    both = pd.concat([rows[rows["when"] < YEARS[-1]].assign(new=False), arriving], ignore_index=True)
    return transitions(both, **{name: make(both) for name, make in more.items()})


def wide(rows):
    codes = sightings(rows, alive="", dead="7").merge(rows, how="left", left_on=["a", "b"], right_on=["who", "when"])
    codes.loc[codes["new"].eq(True), "e"] = "3"
    table = codes.pivot(index="a", columns="b", values=["c", "e"])
    table.columns = [f"{'q' if name == 'c' else 'notes'}_{year}" for name, year in table.columns]
    return table.reset_index()


def padded(rows):
    """Every individual has a row in every year, with a size of 0 before its birth and after its death."""
    grid = rows.pivot(index="who", columns="when", values="now").fillna(0)
    return grid.stack().rename("height").reset_index()


def dated(rows):
    days = np.random.default_rng(0).integers(0, 80, len(rows))
    return (pd.to_datetime(rows["b"].astype(str) + "-11-20") + pd.to_timedelta(days, "D")).dt.strftime("%d/%m/%Y")


def in_plots(table):
    """Tags are used again in each plot."""
    return table.assign(a=table["a"] // 3, f=table["a"].mod(3).map({0: "east", 1: "north", 2: "west"}))


@pytest.fixture
def draft(tmp_path):
    def read(table):
        table.sample(frac=1, random_state=0).to_csv(tmp_path / "census.csv", index=False)
        (tmp_path / "draft.yaml").write_text(draft_analysis([tmp_path / "census.csv"], tmp_path), encoding="utf-8")
        plan = load_plan(tmp_path / "draft.yaml")
        return plan.analysis, read_planned_census(plan).transitions

    return read


def assert_counts(found, rows, last_year):
    rows_with_fates = rows[rows["when"] <= last_year]
    assert (found["survival"] == 0).sum() == (~rows_with_fates["lives"]).sum()
    assert (found["survival"] == 1).sum() == rows_with_fates["lives"].sum()
    assert sorted(found.loc[found["recruit"], "size_next"]) == sorted(rows.loc[rows["new"], "now"])
    grown = found.loc[found["survival"] == 1].dropna(subset=["size", "size_next"])
    assert set(zip(grown["size"], grown["size_next"], strict=True)) <= set(zip(rows["now"], rows["later"], strict=True))


# Each row has the fate up to the next census, so the last year has deaths too.
LOOKING_FORWARD = {
    "newcomers with a size": lambda rows: transitions(rows),
    "1 for dead": lambda rows: transitions(rows, e=1 - rows["lives"]),
    "1 and 2 for fates": lambda rows: transitions(rows, e=2 - rows["lives"]),
    "fates in another language": lambda rows: transitions(rows, e=np.where(rows["lives"], "elossa", "kuollut")),
    "no fates": lambda rows: transitions(rows).drop(columns="e"),
    "a next size of 0 for the dead": lambda rows: transitions(rows, d=rows["later"].fillna(0)),
    "`dead` in place of a size": lambda rows: transitions(rows, d=rows["later"].astype(object).fillna("dead")),
    "a fate but no next size": lambda rows: transitions(rows).drop(columns="d"),
    "the size a year before too": lambda rows: transitions(rows, z=rows.groupby("who")["now"].shift()),
    "tags within plots": lambda rows: in_plots(transitions(rows)),
    "a row number called id": lambda rows: transitions(rows, id=range(len(rows))),
    "columns that are no size": lambda rows: transitions(rows, x=rows["who"] * 0.37 % 9, rain=rows["when"] % 3 + 0.5),
}
MARKING_RECRUITS = {
    "a flag": lambda rows: transitions(rows, f=rows["new"] * 1),
    "a code": lambda rows: transitions(rows, f=np.where(rows["new"], "taimi", "aikuinen")),
    "a birth year": lambda rows: transitions(rows, f=rows["cohort"]),
    "an age": lambda rows: transitions(rows, age=rows["when"] - rows["cohort"]),
    "a flag called recruit": lambda rows: transitions(rows, recruit=rows["new"] * 1),
    "a seedling for two years": lambda rows: transitions(rows, seedling=(rows["when"] - rows["cohort"] < 2) * 1),
    "a flag, and no next size": lambda rows: transitions(rows, f=rows["new"] * 1).drop(columns="d"),
}
# The last census starts no transitions.
ENDING_AT_THE_LAST_CENSUS = {
    "sightings": (ROWS, sightings),
    "sightings of the living alone": (ROWS, lambda rows: sightings(rows).dropna().drop(columns="e")),
    "dates": (ROWS, lambda rows: sightings(rows).assign(b=dated)),
    "the size a year before": (ROWS, lambda rows: transitions(rows, d=rows.groupby("who")["now"].shift(), e=None)),
    "sizes of 0": (ROWS, padded),
    "the dead are measured": (ROWS, lambda rows: sightings(rows, "alive", "dead").fillna({"c": 20.5})),
    "the dead are measured, and a code marks them": (ROWS, lambda rows: sightings(rows, "a", "k").fillna({"c": 20.5})),
    "a wide sheet with note codes": (WITH_ADULTS, wide),
    "rows for recruits": (ROWS, with_recruits_rows),
    "flagged rows for recruits": (WITH_ADULTS, lambda rows: with_recruits_rows(rows, f=lambda both: both["new"] * 1)),
}


@pytest.mark.parametrize("way", LOOKING_FORWARD)
def test_fates_and_next_sizes_are_told_by_their_values(draft, way):
    assert_counts(draft(LOOKING_FORWARD[way](ROWS))[1], ROWS, YEARS[-1])


@pytest.mark.parametrize("way", MARKING_RECRUITS)
def test_marked_recruits_are_told_from_overlooked_adults(draft, way):
    assert_counts(draft(MARKING_RECRUITS[way](WITH_ADULTS))[1], WITH_ADULTS, YEARS[-1])


@pytest.mark.parametrize("way", ENDING_AT_THE_LAST_CENSUS)
def test_sightings_and_rows_for_recruits(draft, way):
    rows, write = ENDING_AT_THE_LAST_CENSUS[way]
    assert_counts(draft(write(rows))[1], rows, YEARS[-2])


@pytest.mark.parametrize("write", [transitions, sightings])
def test_the_step_comes_from_the_years(draft, write):
    table = write(ROWS)
    analysis, found = draft(table.assign(b=1990 + 3 * (table["b"] - YEARS[0])))
    assert (analysis.census.step, found["recruit"].sum()) == (3, ROWS["new"].sum())


def test_a_year_whose_outcome_is_not_known_yet_has_no_parents(draft):
    waiting = transitions(ROWS[ROWS["when"] == YEARS[-1]], d=np.nan, e=np.nan)
    found = draft(pd.concat([with_recruits_rows(ROWS), waiting]))[1]
    assert found["year"].max() == YEARS[-2]


def test_those_that_return_from_dormancy_are_not_recruits(draft):
    table = with_recruits_rows(ROWS)
    dormant = ROWS.loc[(ROWS["when"] == 2013) & ROWS["lives"] & ~ROWS["new"], "who"][:20]
    table.loc[table["a"].isin(dormant) & (table["b"] == 2012), "d"] = np.nan
    table.loc[table["a"].isin(dormant) & (table["b"] == 2013), "c"] = np.nan
    assert_counts(draft(table)[1], ROWS, YEARS[-2])


def test_the_lost_are_dead_where_few_deaths_are_recorded(draft):
    table = sightings(ROWS, dead="dead").rename(columns={"e": "status"})
    analysis, found = draft(table[table["c"].notna() | (table["a"] % 10 == 0)])
    assert analysis.census.lost == "dead"
    assert_counts(found, ROWS, YEARS[-2])


def test_each_common_species_gets_a_model(draft):
    names = np.select([ROWS["who"] < 3, ROWS["who"] % 2 == 0], ["Poa rara", "Poa alpina"], "Festuca rubra")
    analysis, found = draft(transitions(ROWS, f=names))
    assert analysis.by == ("species",)
    assert found["species"].value_counts().index.sort_values().tolist() == ["Festuca rubra", "Poa alpina"]


def test_litters_on_the_mothers_row(draft):
    young = (10 + 0.3 * ROWS["now"]).round(2).where(ROWS["lives"] & (ROWS["who"] % 3 == 0))
    twins = young.where(ROWS["who"] % 2 == 0) - 1
    columns = {"mass": ROWS["now"], "mass_next": ROWS["later"], "cub_mass_1": young, "cub_mass_2": twins}
    analysis, found = draft(pd.DataFrame(columns))
    assert analysis.life_cycle == "post-breeding"
    assert "parent_size" in analysis.rates["recruit_size"].fit
    assert found["recruit"].sum() == young.count() + twins.count()


def test_breeding_that_only_survivors_have_comes_after_survival(draft):
    analysis, _ = draft(transitions(ROWS, eggs=(ROWS["who"] % 5).where(ROWS["lives"])))
    assert analysis.life_cycle == "post-breeding"


def test_an_empty_count_of_seeds_is_none(draft):
    seeds = (ROWS["who"] % 5).where(ROWS["now"] > 20)
    found = draft(transitions(ROWS, seeds=seeds))[1]
    assert found.loc[~found["recruit"], "seeds"].mean() == pytest.approx(seeds.sum() / len(seeds))


def test_a_site_that_was_given_up_is_the_plot_and_its_individuals_did_not_die(draft):
    table = sightings(ROWS).dropna().assign(e=lambda rows: np.where(rows["a"] % 2, "ranta", "kallio"))
    found = draft(table[(table["e"] == "ranta") | (table["b"] <= 2013)])[1]
    followed = ROWS["when"] < np.where(ROWS["who"] % 2, 2015, 2013)
    assert (found["survival"] == 0).sum() == (followed & ~ROWS["lives"]).sum()


STAGES = np.where(ROWS["new"], "Young", np.where(ROWS["who"] % 3 + ROWS["when"] % 2 > 1, "Large", "Small"))
OFFERS = {
    "age": lambda: transitions(ROWS, age=(ROWS["when"] - ROWS["cohort"]).fillna(ROWS["when"] - 2008) + 1),
    "age from births": lambda: sightings(ROWS).assign(born=lambda rows: 2010 + rows["a"] // 1000 + (rows["a"] > 999)),
    "stages": lambda: transitions(ROWS, stage=STAGES).drop(columns="d"),
    "stages in transitions": lambda: with_recruits_rows(
        ROWS,
        stage=lambda rows: pd.Series(np.where(rows["now"] < 20, "Young", "Old")).where(rows["now"].notna()),
        stage_next=lambda rows: np.select([rows["later"] < 20, rows["later"] >= 20], ["Young", "Old"], "dead"),
    ),
}


@pytest.mark.parametrize("offer", OFFERS)
def test_ages_and_stages_are_offered_in_lines_that_run(tmp_path, offer):
    OFFERS[offer]().to_csv(tmp_path / "census.csv", index=False)
    text = draft_analysis([tmp_path / "census.csv"], tmp_path).replace("census.csv", f"{tmp_path}/census.csv")
    name = offer.split()[0]
    settings = yaml.safe_load(re.sub(rf"(?m)^( *)# (.*  # \[{name}\])$", r"\1\2", text))
    assert name in settings
    summary = analyse(**settings, bootstrap={"replicates": 0}).summary.set_index("quantity")
    # A quarter die, and 35 join about 145.
    assert summary.loc["lambda", "estimate"] == pytest.approx(0.99, abs=0.03)


def test_an_offsprings_row_may_hold_its_parents_size(draft):
    table = with_recruits_rows(ROWS, origin=lambda rows: np.where(rows["new"] & (rows["who"] % 2), "clonal", ""))
    table.loc[table["origin"] == "clonal", "c"] = 30.0
    table = table.rename(columns={"c": "size", "d": "size_next", "e": "surv"}).drop(columns=["a", "b"])
    assert_counts(draft(table)[1], ROWS, YEARS[-2])


def test_a_year_with_no_first_sizes_is_not_one_of_recruits(draft):
    table = with_recruits_rows(ROWS).rename(columns={"c": "size_t0", "d": "size_t1", "e": "surv_t1"})
    found = draft(table.assign(size_t0=table["size_t0"].where(table["b"] > YEARS[0])))[1]
    later = ROWS[ROWS["when"].between(YEARS[1], YEARS[-2])]
    assert (found["survival"] == 0).sum() == (~later["lives"]).sum()
    assert found["recruit"].sum() == 3 * 35


def test_a_plant_whose_stems_all_flower_is_not_gone(draft):
    stems = (ROWS["now"] // 6).clip(lower=1)
    flowering = stems.where((ROWS["who"] + ROWS["when"]) % 3 == 0, 0)
    columns = {"tag": ROWS["who"], "year": ROWS["when"], "stems": stems - flowering, "infl": flowering}
    found = draft(pd.DataFrame(columns))[1]
    assert found["size"].sum() == stems[ROWS["when"] < YEARS[-1]].sum()


def test_of_two_sizes_the_one_that_the_next_size_repeats_is_taken(draft):
    columns = {"size": (ROWS["now"] - 20) / 5, "sizeNext": ROWS["later"], "size_raw": ROWS["now"]}
    assert_counts(draft(transitions(ROWS, **columns).drop(columns=["c", "d"]))[1], ROWS, YEARS[-1])


def test_animals_that_were_seen_but_not_weighed_keep_their_fates_and_are_no_recruits(draft):
    weighed = np.random.default_rng(2).random(len(ROWS)) < 0.6
    mass = ROWS["now"].where(weighed)
    table = transitions(ROWS, c=mass, d=mass.groupby(ROWS["who"]).shift(-1), age=ROWS["when"] - ROWS["cohort"])
    _, found = draft(table.rename(columns={"c": "mass", "d": "mass_next", "e": "surv"}))
    assert (found["survival"] == 0).sum() == (~ROWS["lives"]).sum()
    assert found["recruit"].sum() == ROWS["new"].sum()


def test_of_two_censuses_a_year_one_is_kept_and_the_untagged_young_wait_for_their_tags(draft):
    autumn = sightings(ROWS).assign(month=9)
    spring = sightings(ROWS[ROWS["when"] > YEARS[0]]).dropna().assign(month=6, c=lambda rows: rows["c"] - 1)
    fry = autumn.dropna()[::8].assign(a=np.nan, c=3.0)
    analysis, found = draft(pd.concat([autumn, spring, fry]).rename(columns={"a": "mark", "b": "year", "c": "length"}))
    assert analysis.census.columns["id"] == "mark"
    assert_counts(found, ROWS, YEARS[-2])


def test_a_row_that_was_entered_twice_does_not_spoil_the_reading(tmp_path):
    table = sightings(ROWS).dropna().drop(columns="e").assign(seedling=0).reset_index(drop=True)
    table.loc[table.index[table["a"] >= 1000][:3], "seedling"] = 1  # a flag that was soon given up
    pd.concat([table, table[:2]]).to_csv(tmp_path / "census.csv", index=False)
    assert "recruit" not in yaml.safe_load(draft_analysis([tmp_path / "census.csv"], tmp_path))["census"]["columns"]


def test_the_first_census_of_a_plot_that_was_added_is_not_one_of_recruits(draft):
    old = with_recruits_rows(ROWS).assign(plot="old")
    added = old[old["b"] >= 2012].assign(plot="added", a=old["a"] + 10_000)
    first = added[(added["b"] == 2012) & added["c"].notna()]
    _, found = draft(pd.concat([old, added, first.assign(b=2011, d=first["c"], c=np.nan, e=np.nan)]))
    assert found["recruit"].sum() == old["c"].isna().sum() + added["c"].isna().sum()


def test_a_monocarp_that_died_unflowered_stays_in_the_fit_of_survival(draft):
    flowered = ~ROWS["lives"] & (ROWS["now"] > 26)
    fates = (ROWS["lives"] * 1).mask(flowered)
    table = transitions(ROWS, e=fates, flowering=(flowered * 1).where(fates != 0)).rename(columns={"e": "surv"})
    analysis, found = draft(table)
    assert analysis.life_cycle == "monocarpic"
    assert (found.loc[found["flowering"] == 0, "survival"] == 0).sum() == (fates == 0).sum()


def test_steps_are_alike_and_span_no_census(draft):
    biennial = sightings(simulate(seed=2)).query("b % 2 == 1").assign(plot="far", a=lambda rows: rows["a"] + 10_000)
    more = biennial.assign(plot="farther", a=biennial["a"] + 10_000)
    both = pd.concat([sightings(ROWS).query("b < 2013").assign(plot="near"), biennial, more])
    assert draft(both)[0].census.step == 1
    rows = transitions(ROWS).rename(columns={"b": "starting_year"})
    _, found = draft(rows.assign(ending_year=rows["starting_year"] + np.where(rows["a"] % 4 == 0, 3, 1)))
    assert (found["id"].astype(int) % 4 != 0).all()


def test_a_host_that_was_given_up_is_the_plot_of_a_wide_sheet(draft):
    table = wide(ROWS).assign(host=lambda rows: np.where(rows["a"] % 2, "oak", "lime"))
    table.loc[table["host"] == "oak", ["q_2015", "notes_2015"]] = None
    assert draft(table)[0].census.columns["plot"] == "host"


def test_a_flag_on_most_newcomers_marks_recruits_even_if_they_are_hardly_smaller(draft):
    rows = simulate(overlooked=12)
    grown = rows["now"].where(~rows["new"], rows["now"] + 12)
    rows["later"] = rows["later"].where(rows["when"] == YEARS[-1], grown.groupby(rows["who"]).shift(-1))
    found = draft(transitions(rows.assign(now=grown), f=rows["new"] * 1))[1]
    assert found["recruit"].sum() == rows["new"].sum()


def test_a_word_among_the_seeds_is_an_unknown_count_and_an_empty_cell_is_none(draft):
    seeds = np.resize(["", "0", "3", "7", "", "2"] * 10 + [">10"], len(ROWS))
    found = draft(transitions(ROWS, seeds=seeds))[1].query("not recruit")
    assert found["seeds"].isna().sum() == (seeds == ">10").sum()
    assert (found["seeds"] == 0).sum() == np.isin(seeds, ["", "0"]).sum()
