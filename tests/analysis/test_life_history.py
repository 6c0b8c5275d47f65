import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from life_cycles import BANDED, BANK_AND_CLONES, LIFE_CYCLES, MONOCARPIC, WIDE, agrees, cohort, demography, normal
from models import TUTORIAL, ageless
from scipy.special import ndtr

from ipmfit.analysis.growth import growth_quantities, lifetime_notices, structure_notices
from ipmfit.analysis.life_history.ages import life_table
from ipmfit.analysis.life_history.passage import passage_targets
from ipmfit.analysis.life_history.tables import (
    life_history_by_size,
    newborn_quantities,
    passage_tables,
)
from ipmfit.analysis.luck.tables import variance_quantities


def quantities(own):
    with np.errstate(all="ignore"):
        return {name: values[0] for name, values in (growth_quantities(own) | newborn_quantities(own)).items()}


def codes(own):
    with np.errstate(all="ignore"):
        return {notice.code for notice in (*lifetime_notices(own), *structure_notices(own))}


@settings(max_examples=10)
@given(survival=st.floats(0.05, 0.98), offspring=st.floats(0.01, 3))
def test_rates_that_ignore_size_give_the_geometric_closed_forms(survival, offspring):
    found = quantities(demography(rates=ageless(survival, offspring)))
    none = 1 - offspring if offspring <= 1 else np.exp(-offspring)  # a constant up to 1 is a probability
    value, r0, childless = survival + offspring, offspring / (1 - survival), survival * none
    expected = {
        "R0": r0,
        "generation_time": np.log(r0) / np.log(value) if abs(value - 1) > 1e-6 else 1 / offspring,
        "damping_ratio": value / (0.65 * survival),  # growth forgets a size at the rate of its slope
        "elasticity_survival": survival / value,
        "life_expectancy": 1 / (1 - survival),
        "life_expectancy_variance": survival / (1 - survival) ** 2,
        "reproduction_probability": (1 - none) / (1 - childless),
        "age_at_first_reproduction": childless / (1 - childless),
    }
    assert found == pytest.approx(expected, rel=1e-3)


def test_generation_time_has_its_limit_where_the_population_is_stationary():
    assert quantities(demography(rates=ageless(0.8, 0.2)))["generation_time"] == pytest.approx(5, rel=1e-5)


@pytest.mark.parametrize("name", LIFE_CYCLES)
def test_a_newborns_life_agrees_with_simulated_individuals(name):
    own, count, target = demography(**LIFE_CYCLES[name]), 60_000, 5.0
    censuses, offspring = np.zeros(count), np.zeros(count)
    flowered, reached, sizes = np.full(count, np.nan), np.full(count, np.nan), []
    for age, who, alive, happened in cohort(own, count):
        censuses[who] += 1
        offspring[who] += np.bincount(happened.parents, minlength=len(who))
        bred = happened.outcomes.get("flowering", 0) * (happened.outcomes["survival"] if name == "monocarpic" else 1)
        flowered[who[(bred == 1) & np.isnan(flowered[who])]] = age
        reached[who[(alive.size >= target) & np.isnan(reached[who])]] = age
        sizes.append(alive.size[alive.stage == 0])
    found, table = quantities(own), life_table(own)
    assert agrees(found["life_expectancy"], censuses)
    assert agrees(found["life_expectancy_variance"], (censuses - censuses.mean()) ** 2)
    assert agrees(table["survivorship"][3], censuses > 3)
    assert agrees(table["mean_size"][3], sizes[3])
    assert agrees((table["survivorship"] * table["fertility"]).sum(), offspring)
    assert agrees(found["reproduction_probability"], ~np.isnan(flowered))
    assert agrees(found["age_at_first_reproduction"], flowered[~np.isnan(flowered)])
    luck = variance_quantities(own)
    assert agrees(luck["lifetime_offspring"], offspring)
    assert agrees(luck["lifetime_offspring_variance"], (offspring - offspring.mean()) ** 2)
    passage, times = passage_tables(own, [target])[0].estimates, reached[~np.isnan(reached)]
    assert agrees(passage["probability"], ~np.isnan(reached))
    assert agrees(passage["time"], times)
    assert agrees(passage["time_sd"] ** 2, (times - times.mean()) ** 2)


