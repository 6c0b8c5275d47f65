"""The first screen of a model with an `environment`, where λ of the average conditions is not the answer."""

from ipmfit.report import claims
from ipmfit.report.page.blocks import Answer, IntervalPlot
from ipmfit.report.page.doubts import grave_findings
from ipmfit.report.rounding import fixed, limits, significant
from ipmfit.report.view import View

_CHANGING = {claims.GROWTH: "grows", claims.DECLINE: "declines"}


def in_varying_environment(view: View) -> Answer:
    sentences = [claims.environment_sentence(view), *claims.long_run_sentences(view)]
    if view.density_dependent:
        return _with_crowding(view, sentences)
    found = claims.stochastic_growth(view)
    decimals = claims.stochastic_decimals(view)
    number = f"λₛ = {fixed(found.estimate, decimals)}"
    if (average := view.quantity("lambda")).known:
        sentences.append(
            f"In average conditions λ would be {fixed(average.estimate, view.growth_decimals)}. The sections on "
            "choices, life history and elasticities are about those conditions."
        )
    if not found.bounded:
        headline = f"In this model, the population {claims.trend(view)} in its varying environment."
        return Answer(headline, number, sentences=sentences, cautions=grave_findings(view))
    headline = "Neither growth nor decline is established."
    if side := claims.direction(found):
        headline = f"The population {_CHANGING[side]} in the long run, in the environment that was modelled."
    rows = [(f"Stochastic growth, {claims.stochastic_limits_cover(view)}", found, limits(found, decimals))]
    if average.bounded:
        rows.append(("In average conditions", average, limits(average, view.growth_decimals)))
    interval = f"{claims.interval_name(view)}: {limits(found, decimals)}"
    return Answer(headline, number, interval, IntervalPlot.of(rows), sentences, grave_findings(view))


def _with_crowding(view: View, sentences: list[str]) -> Answer:
    mean = view.quantity("mean_population")
    if (settled := view.quantity("equilibrium_population")).known:
        sentences.append(f"In average conditions it would settle at {significant(settled.estimate)} individuals.")
    sentences += claims.crowding_sentences(view)
    if mean.estimate > 0:
        headline = "In this model, the population rises and falls with its environment."
        number = f"{significant(mean.estimate)} individuals on average"
    else:
        headline, number = "In this model, the population dies out in its varying environment.", ""
    return Answer(headline, number, sentences=sentences, cautions=grave_findings(view))
