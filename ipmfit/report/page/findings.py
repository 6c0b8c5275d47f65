"""The tables of results beyond λ: life history, elasticities, scenarios, groups and years."""

import math

from ipmfit.report import claims
from ipmfit.report.page.blocks import Block, Table, titled
from ipmfit.report.rounding import (
    MISSING,
    Quantity,
    brief,
    chance,
    decimals_apart,
    fixed,
    interval_decimals,
    limits,
    significant,
    with_interval,
)
from ipmfit.report.view import View
from ipmfit.report.words import OUTCOMES, RISK_COVERS, RISK_SOURCES, threshold_words, worded

_MOST_ROWS = 100
_LIFE_HISTORY = {
    "R0": ("Net reproductive rate, R₀", "offspring in a lifetime"),
    "generation_time": ("Generation time", "{steps} for the population to change by a factor of R₀"),
    "life_expectancy": ("Life expectancy", "censuses at which a newborn is alive, one each {step}, the first included"),
    "reproduction_probability": ("Chance of reproducing", "for a newborn"),
    "age_at_first_reproduction": ("Age at first reproduction", "{steps}, among those that reproduce"),
    "damping_ratio": ("Damping ratio", "the further above 1, the sooner sizes become stable"),
    "elasticity_survival": ("Elasticity to survival and growth", "the rest, up to 1, is to reproduction"),
    "distance_from_stable": ("Distance from the stable sizes", "the share that would have to change size class"),
    "inertia": ("Inertia", "long-run numbers, over those from a stable start"),
}
_IN_STEPS = ("generation_time", "age_at_first_reproduction")


def _quantity_row(label: str, found: Quantity, decimals: int, meaning: str) -> list[str]:
    return [label, fixed(found.estimate, decimals), limits(found, decimals), meaning]


def _quantity_table(rows: list[list[str]], title: str, view: View) -> list[Block]:
    headers = ["Quantity", "Estimate", worded(claims.interval_name(view)), "Meaning"]
    return [Table(headers, rows, "tnnm", titled(title, view))] if rows else []


def life_history(view: View) -> list[Block]:
    labels = view.labels
    rows = []
    for name, (label, meaning) in _LIFE_HISTORY.items():
        if (found := view.quantity(name)).known:
            meaning = meaning.format(steps=labels.steps, step=labels.step)
            if name in _IN_STEPS and labels.in_other_steps_than_years:
                meaning += f"; that is {significant(found.estimate * labels.years_per_step)} years"
            rows.append(_quantity_row(label, found, interval_decimals(found, 3), meaning))
    title = "Life history at the equilibrium" if view.density_dependent else "Life history"
    return [*_quantity_table(rows, title, view), *_passage(view)]


def _passage(view: View) -> list[Block]:
    labels = view.labels
    rows = []
    for row in view.rows("passage").to_dict("records"):
        size = labels.shown_size(row["target"], 3) if labels.scale else brief(row["target"])
        rows.append([size, with_interval(Quantity.of(row, "probability")), with_interval(Quantity.of(row, "time"))])
    headers = [labels.size, "Chance of reaching it", f"Mean {labels.steps} taken"]
    return [Table(headers, rows, "tnn", titled("How a newborn grows", view))] if rows else []


def _break_even(found: Quantity) -> str:
    """From a multiplier to a change in per cent."""
    return with_interval(Quantity(*(100 * (value - 1) for value in found)), signed=True) if found.known else MISSING


def influence(view: View) -> list[Block]:
    rows = [
        [
            view.labels.rate(row["rate"]),
            with_interval(Quantity.of(row, "elasticity")),
            _break_even(Quantity.of(row, "break_even")),
        ]
        for row in view.rows("rate_sensitivities").to_dict("records")
        if math.isfinite(row["elasticity"])
    ]
    note = (
        "An elasticity of 0.5 means that a rate 1% higher at all sizes makes λ 0.5% higher. For a distribution of "
        "sizes it is to the mean, and depends on the unit of size. A dash marks where no change in that rate alone "
        "would do, or the rate is a distribution."
    )
    headers = ["Rate", "Elasticity", "Change that gives λ = 1 (%)"]
    return [Table(headers, rows, "tnn", titled("The influence of each rate", view), note)] if rows else []


