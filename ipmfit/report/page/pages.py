"""The report of one analysis and the index of several, each as one file that needs nothing else."""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ipmfit.report.page import findings, luck
from ipmfit.report.page.answer import answer, comparison
from ipmfit.report.page.audit import audit
from ipmfit.report.page.blocks import Block, Cell, Heading, Link, Listing, Picture, Table, Text
from ipmfit.report.page.choices import choices
from ipmfit.report.page.crowding import crowding
from ipmfit.report.page.doubts import listed_warnings
from ipmfit.report.page.environment import environment
from ipmfit.report.page.equations import equations, life_cycle
from ipmfit.report.page.methods import methods
from ipmfit.report.view import ALL, View
from ipmfit.spec.analysis import Analysis

_TITLES = {
    "environment": ("The varying environment", "Environment"),
    "choices": ("How much does λ depend on our choices?", "Choices"),
    "groups": ("How the groups differ", "Groups"),
    "data": ("The data", "Data"),
    "model": ("The model", "Model"),
    "population": ("The population and its individuals", "Life history"),
    "influence": ("What matters most", "Elasticities"),
    "future": ("Looking ahead", "Projections"),
    "years": ("Years and risk", "Risk"),
    "past": ("Does the model match the past?", "Past years"),
    "checks": ("Uncertainty and numerical checks", "Checks"),
    "methods": ("Methods", "Methods"),
    "provenance": ("Provenance", "Provenance"),
}


@dataclass(frozen=True)
class Provenance:
    file: str  # the name of the analysis file
    text: str
    hashes: Sequence[tuple[str, str]]  # of each input, by its name
    versions: Mapping[str, str]


def _with_code(words: str) -> Markup:
    pieces = words.split("`")
    if len(pieces) % 2 == 0:
        return Markup.escape(words)
    code = Markup("<code>{}</code>")
    return Markup().join(code.format(piece) if index % 2 else piece for index, piece in enumerate(pieces))


def _render(template: str, **context: object) -> str:
    jinja = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    jinja.filters |= {"code": _with_code, "base64": lambda content: base64.b64encode(content).decode()}
    return jinja.get_template(template).render(context)


def report_page(view: View, analysis: Analysis, pictures: Sequence[Picture], provenance: Provenance) -> str:
    assert analysis.report
    featured = view.featured(analysis.report.groups)

    def of_each(blocks: Callable[[View], list[Block]]) -> list[Block]:
        return [block for group in featured for block in blocks(group)]

    content = {
        "environment": of_each(environment),
        "choices": of_each(choices),
        "groups": findings.differences(view),
        "data": audit(view),
        "model": life_cycle(view.of(view.mesh["group"])) + of_each(equations) + luck.events(featured),
        "population": of_each(crowding) + of_each(findings.life_history),
        "influence": of_each(findings.influence),
        "future": of_each(findings.scenarios) + of_each(luck.extinction),
        "years": of_each(findings.years) + of_each(luck.small_population),
        "methods": methods(view, analysis, provenance.versions["ipmfit"]),
        "provenance": _provenance(provenance, analysis),
    }
    order = list(_TITLES)
    if view.has("environment"):  # its results come before those of average conditions
        order = list(dict.fromkeys(["environment", "years", *order]))
    pictures = sorted(pictures, key=lambda picture: order.index(picture.section))
    pictures = _without_repeats(pictures)
    sections = [
        {"key": key, "title": _TITLES[key][0], "short": _TITLES[key][1], "blocks": blocks}
        for key in order
        if (blocks := [*content.get(key, []), *(picture for picture in pictures if picture.section == key)])
    ]
    shown = [str(group.group) for group in featured if group.group in view.groups]
    return _render(
        "report.html",
        title=analysis.report.title or provenance.file.rpartition(".")[0] or provenance.file,
        answer=answer(view),
        warnings=listed_warnings(view),
        sections=sections,
        numbers={picture.file: number for number, picture in enumerate(pictures, 1)},
        shown=shown if len(shown) < len(view["mesh_choice"]) else None,
        version=provenance.versions["ipmfit"],
    )


def _without_repeats(pictures: Sequence[Picture]) -> list[Picture]:
    """A caption that several groups' figures share is printed once."""
    first_with: dict[str, int] = {}
    shortened = []
    for number, picture in enumerate(pictures, 1):
        first = first_with.setdefault(picture.caption, number)
        is_repeat = first < number and picture.svg
        shortened.append(replace(picture, caption=f"As in Figure {first}.") if is_repeat else picture)
    return shortened


def _provenance(provenance: Provenance, analysis: Analysis) -> list[Block]:
    versions = ", ".join(f"{name} {version}" for name, version in provenance.versions.items())
    return [
        Text(f"Made with {versions}. The random seed was {analysis.bootstrap.seed}."),
        Table(["Input", "SHA-256"], provenance.hashes, "tc"),
        Heading(provenance.file),
        Listing(provenance.text),
    ]


def index_page(analyses: Mapping[str, View], with_report: Sequence[str], version: str) -> str:
    """The analyses are named after their folders, which lie beside the index."""
    views = []
    names: list[list[Cell]] = []
    for name, view in analyses.items():
        for index, group in enumerate(view.groups):
            named: Cell = Link(name, f"{quote(name)}/report.html") if name in with_report else name
            views.append(view.of(group))
            names.append(["" if index else named, "" if group == ALL else group])
    blocks: list[Block] = [comparison(views, names, ["Analysis", "Group"])]
    warned = []
    for name, view in analyses.items():
        if warnings := listed_warnings(view):
            first = warnings[0]
            finding = f"{first.group}: {first.finding}" if first.group else first.finding
            warned.append([name, f"{len(warnings):,}", finding])
    if warned:
        blocks.append(Table(["Analysis", "Warnings", "The first"], warned, "tnm", "Warnings"))
    return _render("index.html", title="Analyses compared", blocks=blocks, version=version)
