"""The long run of a density-dependent model: its numbers, what area they are for, and its growth when rare."""

from ipmfit.report.claims import interval_name
from ipmfit.report.page.blocks import Block, Table, titled
from ipmfit.report.rounding import MISSING, Quantity, decimals_apart, fixed, interval_decimals, limits, significant
from ipmfit.report.rounding import with_interval as told
from ipmfit.report.view import View
from ipmfit.report.words import worded

_QUANTITIES = {
    "mean_population": ("Mean number", "in the long run, through good and bad {steps}"),
    "mean_population_low": ("Low number", "few {steps} have fewer"),
    "mean_population_high": ("High number", "few {steps} have more"),
    "equilibrium_population": ("Equilibrium", "the number at which it would stay if every {step} were alike"),
    "stochastic_lambda_when_rare": ("Stochastic growth when rare", "per {step}; below 1, it cannot recover"),
    "lambda_when_rare": ("λ when rare", "per {step}, with no crowding and every {step} alike"),
}


def crowding(view: View) -> list[Block]:
    return [table for table in (_long_run(view), _scenarios(view)) if table.rows]


def _long_run(view: View) -> Table:
    rows = []
    for name, (label, meaning) in _QUANTITIES.items():
        if (found := view.quantity(name)).known:
            decimals = interval_decimals(found, 3)
            if "lambda" in name:
                decimals = decimals_apart(found, 1, decimals)
            elif name == "equilibrium_population":  # as on the first screen
                decimals = interval_decimals(found)
            meaning = meaning.format(step=view.labels.step, steps=view.labels.steps)
            rows.append([label, fixed(found.estimate, decimals), limits(found, decimals), meaning])
    note = f"The numbers are {view['long_run']['area'].iloc[0]}." if "area" in view.rows("long_run") else ""
    headers = ["Quantity", "Estimate", worded(interval_name(view)), "Meaning"]
    return Table(headers, rows if len(rows) > 1 else [], "tnnm", titled("Numbers under crowding", view), note)


def _scenarios(view: View) -> Table:
    rows = []
    for index, row in enumerate(view.rows("mean_population_scenarios").to_dict("records")):
        mean = Quantity(row["mean_population"], row["lower"], row["upper"])
        usual = f"{significant(row['low'])} to {significant(row['high'])}" if mean.estimate > 0 else MISSING
        change = told(Quantity.of(row, "difference"), signed=True) if index else ""
        rows.append([row["scenario"], told(mean), change, usual, fixed(row["stochastic_lambda_when_rare"], 3)])
    headers = ["Scenario", "Mean number", "Change", "Mostly", "Growth when rare"]
    return Table(headers, rows, "tnnnn", titled("The long run under each scenario", view))
