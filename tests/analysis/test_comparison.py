from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import TUTORIAL, census, run, solved

from ipmfit.analysis.comparison.ltre import contributions
from ipmfit.analysis.comparison.meshes import Member, coarse_space, shared_space
from ipmfit.analysis.comparison.pairs import choose_pairs
from ipmfit.analysis.comparison.parts import parts_of
from ipmfit.analysis.comparison.shapley import shapley_values
from ipmfit.messages import InputError
from ipmfit.spec.comparisons import CompareSpec
from ipmfit.uncertainty.differences import difference_interval, joint_freedom


def member(frame=None, **keys):
    own = solved(frame, **keys)
    return Member(own.model, own.fit.estimate[None], own.study.space, own.study.coarsest_points)


def value(own, space=None):
    return own.kernel(space or own.space).dominant.value[0]


def ltre(group, reference):
    space, parts = shared_space([group, reference], 1e-7), parts_of(group.model, reference.model)
    return dict(
        zip((part.name for part in parts), contributions(group, reference, space, parts).by_state[0], strict=True)
    ), space


def numbers(**rates):
    given = {name: {"value": number, "se": 0.01} for name, number in rates.items()}
    return member(rates=TUTORIAL | {"establishment": 1} | given, mesh={"bounds": [0, 10]})


def test_contributions_have_their_closed_form_where_size_does_not_matter():
    """λ = survival + flowering × seeds, and a product's interaction is shared equally."""
    found, _ = ltre(numbers(survival=0.7, flowering=0.5, seeds=2), numbers(survival=0.8, flowering=0.1, seeds=1))
    totals = {name: by_state.sum() for name, by_state in found.items()}
    assert [totals[name] for name in ("survival", "flowering", "seeds")] == pytest.approx([-0.1, 0.6, 0.3], abs=1e-6)
    assert totals["growth"] == pytest.approx(0, abs=1e-6)


def test_three_rates_that_are_each_tripled_get_a_third_each():
    """Together they add 0.27 − 0.01 to λ."""
    group = numbers(survival=0.5, flowering=0.3, seeds=3, establishment=0.3)
    found, _ = ltre(group, numbers(survival=0.5, flowering=0.1, seeds=1, establishment=0.1))
    assert [found[name].sum() for name in ("flowering", "seeds", "establishment")] == pytest.approx(
        [0.26 / 3] * 3, 1e-4
    )


def test_sampled_shapley_values_sum_exactly_and_lie_within_their_error():
    """For a product of factors 1 + a, the exact value of each is a × ∫ Π (1 + t b) dt over the others' b."""
    gains = np.random.default_rng(0).uniform(-0.3, 0.8, 13)
    draws = shapley_values(lambda made: np.prod(1 + gains[list(made)]), len(gains))
    others = [np.prod([np.polynomial.Polynomial([1, b]) for b in np.delete(gains, i)]) for i in range(len(gains))]
    exact = gains * [product.integ()(1) for product in others]
    assert draws.sum(axis=1) == pytest.approx(np.prod(1 + gains) - 1)
    assert (np.abs(draws.mean(axis=0) - exact) < 4 * draws.std(axis=0) / np.sqrt(len(draws))).all()


def test_contributions_have_intervals_among_many_comparisons(tmp_path):
    """Survival alone can differ, so its contribution is the whole difference, and has much the same interval."""
    frame = census(1400).query("not recruit")
    names = list("abcdefg")
    outcome = run(
        tmp_path,
        frame.assign(site=np.resize(names, len(frame))),
        by="site",
        compare={"pairs": [[a, b] for a in names for b in names if a < b]},
        rates=TUTORIAL | {"survival": {"fit": "survival ~ 1"}},
        mesh={"bounds": [0, 10], "rule": "midpoint", "points": 20},
        bootstrap={"replicates": 150},
    )
    whole = outcome.table("comparisons")
    part = outcome.table("ltre").query("rate == 'survival'")
    assert len(part) == 21
    assert list(part["error"]) == [0] * 21
    assert list(part["upper"] - part["lower"]) == pytest.approx(list(whole["upper"] - whole["lower"]), rel=0.25)


