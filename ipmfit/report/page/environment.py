"""The tables of a model with an `environment`: what varies, what growth responds to, and other environments."""

import pandas as pd

from ipmfit.report.claims import interval_name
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
    percent,
    significant,
    with_interval,
)
from ipmfit.report.view import View
from ipmfit.report.words import RISK_COVERS, threshold_words, worded


def environment(view: View) -> list[Block]:
    tables = (_what_varies(view), _scenarios(view), _climate_effects(view), _sensitivities(view))
    return [table for table in tables if table.rows]


def _what_varies(view: View) -> Table:
    rows = []
    for row in view.rows("environment").to_dict("records"):
        numbers = [MISSING if pd.isna(row.get(name)) else significant(row[name]) for name in ("mean", "sd")]
        observed = beyond = MISSING
        if pd.notna(row.get("observed_lower")):
            observed = f"{brief(row['observed_lower'], 3)} to {brief(row['observed_upper'], 3)}"
            beyond = percent(row["share_beyond"])
        rows.append([row.get("name", row["entry"]), row["description"], *numbers, observed, beyond])
    headers = ["Name", "How it varies", "Mean", "SD", "In the census", "Share beyond that"]
    return Table(headers, rows, "ctnnnn", titled("What varies", view))


def _climate_effects(view: View) -> Table:
    rows = []
    for row in view.rows("climate_effects").itertuples():
        found = Quantity(row.estimate, row.lower, row.upper)
        decimals = decimals_apart(found, 0, interval_decimals(found, 3))
        numbers = fixed(found.estimate, decimals), limits(found, decimals), brief(row.years)
        rows.append([view.labels.rate(row.rate), row.term, *numbers])
    headers = ["Rate", "Term", "Coefficient", worded(interval_name(view)), "Years"]
    note = "Such an effect rests on the number of years, so its interval resamples whole years."
    return Table(headers, rows, "tcnnn", titled("The fitted effects of the environment", view), note)


def _sensitivities(view: View) -> Table:
    rows = []
    for row in view.rows("environment_sensitivities").itertuples():
        sensitivity = with_interval(Quantity(row.sensitivity, row.lower, row.upper), signed=True)
        per_sd = MISSING if pd.isna(row.per_sd) else significant(row.per_sd, 2, signed=True)
        rows.append([row.name, row.of, significant(row.value), sensitivity, per_sd])
    headers = ["Covariate", "Its", "Now", "Change for each unit more", "For one SD more"]
    note = f"The changes are in the stochastic growth rate per {view.labels.step}, and hold for small shifts."
    return Table(headers, rows, "ctnnn", titled("What long-run growth responds to", view), note)


def _scenarios(view: View) -> Table:
    risks, risk_header, note = _scenario_risks(view)
    rows = []
    for index, row in enumerate(view.rows("environment_scenarios").to_dict("records")):
        found = Quantity(row["stochastic_lambda"], row["lower"], row["upper"])
        decimals = decimals_apart(found, 1, interval_decimals(found) if found.bounded else 3)
        name = row["scenario"]
        if pd.notna(row["at_step"]):
            name += f", as it stands after {view.labels.duration(int(row['at_step']))}"
        difference = Quantity.of(row, "difference")
        change = with_interval(difference, None if difference.bounded else decimals, signed=True) if index else ""
        rows.append([name, with_interval(found, decimals), change, risks.get(row["scenario"], "")])
    headers = ["Scenario", f"Stochastic growth per {view.labels.step}", "Change", risk_header]
    return Table(headers, rows, "tnnn", titled("Long-run growth under each scenario", view), note)


def _scenario_risks(view: View) -> tuple[dict[str, str], str, str]:
    """Each scenario's risk at the first threshold, the column's heading, and what the risks cover."""
    if not view.has("environment_scenario_risk"):
        return {}, "", ""
    every = view["environment_scenario_risk"]
    source = next(source for source in RISK_COVERS if source in set(every["source"]))
    threshold = every["threshold"].iloc[0]
    steps = int(every["step"].max())
    rows = view.rows("environment_scenario_risk", source=source, threshold=threshold, step=steps)
    note = (
        f"The risk is that of falling below {threshold_words(threshold)} within {view.labels.duration(steps)}, with "
        f"{RISK_COVERS[source]}."
    )
    return dict(zip(rows["scenario"], map(chance, rows["probability"]), strict=True)), "Risk", note
