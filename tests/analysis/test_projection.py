import numpy as np
import pandas as pd
import pytest
from life_cycles import BANK_AND_CLONES, agrees, demography
from models import TUTORIAL, space_of

from ipmfit.analysis.projection.forward import Start, choose_start, start_notices
from ipmfit.analysis.projection.populations import Population, last_census
from ipmfit.analysis.projection.tables import projection, projection_by_size, size_classes, transient_quantities
from ipmfit.messages import InputError
from ipmfit.simulation.individuals import Individuals
from ipmfit.simulation.step import step
from ipmfit.spec.questions import ProjectionSpec


def start_from(own, start, transitions=None, **settings):
    return choose_start(ProjectionSpec(start=start, **settings), transitions, own.space)


def test_the_projection_is_the_mean_of_simulated_populations():
    own, random, numbers = demography(**BANK_AND_CLONES), np.random.default_rng(2), []
    start = start_from(own, [{"size": 6.1, "count": 1000}, {"stage": "bank", "count": 2000}])
    for _ in range(40):
        alive = Individuals(np.repeat([0, 1], [1000, 2000]), np.repeat([6.1, np.nan], [1000, 2000]))
        for _ in range(4):
            alive = step(own.model, own.parameters[0], alive, random).population
        numbers.append(len(alive))
    assert agrees(projection(own, start, 4).estimates["population"][4], numbers)


def test_reactivity_and_inertia_are_the_first_and_the_last_ratio_to_a_stable_population():
    start = start_from(own := demography(rates=TUTORIAL), {"size": 6, "count": 10})
    found, path = transient_quantities(own, start), projection(own, start, 60)
    one_step = 1 / (1 + np.exp(-1.6)) + np.exp(0.42 + 0.24 * 6) / (1 + np.exp(1.2))
    assert found["reactivity"][0] == pytest.approx(one_step / own.kernel.dominant.value[0], rel=1e-3)
    assert found["inertia"][0] == pytest.approx(path.estimates["population"][-1] / path.labels["if_stable"][-1])


def test_a_stable_population_grows_by_lambda_from_the_first_step():
    start = start_from(own := demography(**BANK_AND_CLONES), "stable", individuals=7)
    assert projection(own, start, 5).estimates["population"] == pytest.approx(
        7 * own.kernel.dominant.value ** np.arange(6)
    )
    by_size = projection_by_size(own, start, 5).query("step == 5")
    assert (by_size["density"] * by_size["width"].fillna(1)).sum() == pytest.approx(
        7 * own.kernel.dominant.value[0] ** 5
    )


def test_the_distance_from_stable_is_small_for_a_population_that_has_run_long_and_large_for_one_size():
    own, random = demography(rates=TUTORIAL), np.random.default_rng(3)
    alive = Individuals(np.zeros(40_000, int), np.full(40_000, 3.5))
    first = Start(Population(alive.size, np.ones(len(alive))))
    for _ in range(15):
        alive = step(own.model, own.parameters[0], alive, random).population
    assert transient_quantities(own, Start(Population(alive.size, np.ones(len(alive)))))["distance_from_stable"] < 0.02
    share = size_classes(own, first).query("start_share == 1")["stable_share"].item()
    assert agrees(share, (alive.size > 2.8) & (alive.size < 4.2))
    assert transient_quantities(own, first)["distance_from_stable"][0] == pytest.approx(1 - share)


def test_the_last_census_counts_survivors_and_recruits_of_each_plots_last_year():
    rows = [
        ("a", 1, "x", 1.0, 2.0, 1, False),
        ("a", 2, "x", 2.0, 3.0, 1, False),
        ("b", 2, "x", 4.0, np.nan, 1, False),  # alive but not measured
        ("c", 2, "x", 5.0, np.nan, 0, False),
        ("d", 2, "x", np.nan, 0.5, np.nan, True),
        ("e", 1, "y", 6.0, 7.0, 1, False),
    ]
    frame = pd.DataFrame(rows, columns=["id", "year", "plot", "size", "size_next", "survival", "recruit"])
    found = last_census(frame, space_of("midpoint", 5, (0, 9), "none"))
    assert (sorted(found.sizes), found.counts.sum()) == ([0.5, 3, 4, 7], 4)


def test_a_seed_bank_that_nobody_counted_starts_in_its_stable_ratio():
    own, seen = demography(**BANK_AND_CLONES), pd.DataFrame({"size_next": [3.0, 4.0], "survival": 1})
    counts = start_from(own, "auto", seen).counts(own)[0]
    assert counts[:-1].sum() == pytest.approx(2)
    assert counts[-1] / counts.sum() == pytest.approx(own.kernel.dominant.stable[0, -1])


def test_a_start_on_the_wrong_scale_is_pointed_out():
    start = start_from(own := demography(rates=TUTORIAL), {"size": 150, "count": 5})
    assert [notice.code for notice in start_notices(start, own.space)] == ["start-outside"]


@pytest.mark.parametrize(("start", "message"), [("observed", "no census"), ({"stage": "bnk", "count": 1}, "`bank`")])
def test_a_start_that_does_not_exist_is_refused(start, message):
    with pytest.raises(InputError, match=f"(?s)projection.start.*{message}"):
        start_from(demography(**BANK_AND_CLONES), start)
