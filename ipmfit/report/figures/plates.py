"""The figures that a run saves: which panels go together, and what their files and captions say."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from matplotlib.axes import Axes

from ipmfit.report.figures.catalogue import PANELS
from ipmfit.report.figures.classes import named_classes, named_states
from ipmfit.report.figures.files import render
from ipmfit.report.figures.groups import ltre, ltre_by_size, references
from ipmfit.report.figures.kernel import averaging_note, surface_note
from ipmfit.report.figures.layout import compose, letter
from ipmfit.report.figures.numerics import density_note
from ipmfit.report.figures.rates import step_note
from ipmfit.report.figures.style import Drawn, house_style
from ipmfit.report.file_names import file_names
from ipmfit.report.view import ALL, View
from ipmfit.spec.report import ReportSpec

_MOST_CHOICES = 12  # of one panel's option, on one figure
_MOST_PAIRS = 6
_MOST_PANELS = {2: 6, 3: 12}  # on one figure, by its columns
_Draw = Callable[[Axes], Drawn]
_EAST_ASIAN = re.compile("[\u2e80-\U0010ffff]")


@dataclass(frozen=True)
class Recipe:
    section: str  # of the page
    title: str  # `{classes}` and `{states}` stand for what the model has beside size
    panels: tuple[str, ...]
    columns: int = 2  # at most
    note: Callable[[View], str] = lambda _: ""


RECIPES = {
    "growth-along": Recipe("environment", "Growth as the environment is changed", ("growth_along",), 3),
    "environment": Recipe(
        "environment", "Growth and the conditions", ("growth_by_condition", "covariate_sensitivities"), 3
    ),
    "environment-scenarios": Recipe("environment", "Long-run growth under each scenario", ("environment_scenarios",)),
    "crowding": Recipe("environment", "Numbers in other environments", ("population_along", "population_scenarios")),
    "rivals": Recipe("choices", "λ under other models", ("rivals",)),
    "groups": Recipe("groups", "The groups", ("groups",)),
    "rates-by-group": Recipe("groups", "Vital rates by group", ("rate_by_group",), 3),
    "census": Recipe("data", "The census", ("census_numbers", "census_sizes")),
    "life-cycle": Recipe("model", "The life cycle", ("life_cycle",)),
    "vital-rates": Recipe("model", "Vital rates", ("vital_rate",), 3, step_note),
    "rates-by-class": Recipe("model", "Vital rates by {states}", ("rate_by_class",), 3, step_note),
    "residuals": Recipe("model", "Checks of the fits", ("residuals", "residual_quantiles"), 3),
    "kernel": Recipe("model", "The kernel", ("kernel", "offspring"), note=surface_note),
    "stable-population": Recipe(
        "population",
        "The stable population",
        ("stable_sizes", "stable_measures", "reproductive_value"),
        3,
        averaging_note,
    ),
    "structure": Recipe(
        "population", "The population by {classes}", ("stable_structure", "value_by_class", "elasticity_by_class"), 3
    ),
    "joint-structure": Recipe("population", "Size with {states}", ("joint_structure", "joint_elasticity")),
    "life-history": Recipe("population", "Life history", ("survivorship", "life_expectancy"), note=averaging_note),
    "sensitivity": Recipe("influence", "Sensitivity and elasticity", ("sensitivity", "elasticity"), note=surface_note),
    "elasticities": Recipe(
        "influence", "Elasticities", ("elasticity_by_size", "coefficient_elasticities"), note=averaging_note
    ),
    "covariates": Recipe("influence", "Along covariates", ("along",), 3),
    "projection": Recipe("future", "Projection", ("projection",)),
    "trajectories": Recipe("future", "Density-dependent trajectories", ("trajectories",)),
    "scenarios": Recipe("future", "Scenarios", ("scenarios",)),
    "extinction": Recipe("future", "Extinction by luck", ("extinction_by_size", "extinction_by_founders")),
    "years": Recipe(
        "years", "Variation among years", ("yearly_growth", "stochastic_elasticities", "variance_among_years"), 3
    ),
    "risk": Recipe("years", "The risk of decline", ("risk", "future_population"), 3),
    "luck": Recipe("years", "The risk with the luck of individuals", ("luck_risk", "founders_risk"), 3),
    "prediction": Recipe("past", "Checks against past years", ("predicted_growth", "predicted_sizes", "history"), 3),
    "bootstrap": Recipe("checks", "The uncertainty of λ", ("bootstrap", "variance_sources")),
    "mesh": Recipe("checks", "The mesh", ("mesh_convergence", "mesh_error"), note=density_note),
    "eviction": Recipe("checks", "Eviction and the bounds", ("retained_fraction", "bounds"), note=density_note),
}


@dataclass(frozen=True)
class Plate:
    name: str  # of its files
    section: str
    title: str
    panels: list[_Draw]
    columns: int
    note: str = ""


def plates(view: View, spec: ReportSpec) -> Iterator[Plate]:
    """In the order of the page."""
    featured = view.featured(spec.groups)
    words = file_names([*view.groups, *view.series])
    for name, recipe in RECIPES.items():
        for group in featured if PANELS[recipe.panels[0]].by_group else [view]:
            panels = [draw for panel in recipe.panels for draw in _variants(panel, group)]
            for number, page in enumerate(_pages(panels, recipe.columns), 1):
                file = name
                title = recipe.title
                if "{" in title:
                    title = title.format(classes=named_classes(group), states=named_states(group))
                if number > 1:
                    file = f"{name}-{number}"
                    title = f"{title}, continued"
                if view.grouped and group.group is not None and (group.group != ALL or ALL in view.groups):
                    file = f"{file}--{words[group.group]}"
                    title = f"{title}: {group.group}"
                columns = 2 if len(page) == 4 else min(recipe.columns, len(page))
                yield Plate(file, recipe.section, title, page, columns, recipe.note(group))
        if name == "rates-by-group":
            yield from _comparisons(view, words)


def _pages(panels: list[_Draw], columns: int) -> list[list[_Draw]]:
    """In even shares, none of them taller than a journal's page."""
    if not panels:
        return []
    share = math.ceil(len(panels) / math.ceil(len(panels) / _MOST_PANELS[columns]))
    return [panels[start : start + share] for start in range(0, len(panels), share)]


