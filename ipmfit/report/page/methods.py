"""A methods paragraph, from what ran."""

from collections.abc import Iterator, Mapping, Sequence

from ipmfit.messages import counted
from ipmfit.report.claims import environment_sentence, summed_over, wider_intervals
from ipmfit.report.labels import as_measured
from ipmfit.report.page.audit import sample
from ipmfit.report.page.blocks import Block, Heading, Text
from ipmfit.report.page.equations import readable
from ipmfit.report.page.states import state_sentences
from ipmfit.report.rounding import brief, in_words, significant
from ipmfit.report.view import View
from ipmfit.report.words import INTERVALS, RULES, family_words, level, spaced
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.rates import SIZE

# Each is listed if the paragraph cites it.
_REFERENCES = {
    "Caswell 2001": "Caswell, H. 2001. Matrix population models: construction, analysis, and interpretation. "
    "Second edition. Sinauer, Sunderland, Massachusetts.",
    "Dunn and Smyth 1996": "Dunn, P. K., and G. K. Smyth. 1996. Randomized quantile residuals. "
    "Journal of Computational and Graphical Statistics 5:236–244.",
    "Easterling et al. 2000": "Easterling, M. R., S. P. Ellner, and P. M. Dixon. 2000. Size-specific sensitivity: "
    "applying a new structured population model. Ecology 81:694–708.",
    "Efron and Tibshirani 1993": "Efron, B., and R. J. Tibshirani. 1993. An introduction to the bootstrap. "
    "Chapman and Hall, New York.",
    "Hesterberg 2015": "Hesterberg, T. C. 2015. What teachers should know about the bootstrap: resampling in the "
    "undergraduate statistics curriculum. The American Statistician 69:371–386.",
    "Morris and Doak 2002": "Morris, W. F., and D. F. Doak. 2002. Quantitative conservation biology: theory and "
    "practice of population viability analysis. Sinauer, Sunderland, Massachusetts.",
    "Williams et al. 2012": "Williams, J. L., T. E. X. Miller, and S. P. Ellner. 2012. Avoiding unintentional "
    "eviction from integral projection models. Ecology 93:2008–2014.",
}
_EVICTION = {
    "ceiling": "To prevent eviction (Williams et al. 2012), individuals that left these bounds entered an extra class "
    "at each end, with the rates at that bound.",
    "renormalise": "To prevent eviction (Williams et al. 2012), each distribution of sizes was rescaled to sum to one "
    "within these bounds.",
    "none": "Individuals that left these bounds were lost, with no correction for eviction (Williams et al. 2012).",
}
_FEW_UNITS = 100  # beyond this, the allowance for few units does not show


def methods(view: View, analysis: Analysis, version: str) -> list[Block]:
    parts = (_model(view, analysis, version), _rates(view), _mesh(view), _bootstrap(view, analysis), _further(view))
    paragraph = " ".join(sentence for part in parts for sentence in part)
    cited = [Text(reference, "reference") for key, reference in _REFERENCES.items() if key in paragraph]
    lead = Text("Written from what was run. Check it, and add how the census was made.", "note")
    return [lead, Text(paragraph, "methods"), Heading("References"), *cited]


def _spread(values: Sequence[float], digits: int = 10) -> str:
    """One number, or the range among groups."""
    return " to ".join(dict.fromkeys(brief(float(value), digits) for value in (min(values), max(values))))


def _model(view: View, analysis: Analysis, version: str) -> Iterator[str]:
    told = "We built an integral projection model (Easterling et al. 2000)"
    if analysis.by:
        told += f" for each {in_words(list(analysis.by))} ({counted(len(view['mesh_choice']), 'group')})"
    yield f"{told} with ipmfit {version}."
    if view.labels.years_per_step:
        years = view.labels.years_per_step
        yield f"Its time step was {'one year' if years == 1 else f'{brief(years)} years'}."
    if view.has("transitions"):
        yield f"The data were {sample(view)}."
    if analysis.census and isinstance(size := analysis.census.columns.get("size"), str):
        yield f"The state variable, size, was `{size}`."
    if view.has("lost"):
        dead = view.rows("lost", used=True)["lost"].iloc[0] == "dead"
        fate = "counted as dead" if dead else "left out of the fit of survival"
        lost = view["transitions"]["lost"].sum()
        yield f"Individuals that were never seen again, with no death recorded ({lost:,}), were {fate}."
    yield from state_sentences(view.of(view.mesh["group"]), past=True)
    if analysis.life_cycle == "monocarpic":
        yield view.labels.suited("Flowering was fatal.")
    if analysis.life_cycle == "post-breeding":
        yield "Each census followed breeding, so only those that survived the step bred in it."