def scenarios(view: View) -> list[Block]:
    name = view.main_quantity
    rows = []
    for row in view.rows("scenarios").to_dict("records"):
        found = Quantity.of(row, name)
        difference = Quantity.of(row, "difference")
        decimals = interval_decimals(found) if view.density_dependent or found.bounded else view.growth_decimals
        change = with_interval(difference, None if difference.bounded else decimals, signed=True)
        rows.append([row["scenario"], with_interval(found, decimals), change, OUTCOMES.get(row.get("outcome"), "")])
    headers = ["Scenario", "Equilibrium" if view.density_dependent else "λ", "Change", "In the long run"]
    return [Table(headers, rows, "tnnt", titled("Scenarios", view))] if rows else []


def differences(view: View) -> list[Block]:
    every = view.rows("comparisons").to_dict("records")
    rows = []
    for row in every[:_MOST_ROWS]:
        found = Quantity(row["difference"], row["lower"], row["upper"])
        decimals = view.of(row["group"]).growth_decimals
        told = ""
        if found.bounded:
            decimals = decimals_apart(found, 0, interval_decimals(found))
            told = "established" if found.lower > 0 or found.upper < 0 else "not established"
        numbers = fixed(found.estimate, decimals, signed=True), limits(found, decimals, signed=True)
        rows.append([f"{row['group']} − {row['reference']}", *numbers, told])
    notes = []
    if any(conclusion for *_, conclusion in rows):
        if view.bootstrap.get("unit") == "id" and (studied := claims.studied(view)):
            notes.append(f"The conclusions are about {studied}.")
        if len(rows) > 1:
            notes.append("The intervals are not widened for the number of comparisons.")
    if len(rows) < len(every):
        notes.append(f"`comparisons.parquet` has all {len(every):,}.")
    headers = ["Groups", "Difference in λ", worded(claims.interval_name(view)), "Conclusion"]
    return [Table(headers, rows, "tnnt", note=" ".join(notes))] if rows else []


def years(view: View) -> list[Block]:
    return [*_stochastic_growth(view), *_risk(view)]


def _stochastic_growth(view: View) -> list[Block]:
    per_step = f"per {view.labels.step}"
    rows = []
    leading = claims.stochastic_growth(view)
    given = view.quantity("stochastic_lambda")
    decimals = claims.stochastic_decimals(view)
    if leading.known:
        meaning = f"long-run growth {per_step}"
        if leading.bounded:
            meaning += f", {claims.stochastic_limits_cover(view)}"
        rows.append(_quantity_row("Stochastic growth rate", leading, decimals, meaning))
    if given.bounded and given != leading:
        meaning = "too narrow for the future: it takes the observed years as the only ones"
        rows.append(_quantity_row("The same, for these years", given, decimals_apart(given, 1, decimals), meaning))
    if (mean := view.quantity("lambda_mean_kernel")).known:
        rows.append(_quantity_row("λ of the mean kernel", mean, decimals, f"growth {per_step} if no year differed"))
    return _quantity_table(
        rows, "Growth in the varying environment" if claims.varies(view) else "Growth through good and bad years", view
    )


def _risk(view: View) -> list[Block]:
    if not view.has("risk"):
        return []
    steps = int(view["risk"]["step"].max())
    sources = claims.risk_sources(view)
    rows = [
        [threshold_words(threshold), *map(chance, risks.set_index("source")["probability"].reindex(sources))]
        for threshold, risks in view.rows("risk", step=steps).groupby("threshold", sort=False)
    ]
    title = f"The risk of falling below a threshold within {view.labels.duration(steps)}"
    note = "This is"
    if len(sources) > 1:
        note = "The first column is" if view.has("luck_risk") else "Quote the first column, which is"
    note += f" the risk with {RISK_COVERS[sources[0]]}. "
    note += "Luck is left out here, and adds to the risk of a few individuals."
    headers = ["Threshold", *(worded(RISK_SOURCES[source]) for source in sources)]
    return [Table(headers, rows, "t" + "n" * len(sources), titled(title, view), note)]
