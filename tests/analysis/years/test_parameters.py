import numpy as np
import pandas as pd
import pytest
from models import census, solved

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.analysis.years.parameters import parameters_by_year
from ipmfit.analysis.years.records import at_start
from ipmfit.analysis.years.series import Year, recruitment_notices, thin_year_notices
from ipmfit.rates.values import mean_value

SURVIVAL = {"survival": {"fit": "survival ~ size + C(year)"}}
REPRODUCTION = {name: {"fit": f"{name} ~ size + C(year)"} for name in ("flowering", "seeds")}


def uneven(crop=0.1):
    """Three years with different numbers of plants. In the second, few of them flower, but recruits still come."""
    frame = pd.concat([census(n, n, [year]) for n, year in [(900, 1.0), (500, 2.0), (300, 3.0)]], ignore_index=True)
    failed = (frame["year"] == 2) & (frame["flowering"] == 1) & (np.random.default_rng(0).random(len(frame)) >= crop)
    frame.loc[failed, ["flowering", "seeds"]] = 0, np.nan
    return frame


def yearly(frame, rates):
    own = solved(frame, rates=rates)
    pooled = Member(own.model, own.fit.estimate[None], own.study.space, 28)
    starts = {year: at_start(rows, pooled.space).interpolated(pooled.space) for year, rows in frame.groupby("year")}
    found = parameters_by_year(pooled, starts)
    return [Year(year, "all", pooled.taking(batch)) for year, batch in found.parameters.items()], found.pooled


def values(years, rate, size=4.0):
    return [mean_value(own.member.model, own.member.parameters, np.array([size]), rate).item() for own in years]


@pytest.mark.parametrize("rates", [SURVIVAL, REPRODUCTION, {"flowering": {"fit": "flowering ~ size + (1 | year)"}}])
def test_each_year_gives_its_own_recruits_whichever_rates_vary(rates):
    frame = uneven()
    for year in yearly(frame, rates)[0]:
        rows, own = frame[frame["year"] == year.year], year.member
        births = mean_value(
            own.model, own.parameters, rows["size"].dropna().to_numpy(), "flowering * seeds * establishment"
        )
        assert births.sum() == pytest.approx(rows["recruit"].sum(), rel=0.02)


def test_establishment_is_recruits_per_seed_of_the_year_where_seeds_have_year_effects():
    sums = (frame := uneven(crop=0.5)).groupby("year")[["recruit", "seeds"]].sum()
    expected = list(sums["recruit"] / sums["seeds"])
    assert values(yearly(frame, REPRODUCTION)[0], "establishment") == pytest.approx(expected, rel=0.03)


def test_year_without_seeds_keeps_the_establishment_of_all_years():
    frame = uneven(crop=0)
    years, pooled = yearly(frame, {"flowering": REPRODUCTION["flowering"]})
    assert values(years, "establishment")[1] == pytest.approx(frame["recruit"].sum() / frame["seeds"].sum())
    assert pooled == {"establishment": [2.0]}


def test_mean_of_the_census_is_that_of_the_year():
    frame = uneven()
    years, _ = yearly(frame, SURVIVAL | {"flowering": "mean(flowering)"})
    assert values(years, "flowering") == pytest.approx(list(frame.groupby("year")["flowering"].mean()))


def test_other_ratio_that_misses_the_recruits_is_warned_of():
    frame = uneven()
    years, _ = yearly(frame, SURVIVAL | {"establishment": "sum(recruit == 1) / sum(seeds)"})
    (notice,) = recruitment_notices(years, years[0].member.space, frame)
    assert notice.code == "yearly-recruitment"
    assert "for 2 they give" in notice.finding


def test_year_with_few_individuals_is_warned_of():
    frame = pd.concat([census(600, years=[1.0, 2.0]), census(30, years=[3.0])], ignore_index=True)
    (notice,) = thin_year_notices(yearly(frame, SURVIVAL)[0], frame)
    assert "(30 in 3)" in notice.finding