def _variants(name: str, view: View) -> list[_Draw]:
    panel = PANELS[name]
    choices = panel.applies(view)
    if isinstance(choices, list):
        options = [choice if isinstance(choice, tuple) else (choice,) for choice in choices[:_MOST_CHOICES]]
        return [partial(_draw, panel.draw, view, option) for option in options if panel.worth_saving(view, *option)]
    return [partial(_draw, panel.draw, view, [])] if choices else []


def _draw(draw: Callable[..., Drawn], view: View, option: Sequence[str], ax: Axes) -> Drawn:
    return draw(ax, view, *option)


def _comparisons(view: View, words: dict[str, str]) -> Iterator[Plate]:
    """Of many pairs, those that differ most."""
    if not view.has("comparisons"):
        return
    pairs = view["comparisons"]
    for pair in pairs.loc[pairs["difference"].abs().nlargest(_MOST_PAIRS).index.sort_values()].itertuples():
        if pair.reference in references(group := view.of(pair.group)):
            panels: list[_Draw] = [
                partial(_draw, ltre, group, [pair.reference]),
                *(partial(_draw, ltre_by_size, group, [pair.reference, stage]) for stage in group.space.sizes),
            ]
            file = f"ltre--{words[pair.group]}--{words[pair.reference]}"
            yield Plate(file, "groups", f"Why {pair.group} differs from {pair.reference} (LTRE)", panels, 2)


@dataclass(frozen=True)
class Printed:
    files: dict[str, bytes]  # by format
    caption: str
    alt: str


def print_plate(plate: Plate, spec: ReportSpec) -> Printed:
    files, drawn = _files(plate, spec, other_scripts=False)
    if _EAST_ASIAN.search(files["svg"].decode()):
        files, drawn = _files(plate, spec, other_scripts=True)
    caption = _lettered([panel.caption for panel in drawn])
    return Printed(files, f"{caption} {plate.note}".strip(), _lettered([panel.alt for panel in drawn]))


def _files(plate: Plate, spec: ReportSpec, *, other_scripts: bool) -> tuple[dict[str, bytes], list[Drawn]]:
    with house_style(other_scripts=other_scripts):
        width = spec.widths[0] if len(plate.panels) == 1 else spec.widths[1]
        figure, drawn = compose(plate.panels, plate.columns, width, spec.dpi)
        return render(figure, list(dict.fromkeys(["png", "svg", *spec.formats]))), drawn


def _lettered(texts: list[str]) -> str:
    """Panels that have the same text share it."""
    places: dict[str, list[int]] = {}
    for index, text in enumerate(texts):
        places.setdefault(text, []).append(index)
    if len(places) == 1:
        return texts[0]
    return " ".join(f"({_letters(shared)}) {text}" for text, shared in places.items())


def _letters(places: list[int]) -> str:
    if len(places) > 2 and places[-1] - places[0] == len(places) - 1:
        return f"{letter(places[0])}–{letter(places[-1])}"
    return ", ".join(map(letter, places))
