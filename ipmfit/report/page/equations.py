"""The model's equations, with their fitted coefficients."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from ipmfit.rates.blueprint import IS_INDIVIDUAL
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.families.base import Parameter
from ipmfit.rates.rows import CENSUS, POOLED
from ipmfit.report.labels import within_sentence
from ipmfit.report.page.blocks import Block, Equation, Equations, Table, Text, group_heading
from ipmfit.report.page.states import state_sentences
from ipmfit.report.rounding import brief, decimals_for, fixed, significant
from ipmfit.report.view import View
from ipmfit.report.words import family_words, spaced
from ipmfit.spec.expressions import source
from ipmfit.spec.formulas import parse_formula, term_source
from ipmfit.spec.rates import SIZE
from ipmfit.spec.wording import LogScale

_MOST_TERMS = 40
_SPREADS = ("random sd", "random correlation")
_SPLINES = (
    "With knots k₁ … kₘ and r = kₘ − k₁, the first term of ns(x) is (x − k₁) / r, and term j + 1 is dⱼ − dₘ₋₁, where "
    "dⱼ = ((x − kⱼ)₊³ − (x − kₘ)₊³) / ((kₘ − kⱼ) r²)."
)
_POLYNOMIALS = (
    "With centres c and norms n, the terms of poly(x) are pⱼ = ((x − cⱼ) pⱼ₋₁ − nⱼ₋₁ pⱼ₋₂) / nⱼ, from p₀ = 1, p₋₁ = 0."
)


def life_cycle(view: View) -> list[Block]:
    staged = bool((view["paths"][["source", "target"]] != SIZE).any(axis=None))
    rows = [
        [
            path["name"],
            {"survival": "P", "reproduction": "F"}[path["kind"]],
            f"{path['source']} → {path['target']}" if staged else "",
            path["rate"],
            path["size"] if pd.notna(path["size"]) else "",
            ", ".join(f"{trait}: {rate}" for trait, rate in path.get("traits", ())),
        ]
        for path in view["paths"].to_dict("records")
    ]
    told = (
        f"The model carries the population over one {view.labels.step} with a kernel K = P + F, where P is "
        "survival and growth and F is reproduction. The kernel is the sum of these paths."
    )
    if logarithms := [_logarithm(scale) for stage in view.space.sizes if (scale := view.in_stage(stage).labels.scale)]:
        told += f" In the equations, `size` is {', or '.join(logarithms)}."
    headers = ["Path", "Part of", "From and to", "Number per individual", "New size", "New traits"]
    return [Text(" ".join([told, *state_sentences(view)])), Table(headers, rows, "tttccc")]


def _logarithm(scale: LogScale) -> str:
    logarithm = "log₁₀" if scale.base == 10 else "natural logarithm"
    added = f" plus {brief(scale.offset)}" if scale.offset else ""
    return f"the {logarithm} of {within_sentence(scale.name)}{added}"


def equations(view: View) -> list[Block]:
    if not view.has("rates"):
        return []
    entries = [
        (_fitted if rate["form"] == "fitted" else _given)(rate, view.rows("coefficients", rate=rate["rate"]))
        for rate in view["rates"].to_dict("records")
    ]
    entries = [_with_its_meaning(entry, view) for entry in entries]
    for owner in ("parameters", "life_cycle"):
        if lines := [
            _number(row) for row in _of_kinds(view.rows("coefficients", rate=owner), "parameter", "statistic")
        ]:
            entries.append(Equation(owner, "", lines[:_MOST_TERMS]))
    if view.has("covariates"):
        lines = [f"{row.covariate} enters the kernel {row.used}" for row in view["covariates"].itertuples()]
        entries.append(Equation("covariates", "", lines))
    return [*group_heading(view), Equations(entries)]


def _with_its_meaning(entry: Equation, view: View) -> Equation:
    """An animal's rates keep the plant's names in code."""
    called = view.labels.rate(entry.name)
    return entry if called == spaced(entry.name) else replace(entry, about=f"“{called}”: {entry.about}")


def readable(definition: str) -> str:
    """Without the filter that we wrote, which the user never saw."""
    return definition.replace(f"sum({IS_INDIVIDUAL})", "number of individuals")


def _of_kinds(rows: pd.DataFrame, *kinds: str) -> list[dict[str, Any]]:
    return rows[rows["kind"].isin(kinds)].to_dict("records") if len(rows) else []


def rounded(estimate: float, se: float) -> tuple[str, str]:
    """To two digits of the standard error. An error that dwarfs the estimate does not round it away."""
    if not se > 0 or not math.isfinite(se):
        return brief(estimate, 6), ""
    decimals = max(decimals_for(se), min(decimals_for(estimate), 1))
    return fixed(estimate, decimals), significant(se, 2)


def _number(row: dict[str, Any], name: str = "") -> str:
    value, error = rounded(row["estimate"], row["se"])
    told = f"{name or row['term']} = {value}"
    return f"{told} (SE {error})" if error else told


def _given(rate: dict[str, Any], rows: pd.DataFrame) -> Equation:
    name = rate["rate"]
    if rate["definition"] == "value":
        return Equation(name, "given", [_number(row, name) for row in _of_kinds(rows, "parameter")])
    line = f"{name} {'~' if rate['form'] == 'distribution' else '='} {readable(rate['definition'])}"
    line += "".join(f" = {significant(row['estimate'])}" for row in _of_kinds(rows, "derived"))
    sums = [f"{readable(row['term'])} = {brief(row['estimate'], 6)}" for row in _of_kinds(rows, "statistic")]
    if sums:
        notes = [", ".join(sums) + "."]
        for row in (row for row in _of_kinds(rows, "balance") if row["estimate"] != 1):
            notes.append(
                f"sum(recruit) is multiplied by {row['term']} = {brief(row['estimate'], 4)}, so that the kernel gives "
                "the recruits that were seen although these random effects are zero in it."
            )
        return Equation(name, "from the census", [line], notes)
    return Equation(name, "given", [line])


def _fitted(rate: dict[str, Any], rows: pd.DataFrame) -> Equation:
    first, *others = FAMILIES[rate["family"]].parameters
    terms = {row["term"]: row for row in _of_kinds(rows, "coefficient")}
    lines = []
    for parameter in others:
        varying = [name for name in terms if name.startswith(f"{parameter.linear_name}:")]
        if varying:
            its_terms = [terms.pop(name) | {"term": name.partition(":")[2]} for name in varying]
            lines.append(f"{_on_its_link(parameter)} = {_sum(its_terms)}")
        elif parameter.name in terms:
            row = terms.pop(parameter.name)
            lines.append(f"{parameter.name} = {rounded(row['estimate'], row['se'])[0]}")
    formula = parse_formula(rate["definition"])
    line = f"{_on_its_link(first)} = {_sum(list(terms.values()))}"
    line += "".join(f" + {source(offset)}" for offset in formula.offsets)
    for random_term in formula.random_terms:
        for term in random_term.terms:
            line += f" + effect of {random_term.column}" + (f" × {term_source(term)}" if term else "")
    random = [f"{row['term']} = {rounded(row['estimate'], row['se'])[0]}" for row in _of_kinds(rows, *_SPREADS)]
    return Equation(
        rate["rate"],
        f"{family_words(rate['family'])}, n = {rate['n']:,}",
        [line, *lines, *random],
        list(_notes(rate, rows)),
    )


def _on_its_link(parameter: Parameter) -> str:
    return parameter.name if parameter.link == "identity" else f"{parameter.link}({parameter.name})"


def _sum(rows: list[dict[str, Any]]) -> str:
    told = ""
    for row in rows[:_MOST_TERMS]:
        value = rounded(row["estimate"], row["se"])[0]
        if told:
            value = f" − {value[1:]}" if value.startswith("−") else f" + {value}"
        told += value if row["term"] == "Intercept" else f"{value} × {row['term']}"
    if len(rows) > _MOST_TERMS:
        told += f" + {len(rows) - _MOST_TERMS:,} more terms, in coefficients.parquet"
    return told


def _notes(rate: dict[str, Any], rows: pd.DataFrame) -> Iterator[str]:
    fitted = f"Fitted as `{rate['definition']}`"
    for key, words in (("trials", "out of"), ("where", "where")):
        if pd.notna(rate[key]):
            fitted += f" {words} `{rate[key]}`"
    yield fitted + {CENSUS: ".", POOLED: ", to all groups together."}.get(rate["table"], f", to `{rate['table']}`.")
    errors = [
        (row["term"], rounded(row["estimate"], row["se"])[1]) for row in _of_kinds(rows, "coefficient", *_SPREADS)
    ]
    if told := [f"{term.replace('Intercept', 'intercept')} {error}" for term, error in errors[:_MOST_TERMS] if error]:
        yield f"Standard errors: {', '.join(told)}."
    if rate["family"].startswith("truncated"):
        yield "The mean is that of the count before zeros are left out; the rate is the mean of what remains."
    if pd.notna(basis := rate["basis"]):
        yield f"{basis}."
        if "has knots" in basis:
            yield _SPLINES
        if "has centres" in basis:
            yield _POLYNOMIALS
