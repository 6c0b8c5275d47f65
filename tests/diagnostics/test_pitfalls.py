"""Each likely mistake is named, and the same model written as it was meant is not."""

import numpy as np
import pytest
from field_census import followed
from models import census, fitted, run
from remedies import follow_remedy

from ipmfit.diagnostics.pitfalls import pitfalls
from ipmfit.messages import LIKELY_MISTAKES, InputError
from ipmfit.spec.loading import analysis_from_settings

PATHS = [
    {"kind": "survival", "rate": "(1 - flowering) * survival", "size": "growth"},
    {"kind": "reproduction", "rate": "flowering * seeds * establishment", "size": "recruit_size"},
]
LOG_SEEDS = {"fit": "log(seeds) ~ size", "family": "normal", "where": "seeds > 0"}


def plants():
    frame, random = census(600), np.random.default_rng(1)
    noise = random.normal(size=len(frame))
    return frame.assign(
        seeds=frame["seeds"].mask(frame["flowering"] == 0, 0),
        height=np.exp(frame["size"]).round(1),
        leaves=frame["size"] + 0.3 * noise,
        stage=np.where(frame["size"] > 4, "large", "small"),
        light=noise,
        shade=np.where((frame["survival"] == 0) & (noise > 0), np.nan, noise),
        rain=np.where(frame.index % 10 == 0, np.nan, noise),
        plot=random.choice(["9", "10"], len(frame)),
    )


def monocarps():
    frame = plants()
    frame.loc[frame["flowering"] == 1, ["survival", "size_next"]] = 0, np.nan
    return frame


def rates(**entries):
    return {"rates": entries}


def survival_with(term):
    return rates(survival={"fit": f"survival ~ size + {term}"})


@pytest.mark.parametrize(
    ("code", "frame", "mistaken", "meant"),
    [
        ("size-as-covariate", plants, survival_with("leaves"), survival_with("light")),
        ("size-as-covariate", plants, survival_with("stage"), survival_with("I(size > 4)")),
        ("biased-covariate", plants, survival_with("shade"), survival_with("rain")),
        (
            "filter-replaced",
            plants,
            rates(recruit_size={"where": "plot == 10"}),
            rates(recruit_size={"where": "recruit and plot == 10"}),
        ),
        ("filter-replaced", plants, rates(seeds={"where": "seeds < 99"}), rates(seeds={"where": "seeds > 0"})),
        (
            "transformed-response",
            plants,
            rates(seeds=LOG_SEEDS, establishment=0.1),
            rates(seeds="exp(crop)", crop=LOG_SEEDS, establishment=0.1),
        ),
        ("fatal-flowering", monocarps, {}, {"life_cycle": "monocarpic"}),
        (
            "fatal-flowering",
            monocarps,
            {"life_cycle": PATHS},
            {"life_cycle": PATHS} | rates(survival={"where": "flowering == 0"}),
        ),
        (
            "recruitment",
            plants,
            rates(establishment="sum(recruit) / sum(flowering)"),
            rates(establishment="sum(recruit) / sum(flowering)", seeds=1),
        ),
        ("condition-at-mean", plants, survival_with("I(light > 0)"), survival_with("light")),
        ("bounds-scale", plants, {"mesh": {"bounds": [0, 1.5]}}, {"mesh": {"bounds": [-2, 14]}}),
    ],
)
def test_a_likely_mistake_is_the_first_warning(code, frame, mistaken, meant, tmp_path):
    assert run(tmp_path / "mistaken", frame(), **mistaken).table("warnings")["code"][0] == code
    assert not run(tmp_path / "meant", frame(), **meant).codes & set(LIKELY_MISTAKES)


@pytest.mark.parametrize("term", ["log1p(height)", "bend"])
def test_a_function_of_size_is_refused_as_a_covariate(term, tmp_path):
    frame = plants().assign(bend=lambda own: (own["size"] - 4) ** 2)
    with pytest.raises(InputError, match="is a function of size"):
        run(tmp_path, frame, **rates(survival={"fit": f"survival ~ {term}"}))


