"""Warnings about recruits, groups, steps and fates: each is given where it is due, and its remedy clears it."""

import numpy as np
import pandas as pd
import pytest
from audits import AS_LONG, LONG, NA, NEW, ROWS, SEEDLING, SIZED, TRUTH, audited, codes, mended, read
from field_census import followed
from models import run
from remedies import pasted

from ipmfit.messages import InputError


@pytest.mark.parametrize("unsearched", ["year in [2002, 2004]", "plot == 1", "year == 2003 and plot == 0"])
def test_recruits_that_were_not_searched_for(unsearched):
    skipped = ROWS.eval(unsearched)
    rows = ROWS[~(skipped & NEW)]
    census = mended("missing-recruits", rows)
    assert (~census.transitions["recruits_counted"]).sum() == (skipped & ~NEW).sum()
    assert not census.notices
    assert mended("missing-recruits", rows, choice=1).transitions["recruits_counted"].all()


def test_the_change_at_stake_allows_for_recruits_being_small(tmp_path):
    rows = BREEDING[~(NEW & ROWS["year"].isin([2002, 2004]))]
    notice = codes(read(rows))["missing-recruits"]
    before, after = run(tmp_path / "before", rows), run(tmp_path / "after", rows, **pasted({}, notice.remedy))
    change = after.quantity("lambda")["estimate"] - before.quantity("lambda")["estimate"]
    assert notice.effect == pytest.approx(change, rel=0.2)


def test_no_recruits_is_no_surprise_where_poor_years_are_known():
    few = NEW & (ROWS["year"] == 2001) & (ROWS["id"] % 40 > 0)
    assert "missing-recruits" not in codes(read(ROWS[~few & ~(NEW & (ROWS["year"] == 2005))]))


def test_recruits_of_an_incomplete_search_are_left_out_and_listed():
    census = read(LONG, layout="long", columns={"recruits_counted": "year != 2002"})
    left_out = NEW & (TRUTH["year"] == 2002)
    assert census.transitions["recruit"].sum() == (NEW & ~left_out).sum()
    assert census.problems["code"].value_counts().to_dict() == {"recruits-left-out": left_out.sum()}


def two_kinds(header, first, second, survival=0.7):
    other = followed(seed=1, survival=survival).assign(id=lambda rows: rows["id"] + 10_000)
    return pd.concat([ROWS.assign(**{header: first}), other[ROWS.columns].assign(**{header: second})])


@pytest.mark.parametrize(
    "kinds",
    [("Sp. code", "AGPE", "POSY"), ("name", "Poa alsodes", "Elymus villosus"), ("group", "A", "B", 0.3)],
    ids=["header", "names", "growth"],
)
@pytest.mark.parametrize("choice", [0, 1])
def test_pooled_populations(kinds, choice):
    mended("pooled-populations", two_kinds(*kinds), choice)


@pytest.mark.parametrize(
    "kinds",
    [("habitat", "Open forest", "Lower slope"), ("host", "Quercus alba", "Acer rubrum")],
    ids=lambda one: one[0],
)
def test_groups_that_can_share_a_model(kinds):
    rows = two_kinds(*kinds)
    by_id = rows.groupby("id")["year"]
    assert not read(rows.assign(cohort=by_id.transform("min"), last_seen=by_id.transform("max"))).notices


def test_censuses_that_are_five_years_apart():
    rows = ROWS.assign(year=2000 + 5 * (ROWS["year"] - 2000))
    assert mended("census-gap", rows).head_count.query("year < 2025")["checked"].all()
    assert "came 5 years later" in codes(read(ROWS.query("year == 2001").assign(end=2006)))["census-gap"].finding


def test_rows_whose_span_differs_from_plot_to_plot():
    rows = ROWS.assign(year_next=ROWS["year"] + 1 + 2 * ROWS["plot"])
    assert set(mended("census-gap", rows).transitions["plot"]) == {"0"}
    dated = rows.assign(start_date=[f"{year:.0f}-06-15" for year in rows["year"]], year=None, year_next=None)
    dated["end_date"] = [f"{year:.0f}-06-20" for year in rows["year_next"]]
    assert "from 1 to 3," in codes(read(dated, columns={"year": "start_date"}))["census-gap"].finding


def test_a_step_that_spans_other_censuses():
    assert mended("census-gap", LONG, census={"layout": "long", "step": 2}).transitions["recruit"].sum() == NEW.sum()


def test_one_step_that_is_longer_than_the_rest():
    rows = ROWS.assign(year=ROWS["year"] + (ROWS["year"] > 2002))
    assert 2002 not in set(mended("census-gap", rows).transitions["year"])
    assert not read(ROWS, where="year != 2003").notices