def test_a_monocarp_that_must_survive_to_flower_has_the_closed_form():
    rates = MONOCARPIC["rates"] | {"survival": 0.7, "flowering": 0.2}
    found = quantities(demography(**MONOCARPIC | {"rates": rates}))
    assert found["reproduction_probability"] == pytest.approx(0.14 / 0.44, rel=1e-5)
    assert found["age_at_first_reproduction"] == pytest.approx(0.56 / 0.44, rel=1e-5)


@pytest.mark.parametrize("name", LIFE_CYCLES)
def test_the_life_table_solves_the_euler_lotka_equation(name):
    own = demography(**LIFE_CYCLES[name])
    table, value = life_table(own), own.kernel.dominant.value[0]
    assert (table["survivorship"] * table["fertility"] / value ** (table["age"] + 1)).sum() == pytest.approx(
        1, abs=0.01
    )


@pytest.mark.parametrize("name", LIFE_CYCLES)
def test_r0_and_the_damping_ratio_are_those_of_the_plain_matrices(name):
    own = demography(**LIFE_CYCLES[name])
    p, f = own.kernel.survival.entries[0], own.kernel.reproduction.entries[0]
    moduli, found = np.sort(np.abs(np.linalg.eigvals(p + f))), quantities(own)
    assert found["R0"] == pytest.approx(
        np.abs(np.linalg.eigvals(f @ np.linalg.inv(np.eye(len(p)) - p))).max(), rel=1e-7
    )
    assert found["damping_ratio"] == pytest.approx(moduli[-1] / moduli[-2], rel=1e-7)


def test_a_banded_kernel_gives_what_a_dense_one_does():
    dense, banded = demography(**BANK_AND_CLONES), demography(**BANK_AND_CLONES, mesh=BANDED)
    assert quantities(banded) == pytest.approx(quantities(dense), rel=1e-3)
    for name, values in passage_tables(dense, [3.3, 6])[0].estimates.items():
        assert passage_tables(banded, [3.3, 6])[0].estimates[name] == pytest.approx(values, rel=2e-3)


@pytest.mark.parametrize("unit", [1e-3, 1e4])
def test_the_unit_of_size_does_not_matter(unit):
    rates = {
        name: rate.replace("size", f"(size / {unit})") if isinstance(rate, str) else rate
        for name, rate in TUTORIAL.items()
    }
    rates |= {
        "growth": normal(f"{1.9 * unit} + 0.65 * size", 0.9 * unit),
        "recruit_size": normal(2.2 * unit, 0.7 * unit),
    }
    scaled, plain = demography(rates=rates, mesh={"bounds": [0, 14 * unit]}), demography(rates=TUTORIAL)
    assert quantities(scaled) == pytest.approx(quantities(plain), rel=1e-5)
    assert passage_targets((), scaled.space)[0] == pytest.approx(unit * np.array([3.5, 7, 10.5]), abs=0.51 * unit)


def test_sizes_drawn_anew_each_year_reach_a_target_after_a_geometric_wait():
    own = demography(rates=ageless(0.8, 0.3) | {"growth": normal(5, 1)})
    table, above = passage_tables(own, [6.0])[1], ndtr(-1)
    small, large = table[table["size"] < 5.9], table[table["size"] > 6.1]
    assert small["probability"].to_numpy() == pytest.approx(0.8 * above / (1 - 0.8 * (1 - above)), rel=1e-3)
    assert small["time"].to_numpy() == pytest.approx(1 / (1 - 0.8 * (1 - above)), rel=1e-3)
    assert large[["probability", "time"]].to_numpy() == pytest.approx(np.tile([1, 0], (len(large), 1)), abs=1e-9)