def test_rows_that_lack_a_covariate_are_counted(tmp_path):
    warnings = run(tmp_path, plants(), **survival_with("rain")).table("warnings").set_index("code")
    assert "leaves out 60 of 600 rows for want of `rain`" in warnings["finding"]["incomplete-covariate"]


def test_neither_a_parameter_nor_a_rate_can_pass_for_the_setting_of_a_covariate(tmp_path):
    with pytest.raises(InputError, match=r"covariates: \{light"):
        run(tmp_path / "parameter", plants(), parameters={"light": 2}, **survival_with("light"))
    with pytest.raises(InputError, match="does not reach them"):
        run(tmp_path / "rate", plants(), **rates(light="total(1)", **survival_with("light")["rates"]))


def test_recruits_that_other_paths_or_a_set_covariate_explain_raise_no_warning(tmp_path):
    clones = {"kind": "reproduction", "rate": "cloning", "size": "recruit_size"}
    life_cycle = [{"kind": "survival", "rate": "survival", "size": "growth"}, PATHS[1], clones]
    halves = rates(establishment="sum(recruit) / sum(seeds) / 2", cloning="sum(recruit) / sum(not recruit) / 2")
    assert "recruitment" not in run(tmp_path / "clones", plants(), life_cycle=life_cycle, **halves).codes
    frame = plants().assign(seeds=lambda own: own["seeds"] * np.where(own["plot"] == "9", 1, 5))
    poor = {"covariates": {"plot": "9"}} | rates(seeds={"fit": "seeds ~ size + plot"})
    assert "recruitment" not in run(tmp_path / "set", frame, **poor).codes


@pytest.mark.parametrize(
    ("code", "frame", "mistaken"),
    [
        ("filter-replaced", plants, rates(recruit_size={"where": "plot == 10"})),
        ("fatal-flowering", monocarps, {}),
        ("fatal-flowering", monocarps, {"life_cycle": PATHS}),
        ("bounds-scale", plants, {"mesh": {"bounds": [0, 1.5]}}),
    ],
)
def test_a_remedy_clears_its_warning(code, frame, mistaken, tmp_path):
    follow_remedy(tmp_path, code, frame(), **mistaken)


def test_a_filter_that_replaces_one_of_two_default_conditions():
    settings = {"life_cycle": "post-breeding"} | rates(seeds={"where": "flowering == 1"})
    assert "`survival == 1`" in named(plants(), **settings)["filter-replaced"].finding


def named(frame, **settings):
    analysis = analysis_from_settings({"census": {}} | settings)
    return {notice.code: notice for notice in pitfalls(analysis, fitted(frame, **settings))}


@pytest.mark.parametrize(
    ("name", "values", "said"),
    [
        ("winters", lambda rows: rows["age"], "is an age"),
        ("months", lambda rows: 12 * rows["age"].clip(upper=4), "is an age"),
        ("age", lambda rows: rows["id"] % 7, "is an age"),
        ("ewes", lambda rows: rows.groupby("year")["size"].transform("count"), "number in the population"),
        ("x", lambda rows: np.log(rows.groupby("year")["size"].transform("count")), "number in the population"),
        ("density", lambda rows: (rows["id"] * rows["year"]) % 7, "number in the population"),
        ("density", lambda rows: rows["id"] % 7, None),  # of its wood, say
        ("rain", lambda rows: (rows["year"] * 7) % 5, None),
        ("since_fire", lambda rows: rows["year"] - 2000, None),
    ],
)
def test_a_predictor_that_changes_with_the_population(name, values, said):
    rows = followed(recruits=0.5).query("year < 2006")
    rows = rows.drop(columns="age").assign(**{name: values(rows)})
    notice = named(rows, **survival_with(name)).get("changing-covariate")
    assert said in notice.finding if said else notice is None
    assert "changing-covariate" not in named(rows, covariates={name: 1}, **survival_with(name))