@settings(max_examples=8)
@given(st.integers(0, 10_000), st.floats(-1, 1))
def test_contributions_sum_to_the_difference_though_the_bounds_differ(seed, shift):
    other = census(300, seed + 1)
    group, reference = member(census(300, seed)), member(other.assign(size_next=other["size_next"] + shift))
    found, mirrored = ltre(group, reference)[0], ltre(reference, group)[0]
    assert np.sum(list(found.values())) == pytest.approx(value(group) - value(reference), abs=5e-6)
    assert all(found[name] == pytest.approx(-mirrored[name], abs=1e-9) for name in found)


def test_contribution_lies_at_the_rate_and_the_sizes_that_differ():
    frame = census(600)
    rates = {"survival": "ifelse(size > 5, mean(high), 0.6)"}
    group, reference = (member(frame.assign(high=high), rates=rates) for high in (0.9, 0.7))
    found, space = ltre(group, reference)
    assert found["survival"][space.values("size") > 5].sum() == pytest.approx(value(group) - value(reference), abs=5e-6)
    assert not found["survival"][space.values("size") < 5].any()


def test_groups_with_different_plots_and_covariates_are_compared():
    rates = {"survival": {"fit": "survival ~ size + C(plot)"}, "growth": {"fit": "size_next ~ size + rain"}}
    frames = [(census(500, seed), plots) for seed, plots in enumerate([["a", "b"], ["c", "d", "e"]])]
    group, reference = (
        member(own.assign(plot=np.resize(plots, len(own)), rain=np.arange(len(own)) % 7), rates=rates)
        for own, plots in frames
    )
    found, _ = ltre(group, reference)
    assert {"survival + mix of plot", "mean of rain"} < set(found)
    assert np.sum(list(found.values())) == pytest.approx(value(group) - value(reference), abs=5e-6)


def test_coarse_mesh_is_small_and_keeps_lambda():
    own = member(rates=TUTORIAL, mesh={"bounds": [0, 10], "rule": "midpoint", "points": 400})
    coarse = coarse_space([own], own.space)
    assert coarse.points < 50
    assert value(own, coarse) == pytest.approx(value(own), abs=1e-4)
    rough = replace(own.space, points=5)
    assert coarse_space([own], rough) == rough


def test_pairs_by_default():
    assert choose_pairs(CompareSpec(), dict.fromkeys("abc", 1), list("abc"))[0] == [("b", "a"), ("c", "a"), ("c", "b")]
    many = dict.fromkeys("abcdef", 1) | {"d": 2}
    assert choose_pairs(CompareSpec(), many, list(many))[0] == [(name, "d") for name in "abcef"]


def test_named_pairs_forgive_case_and_spaces_and_skip_a_failed_group():
    groups, spec = dict.fromkeys(["a, 1", "b, 1", "c, 1"], 1), CompareSpec(pairs=[["A,1", "b, 1"], ["c, 1", "a, 1"]])
    pairs, (notice,) = choose_pairs(spec, groups, ["a, 1", "b, 1"])
    assert (pairs, notice.code) == ([("a, 1", "b, 1")], "no-comparison")


@pytest.mark.parametrize(
    ("keys", "said"), [({"reference": "contrl"}, "Did you mean `control`"), ({"pairs": [["cut", "cut"]]}, "itself")]
)
def test_comparison_that_cannot_be_made_is_refused(keys, said):
    with pytest.raises(InputError, match=said):
        choose_pairs(CompareSpec(**keys), {"control": 1, "cut": 1}, ["control", "cut"])


def test_difference_of_few_plots_has_the_interval_of_students_test():
    """Six plots a group, with a standard error of 1 each, which the bootstrap makes √(5/6)."""
    group, reference = np.random.default_rng(1).normal([[3], [0]], np.sqrt(5 / 6), (2, 100_000))
    freedom = joint_freedom([group, reference], [5, 5])
    found = difference_interval(group, reference, 0.95, freedom)
    assert freedom == 10
    assert (found["upper"] - found["lower"]) / 2 == pytest.approx(2.228 * np.sqrt(2), rel=0.06)
