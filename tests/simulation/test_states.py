"""Simulated individuals agree with the kernel, whatever their state is made of."""

import numpy as np
import pytest
from life_cycles import agrees
from models import CHECKOUT, census, example, run, solved
from structured import AGED, PLAIN, RATES, normal, with_trait

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.luck.variance import demographic_variance
from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.simulating import simulate_plan
from ipmfit.simulation.individuals import individuals_in
from ipmfit.simulation.step import step

TWO_SIZES = {
    "stages": {"young": {"bounds": [0, 4]}, "adult": {"bounds": [1, 9]}},
    "life_cycle": [
        {"kind": "survival", "from": "young", "to": "young", "rate": "survival * (1 - maturing)", "size": "growth"},
        {"kind": "survival", "from": "young", "to": "adult", "rate": "survival * maturing", "size": "first_size"},
        {"kind": "survival", "from": "adult", "to": "adult", "rate": "survival", "size": "growth"},
        {"kind": "reproduction", "from": "adult", "to": "bank", "rate": "5 * offspring"},
        {"kind": "survival", "from": "bank", "to": "young", "rate": 0.3, "size": "birth_size"},
    ],
    "rates": RATES
    | {"maturing": "logistic(size - 3)", "first_size": normal("2 * size", 1), "birth_size": normal(1, 1)},
}


def with_growth(growth, bounds=(0, 7), **mesh):
    return PLAIN | {"rates": RATES | {"growth": growth}, "mesh": {"bounds": list(bounds), **mesh}}


def costly_flowering():
    frame = census(3000)
    frame["size_next"] -= 0.8 * frame["flowering"].fillna(0)
    return {"frame": frame, "rates": {"growth": {"fit": "size_next ~ size + flowering"}}}


def lifelong():
    frame = census(300, years=range(2001, 2005))
    old = ~frame["recruit"]
    frame["id"] = np.where(old, frame[old].groupby("year").cumcount().reindex(frame.index), frame.index + 1000)
    frame.loc[old, "size_next"] += np.random.default_rng(0).normal(0, 0.5, 300)[frame.loc[old, "id"].astype(int)]
    return {"frame": frame.astype({"id": str}), "rates": {"growth": {"fit": "size_next ~ size + (1 | id)"}}}


MODELS = {
    "two sizes": lambda: TWO_SIZES,
    "ages": lambda: AGED,
    "a trait kept for life": lambda: with_trait(None),
    "a trait that follows growth": lambda: with_trait("0.5 * vigour - 0.3 * (size_next - size)"),
    "lifelong effects": lifelong,
    "whole numbers": lambda: with_growth({"family": "poisson", "mean": "1 + 0.7 * size"}, eviction="renormalise"),
    "flowering as a predictor": costly_flowering,
    "increments": lambda: with_growth({"family": "exponential", "mean": 0.8, "increment": True}, points=200),
    "truncation": lambda: with_growth(normal("1 + 0.7 * size", 1.5, truncate=[1, 5]), eviction="none"),
}


@pytest.mark.parametrize("name", MODELS)
def test_two_steps_of_individuals_agree_with_the_kernel(name):
    found, random, count = solved(**MODELS[name]()), np.random.default_rng(1), 60_000
    space, kernel, estimate = found.study.space, found.kernel, found.study.estimate
    stable = np.maximum(kernel.dominant.stable[0], 0)
    first = individuals_in(random.choice(space.states, count, p=stable / stable.sum()), space)
    first.member = np.arange(count) % 100
    last = first
    for _ in range(2):
        last = step(found.model, np.tile(estimate, (100, 1)), last, random, space.eviction).population
    expected = count / 100 * kernel.dominant.value[0] ** 2 * stable
    for place, stage in enumerate(space.stages):
        inside, span = last[last.stage == place], space.span(stage)
        assert agrees(expected[span].sum(), np.bincount(inside.member, minlength=100))
        for axis in space.grid(stage):
            values = inside.as_states(found.model, stage)[axis]
            for power in (1, 2):
                total = expected[span] @ space.values(axis)[span] ** power
                assert agrees(total, np.bincount(inside.member, values**power, 100)), (stage, axis, power)


def test_the_demographic_variance_is_that_of_simulated_contributions():
    found, random, count = solved(**costly_flowering()), np.random.default_rng(2), 200_000
    space, dominant = found.study.space, found.kernel.dominant
    first = individuals_in(states := random.choice(space.states, count, p=dominant.stable[0]), space)
    happened = step(found.model, found.study.estimate, first, random)

    def worth(individuals):
        return np.interp(individuals.size, space.values("size"), dominant.reproductive_value[0])

    added = np.nan_to_num(worth(happened.afterwards)) + np.bincount(happened.parents, worth(happened.recruits), count)
    expected = dominant.value[0] * dominant.reproductive_value[0, states]
    variance = demographic_variance(Demography(found.model, found.study.estimate[None], space))
    assert agrees(variance, (added - expected) ** 2)


@pytest.mark.parametrize(("name", "long"), [("ages", False), ("two-sizes", True)])
def test_a_simulated_census_is_read_by_the_analysis_that_it_came_from(name, long, tmp_path):
    frame, known = simulate_plan(load_plan(CHECKOUT / "config" / f"{name}.yaml"), 8000, 2, seed=1, long=long)
    settings = example(name) | {"census": {"layout": "long" if long else "transitions"}, "report": False}
    assert run(tmp_path, frame, **settings).quantity("lambda")["estimate"] == pytest.approx(known["all"], abs=0.015)