def test_a_target_beyond_the_bounds_is_left_out_with_a_warning():
    targets, notices = passage_targets([3, 99], demography(rates=TUTORIAL).space)
    assert (targets, [notice.code for notice in notices]) == ([3], ["reach-outside"])


def test_a_seed_lives_its_time_in_the_bank_and_then_a_seedlings_life():
    table = life_history_by_size(own := demography(**BANK_AND_CLONES))
    seedlings = own.kernel.flows[1].arrivals[0, :, 0]
    by_size, in_bank = table["life_expectancy"].iloc[:-1], table["life_expectancy"].iloc[-1]
    assert in_bank == pytest.approx((1 + 0.2 * seedlings @ by_size) / 0.5)


@pytest.mark.parametrize("space", [WIDE, WIDE | {"eviction": "none"}, BANDED])
def test_where_nobody_dies_lifetimes_are_endless_even_if_some_are_evicted(space):
    own = demography(rates=ageless(1, 0.1) | {"growth": normal("size + 0.5", 0.5)}, mesh=space)
    found = quantities(own)
    assert not np.isfinite([found[name] for name in ("life_expectancy", "R0", "generation_time")]).any()
    assert "immortal" in codes(own)


def test_where_nobody_breeds_there_is_no_generation():
    found = quantities(own := demography(rates=ageless(0.8, 0)))
    assert found["R0"] == 0
    assert np.isnan([found["generation_time"], found["life_expectancy"], found["age_at_first_reproduction"]]).all()
    assert codes(own) == {"no-reproduction"}


def test_a_strict_biennial_is_periodic():
    paths = [
        {"kind": "reproduction", "to": "seed", "rate": 5},
        {"kind": "survival", "from": "seed", "rate": 0.3, "size": "recruit_size"},
    ]
    found = quantities(own := demography(life_cycle=paths, rates={"recruit_size": TUTORIAL["recruit_size"]}))
    assert [found[name] for name in ("R0", "generation_time", "damping_ratio")] == pytest.approx([1.5, 2, 1], rel=1e-5)
    assert codes(own) == {"periodic"}


def test_two_parts_with_the_same_growth_rate_have_no_elasticities():
    paths = [
        {"kind": "survival", "rate": 0.8, "size": "growth"},
        {"kind": "survival", "from": "a", "to": "a", "rate": 0.5},
    ]
    paths += [{"kind": "reproduction", "from": "a", "to": "a", "rate": 0.3}]
    paths += [{"kind": "reproduction", "from": "a", "rate": 0.1, "size": "recruit_size"}]
    own = demography(life_cycle=paths, rates={name: TUTORIAL[name] for name in ("growth", "recruit_size")})
    assert np.isnan(quantities(own)["elasticity_survival"])
    assert codes(own) == {"reducible"}


def test_a_growth_rate_that_is_only_the_survival_of_a_dead_end_is_pointed_out():
    paths = [
        {"kind": "survival", "rate": 0.3, "size": "growth"},
        {"kind": "reproduction", "rate": 0.2, "size": "recruit_size"},
        {"kind": "survival", "to": "old", "rate": 0.1},
        {"kind": "survival", "from": "old", "to": "old", "rate": 0.99},
    ]
    own = demography(life_cycle=paths, rates={name: TUTORIAL[name] for name in ("growth", "recruit_size")})
    assert (own.kernel.dominant.value[0], quantities(own)["R0"]) == pytest.approx((0.99, 0.2 / 0.7), rel=1e-3)
    assert codes(own) == {"reducible"}


@pytest.mark.parametrize("name", LIFE_CYCLES)
def test_ordinary_life_cycles_raise_no_warning(name):
    assert codes(demography(**LIFE_CYCLES[name])) == set()