def spoilt(rows, where, **values):
    rows = rows.copy()
    rows.loc[rows.query(where).index[:3], list(values)] = list(values.values())
    return rows


BREEDING = ROWS.assign(flowering=(ROWS["size"] > 4).astype(float).where(~NEW), seeds=(ROWS["size"] > 4) * 3.0)
STATUS = LONG.assign(status=LONG["alive"].map({1: "ok", 0: "dead"})).drop(columns="alive")


@pytest.mark.parametrize(
    ("code", "rows", "census", "choices"),
    [
        ("size-without-fate", spoilt(ROWS, "survival == 1", survival=NA), {}, 1),
        ("size-without-fate", spoilt(LONG, "alive == 1", alive=NA), AS_LONG, 1),
        ("unknown-fate", spoilt(ROWS, "survival == 0", survival=NA), {}, 1),
        ("recruit-with-fate", spoilt(ROWS, "survival == 1", size=NA), {}, 1),
        ("recruit-with-size", SIZED.assign(recruit=SEEDLING), {}, 1),
        ("incomplete-flowering", BREEDING.replace({"flowering": {0: NA}}), {}, 1),
        ("incomplete-flowering", BREEDING.assign(flowering=BREEDING["flowering"].where(ROWS["survival"] == 1)), {}, 2),
        ("incomplete-seeds", spoilt(BREEDING, "flowering == 1", seeds=NA), {}, 2),
        ("incomplete-seeds", BREEDING.drop(columns="flowering").replace({"seeds": {0: NA}}), {}, 2),
        ("monocarp-survived", BREEDING, {}, 1),
        ("dead-with-size", spoilt(ROWS, "survival == 0", size_next=3), {}, 1),
        ("dead-with-size", spoilt(LONG, "alive == 0", size=3), AS_LONG, 1),
        ("size-scales", ROWS.assign(size=np.exp(ROWS["size"])), {}, 1),
        ("repeated-id", ROWS.assign(id=ROWS["id"] // 2), {}, 1),
        ("missing-code", spoilt(ROWS, "survival == 0", size_next=-999), {"missing": ["x"]}, 1),
        ("filter-unknown", ROWS, {"where": "size > 0"}, 1),
        ("labels-as-numbers", ROWS.assign(sub=np.where(ROWS["plot"], "1.1", "1.10")), {"columns": {"sub": "sub"}}, 1),
        ("zero-size", LONG.drop(columns="alive").fillna(0), AS_LONG, 1),
        ("unused-column", STATUS, AS_LONG, 1),
        ("plot-not-mapped", LONG.query("plot == 0 or year < 2004").rename(columns={"plot": "site"}), AS_LONG, 1),
        (
            "assumed-fate",
            spoilt(STATUS, "status == 'dead'", status="Not found"),
            AS_LONG | {"columns": {"alive": 'status != "dead"'}},
            1,
        ),
        (
            "assumed-fate",
            spoilt(STATUS, "status == 'dead'", status=None),
            AS_LONG | {"columns": {"alive": 'not contains(status, "dead")'}},
            1,
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_line_of_yaml_clears_its_warning(code, rows, census, choices):
    more = {"life_cycle": "monocarpic"} if code == "monocarp-survived" else {}
    for choice in range(choices):
        assert mended(code, rows, choice, census=census, **more).transitions["recruit"].any()


@pytest.mark.parametrize(
    ("rows", "census"),
    [
        (spoilt(LONG, "alive == 1", year=NA), AS_LONG | {"where": "id > 0"}),
        (LONG.assign(id=LONG["id"] // 2).rename(columns={"plot": "my plot"}), AS_LONG),
        (spoilt(ROWS.astype({"size": object}), "survival == 0", size="eaten"), {}),
        (ROWS.assign(year=2000 + 5 * (ROWS["year"] - 2000)), {"newborns": "first-sighting"}),
        (pd.concat([LONG, LONG[:2]]), AS_LONG),
    ],
    ids=["no-year", "repeated-sighting", "text-in-numbers", "newborns", "entered twice"],
)
def test_the_line_that_a_stop_gives_lets_the_census_be_read(rows, census):
    with pytest.raises(InputError) as stop:
        read(rows, **census)
    assert audited(rows, pasted({"census": census}, str(stop.value))).transitions["recruit"].any()


def test_a_first_census_that_is_entered_as_newcomers():
    founders = SIZED.query("plot == 0 and year == 2003")
    founders = founders.assign(year=2002, size_next=founders["size"], size=NA, survival=NA)
    rows = pd.concat([ROWS.query("plot == 1 or year >= 2003"), founders])
    assert f"{len(founders)} recruits after 2002 in plot 0" in codes(read(rows))["head-count"].finding
    assert (
        mended("head-count", rows).transitions["recruit"].sum() == (NEW & ROWS.eval("plot == 1 or year >= 2003")).sum()
    )


def test_newborns_that_no_second_year_bears_out():
    rows = SIZED.assign(seedling=SEEDLING).query("year == 2003").drop(columns="year")
    assert mended("unchecked-recruits", rows, census={"newborns": "seedling"}).transitions["recruit"].any()


def test_unknown_fates_are_as_grave_as_they_are_many():
    deaths = ROWS.index[ROWS["survival"] == 0]
    few, many = (ROWS.assign(survival=ROWS["survival"].drop(deaths[:count])) for count in (1, 100))
    assert codes(read(few))["unknown-fate"].effect < 0.002
    assert codes(read(many))["unknown-fate"].effect == pytest.approx(100 / len(SIZED), rel=0.4)


def test_a_cohort_whose_only_recruits_are_slips():
    rows = ROWS[ROWS["id"].isin(ROWS.loc[~NEW & (ROWS["year"] == 2001), "id"]) | ROWS.index.isin(NEW.index[NEW][:2])]
    assert "only 2 recruits" in codes(read(rows))["missing-recruits"].finding
    mended("missing-recruits", rows)


def forest(newcomers):
    """Two censuses of trees that grow little, and are tagged from a diameter of 3."""
    random = np.random.default_rng(3)
    size = 3 + random.exponential(8, 2000)
    lives = random.random(2000) < 0.9
    trees = pd.DataFrame(
        {"size": size, "size_next": np.where(lives, size + random.random(2000), NA), "survival": lives}
    )
    return pd.concat([trees, pd.DataFrame({"size_next": newcomers})])


def test_a_forest_whose_census_took_in_smaller_trees_or_more_ground():
    ingrowth = np.linspace(3, 3.9, 200)
    assert not codes(read(forest(ingrowth)))
    mended("unchecked-recruits", forest(np.append(ingrowth, np.linspace(1, 2.9, 600))))
    more_ground = np.concatenate([ingrowth, np.linspace(3, 8, 300), np.linspace(9, 14, 50)])
    assert "as large as adults" in codes(read(forest(more_ground)))["head-count"].finding


def test_a_longer_id_is_offered_only_if_it_parts_the_repeats():
    assert "id: [" not in codes(read(pd.concat([ROWS, ROWS[:3]])))["repeated-id"].remedy


def test_a_size_of_zero_is_no_doubt_where_the_fate_is_given():
    rows = SIZED.drop(columns="size_next").assign(size=(SIZED["size"] - 3).clip(lower=0))
    assert "zero-size" not in codes(read(rows, layout="long", columns={"survival": "survival"}))


def test_correct_models_draw_no_false_warning():
    survivors_only = BREEDING.assign(flowering=BREEDING["flowering"].where(ROWS["survival"] == 1))
    paths = [{"kind": "reproduction", "rate": "survival * flowering * establishment", "size": "recruit_size"}]
    assert not audited(survivors_only, {"life_cycle": paths}).notices
    monocarps = BREEDING.query("year == 2001").assign(size_next=ROWS["size_next"].mask(BREEDING["flowering"] == 1))
    assert not audited(monocarps, {"life_cycle": "monocarpic"}).notices


@pytest.mark.parametrize("adults", [0, 30])
def test_a_cohort_of_seedlings_is_no_change_of_unit(adults):
    random = np.random.default_rng(0)
    size = np.r_[random.normal(3, 0.3, 200), random.normal(5.4, 0.4, 400 + adults)]
    rows = pd.DataFrame({"year": np.repeat([2002, 2001, 2003, 2002], [200, 200, 200, adults]), "size": size})
    rows = rows.assign(size_next=random.normal(3.9 + 0.28 * size, 0.2), survival=1)
    assert "size-units" not in codes(read(rows))


def test_the_last_census_awaits_its_fates_and_no_remedy_kills_it():
    last = ROWS.query("year == 2005 and size_next.notna()")
    rows = pd.concat([ROWS, last.assign(year=2006, size=last["size_next"], size_next=NA, survival=NA)])
    assert "unknown-fate" not in codes(read(rows))
    transitions = mended("unknown-fate", rows.assign(survival=rows["survival"].replace(0, NA))).transitions
    assert (transitions["survival"] == 0).sum() == (ROWS["survival"] == 0).sum()


def test_the_line_for_sampled_seeds_leaves_out_years_with_no_search_for_recruits():
    rows = spoilt(BREEDING, "flowering == 1", seeds=NA)
    rows = rows[~(NEW & (rows["year"] == 2005))].assign(recruits_counted=lambda kept: kept["year"] < 2005)
    assert "missing-recruits" not in codes(mended("incomplete-seeds", rows, 1))