_FORMULAS = {"sd": "spread", "skew": "skew", "tail": "tails", "df": "degrees of freedom"}


def _described(rate: Mapping[str, str], counts: Sequence[float]) -> str:
    parts = [f"`{rate['definition']}`", family_words(rate["family"])]
    parts += [f"{words} `{rate[key]}`" for key, words in _FORMULAS.items() if rate[key]]
    if rate["where"]:
        parts.append(f"where `{rate['where']}`")
    return ", ".join([*parts, f"n = {_spread(counts)}"])


def _given(view: View, rate: str, definition: str) -> str:
    if definition != "value":
        return f"`{readable(definition)}`"
    row = view.rows("coefficients", rate=rate).iloc[0]
    value = brief(row["estimate"], 6)
    return f"{value} (SE {brief(row['se'], 6)})" if row["se"] > 0 else value


def _rates(view: View) -> Iterator[str]:
    rates = view["rates"].reindex(columns=["rate", "form", "family", "definition", "n", "where", *_FORMULAS])
    rates = rates.astype(dict.fromkeys(_FORMULAS, "str")).fillna(dict.fromkeys(["where", *_FORMULAS], ""))
    told = []
    for name, fits in rates[rates["form"] == "fitted"].groupby("rate", sort=False):
        models = [
            _described(same.iloc[0], list(same["n"]))
            for _, same in fits.groupby(["definition", "family", *_FORMULAS], sort=False)
        ]
        told.append(f"{view.labels.rate(name)} ({'; or '.join(models)})")
    if told:
        yield f"We fitted regressions for {in_words(told)}, and checked their quantile residuals (Dunn and Smyth 1996)."
    for criterion, candidates in view["candidates"].groupby("criterion") if view.has("candidates") else ():
        counts = [
            f"{view.labels.rate(name)} ({rows['candidate'].nunique()} candidates)"
            for name, rows in candidates.groupby("rate", sort=False)
        ]
        yield f"We chose the model of {in_words(counts)} by {'AIC' if criterion == 'aic' else 'cross-validation'}."
    given = rates[rates["form"] != "fitted"].drop_duplicates("rate")
    values = {row.rate: _given(view, row.rate, row.definition) for row in given.itertuples()}
    if named := [f"{view.labels.rate(rate)} to {value}" for rate, value in values.items() if value != "1"]:
        yield f"We set {in_words(named)}."
    if view.has("coefficients") and (view.rows("coefficients", kind="balance")["estimate"] != 1).any():
        yield "Establishment was scaled so that the kernel, with its random effects at zero, gave the recruits seen."
    if view.has("covariates") and view["covariates"].groupby("covariate")["used"].nunique().max() == 1:
        for row in view["covariates"].drop_duplicates("covariate").itertuples():
            yield f"The covariate {row.covariate} entered the kernel {row.used}."


def _ranges(view: View) -> str:
    spaces = [view.of(group).space for group in view["mesh_choice"]["group"]]
    if len({tuple(axis.bounds for axis in space.axes.values()) for space in spaces}) > 1:
        return "over each group's observed range of sizes"
    ranges = []
    for name, axis in view.space.axes.items():
        what = spaced(name)
        if name in view.space.sizes:
            what = "sizes" if name == SIZE else f"{what} sizes"
        if not axis.lifelong:
            told = f"for {what} from {brief(axis.bounds[0])} to {brief(axis.bounds[1])}"
            if name in view.space.sizes and (scale := view.labels.of_stage(name).scale):
                told += f" ({as_measured(scale, *axis.bounds)})"
            ranges.append(told)
    return in_words(ranges)


