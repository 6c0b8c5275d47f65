"""The luck of individuals: how the life cycle was read, extinction, and the risk for a small population."""

import math
from collections.abc import Sequence

from ipmfit.report.claims import interval_name, varies
from ipmfit.report.page.blocks import Block, Table, titled
from ipmfit.report.rounding import Quantity, brief, chance, fixed, interval_decimals, limits, percent
from ipmfit.report.view import View
from ipmfit.report.words import EXTINCTION, LUCK_SOURCES, spaced, start_words, threshold_words, worded
from ipmfit.spec.rates import SIZE


def events(views: Sequence[View]) -> list[Block]:
    """Once, if the groups are read alike."""
    unnamed = [_events(view, named=False) for view in views]
    if all(blocks == unnamed[0] for blocks in unnamed):
        return unnamed[0] if unnamed else []
    return [block for view in views for block in _events(view, named=True)]


def _events(view: View, *, named: bool) -> list[Block]:
    if not view.has("events"):
        return []
    stages = view["events"].groupby("stage", sort=False)["sentence"]
    rows = [["with a size" if stage == SIZE else spaced(stage), " ".join(words)] for stage, words in stages]
    if len(rows) == 1:  # there is nobody to tell them from
        rows[0][0] = "–"
    note = (
        "λ needs only the mean rates. First reproduction, extinction and simulated individuals also depend on this "
        "reading of the life cycle. If it is not what you mean, rewrite the paths."
    )
    title = titled(f"An individual's {view.labels.step}", view) if named else f"An individual's {view.labels.step}"
    return [Table(["Individuals", "What happens in a step"], rows, "tp", title, note)]


def extinction(view: View) -> list[Block]:
    if not view.has("founders"):
        return []
    asked = view["founders"].iloc[0]
    start = start_words(asked["start"], asked["individuals"])
    meanings = {
        "extinction_probability": ("Chance of extinction", f"that {start} ever leave no descendants"),
        "founders_needed": (
            "Founders needed",
            f"like those, for that chance to be {brief(100 * asked['acceptable'])}% or less",
        ),
        "demographic_variance": ("Demographic variance", "among individuals, in what they add to the next census"),
        "lifetime_offspring": ("Lifetime offspring", "the mean for a newborn"),
        "lifetime_offspring_variance": ("Variance of lifetime offspring", "among newborns, by luck alone"),
    }
    rows = []
    for name, (label, meaning) in meanings.items():
        if (found := view.quantity(name)).known:
            rows.append([label, *_shown(name, found), meaning])
    note = "These hold where every year is alike" + (", at average conditions." if varies(view) else ".")
    note += " Bad years and crowding add to the chance of extinction."
    if view.quantity("founder_success").estimate == 0:
        note += " No number of founders is enough, because the population does not grow."
    headers = ["Quantity", "Estimate", worded(interval_name(view)), "Meaning"]
    return [Table(headers, rows, "tnnm", titled("The luck of individuals", view), note)]


def _shown(name: str, found: Quantity) -> tuple[str, str]:
    if name == "extinction_probability":  # it can be too small to tell from 0, but it never is 0
        estimate, lower, upper = (percent(max(value, 1e-9)) for value in found)
        return estimate, " to ".join(dict.fromkeys([lower, upper])) if found.bounded else ""
    if name == "founders_needed" and math.isfinite(found.lower) and not found.bounded:
        return fixed(found.estimate, 0), f"{fixed(found.lower, 0)} or more; perhaps none is enough"
    decimals = 0 if name == "founders_needed" else interval_decimals(found, 3)
    return fixed(found.estimate, decimals), limits(found, decimals)


def small_population(view: View) -> list[Block]:
    return [*_risk(view), *_founders(view)]


def _risk(view: View) -> list[Block]:
    if not view.has("luck_risk"):
        return []
    steps = int(view["luck_risk"]["step"].max())
    first = view["luck_risk"].iloc[0]
    last = view.rows("luck_risk", step=steps)
    sources = [source for source in LUCK_SOURCES if source in set(last["source"])]
    rows = [
        [threshold_words(threshold), *map(chance, risks.set_index("source")["probability"].reindex(sources))]
        for threshold, risks in last.groupby("threshold", sort=False)
    ]
    note = f"From simulated individuals, starting with {start_words(first['start'], first['start_individuals'])}. "
    if len(sources) > 1:
        note += "Each column adds a source of chance to the one before it, so quote the last. "
    if (error := 100 * last["error"].max()) >= 0.05:
        note += f"The Monte Carlo error is up to {fixed(error, 1)} percentage points."
    headers = ["Threshold", *(worded(LUCK_SOURCES[source]) for source in sources)]
    title = f"The risk within {view.labels.duration(steps)}, with the luck of individuals"
    return [Table(headers, rows, "t" + "n" * len(sources), titled(title, view), note.strip())]


def _founders(view: View) -> list[Block]:
    if not view.has("founders_by_threshold"):
        return []
    found = view["founders_by_threshold"]
    most = view["founders_risk"]["founders"].max()
    rows = [
        [
            threshold_words(row.threshold),
            f"about {brief(row.founders, 2)}" if math.isfinite(row.founders) else f"more than {most:,}, if any",
        ]
        for row in found.itertuples()
    ]
    first = found.iloc[0]
    title = f"Founders for a risk of {brief(100 * first['acceptable'])}% within {view.labels.duration(first['steps'])}"
    note = f"The founders are like the start above. The risk has {LUCK_SOURCES[first['source']]}."
    if (found["threshold"] == EXTINCTION).all():
        note += " A population that is not yet extinct by then may still be on its way."
    return [Table(["Threshold", "Founders"], rows, "tn", titled(title, view), note)]