def _mesh(view: View) -> Iterator[str]:
    meshes = view["mesh_choice"]
    if not view.space.has_mesh:
        told = f"The kernel had a class for each whole number, {_ranges(view)}"
    else:
        rules = " or ".join(RULES[rule].replace("cdf", "cumulative-distribution") for rule in meshes["rule"].unique())
        points = _spread(list(meshes["points"]))
        told = f"We discretised the kernel {_ranges(view)}, with the {rules} rule on {points} points"
        if len(view.space.axes) > 1:
            told += " for each continuous axis"
    if (error := meshes["error"].max()) >= 0 and view.space.has_mesh and not view.density_dependent:
        told += ", which left a numerical error in λ of "
        told += "under 10⁻⁸" if error < 1e-8 else f"about {significant(error, 1)}"
    yield told + "."
    yield _EVICTION[meshes["eviction"].iloc[0]]
    if view.density_dependent:
        yield "The rates depended on density, so we iterated the model from several starts to find its long run."
    else:
        yield "The population growth rate λ was the dominant eigenvalue of the resulting matrix."


def _bootstrap(view: View, analysis: Analysis) -> Iterator[str]:
    if not view.has("bootstrap"):
        return
    spec = analysis.bootstrap
    method = INTERVALS["bias-corrected" if view.density_dependent and spec.interval == "bca" else spec.interval]
    told = f"We obtained {level(spec.level)} {method} intervals from {spec.replicates:,} bootstrap replicates"
    told += " (Efron and Tibshirani 1993)"
    if ways := list(_ways_of_resampling(view, analysis)):
        told += f", each of which {in_words(ways)}"
    yield told + "."
    if wider := sorted({units for group in view.groups for units in wider_intervals(view.of(group))}):
        yield f"For inference beyond the study, we also resampled {in_words([f'whole {units}' for units in wider])}."
    if view.has("intervals") and view.rows("intervals", unit=spec.unit)["units"].between(2, _FEW_UNITS).any():
        yield "The limits were widened to allow for the small number of units (Hesterberg 2015)."
    if failed := int(view["bootstrap"]["failed"].sum()):
        yield f"Of {len(view['bootstrap']):,} replicates, {failed:,} failed and were left out."
    if (
        view.has("analysis_replicates")
        and (counts := view["analysis_replicates"]["replicates"]).between(1, spec.replicates - 1).any()
    ):
        yield f"Intervals of life-history traits and elasticities used {_spread(list(counts))} of the replicates."


def _ways_of_resampling(view: View, analysis: Analysis) -> Iterator[str]:
    spec = analysis.bootstrap
    if view.has("transitions"):
        units = "whole individuals" if spec.unit == "id" else f"the values of `{spec.unit}`"
        yield f"resampled {units} within each {in_words(list(spec.strata))}" if spec.strata else f"resampled {units}"
        yield "refitted every rate"
        if spec.recruits == "linked":
            yield view.labels.suited("drew the number of recruits from the resampled seeds")
    if view.has("intervals") and view["intervals"]["includes"].str.contains("given standard errors").any():
        yield "drew the given values from their standard errors"


def _further(view: View) -> Iterator[str]:
    if view.has("ltre"):
        yield (
            "We split differences in λ among the vital rates with a life table response experiment (Caswell 2001), in "
            "an exact form that averages over the orders in which the rates can be swapped (Shapley values)."
        )
    if factor := summed_over(view):
        yield f"Individuals kept their {factor}, so we projected each level by itself and summed the numbers."
    if view.has("environment"):
        yield environment_sentence(view, "had")
        yield "We followed the population through that environment; λ is that of the kernel in average conditions."
    elif view.quantity("stochastic_lambda").known:
        simulated = "the stochastic growth rate"
        if view.has("risk"):
            simulated += " and the risk of quasi-extinction"
        yield (
            f"We simulated {simulated} by drawing whole years' kernels independently and with equal probability "
            "(Morris and Doak 2002)."
        )
    if view.quantity("stochastic_lambda_over_years").bounded:
        yield "The interval of the stochastic growth rate allowed for the sampling of years."
    if view.has("predictions"):
        yield "We checked the model by predicting each year's change from a fit to the other years."
