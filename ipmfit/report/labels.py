"""The words for size, for time and for the organism, from the analysis file."""

import json
import math
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ipmfit.report.rounding import Quantity, brief, significant
from ipmfit.report.words import plural, spaced, worded
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.census import CensusSpec
from ipmfit.spec.report import ReportSpec
from ipmfit.spec.wording import LogScale, for_animals, is_of_animals, log_scale, name_for
from ipmfit.types import Array

if TYPE_CHECKING:
    from ipmfit.report.view import View

_SHORT = 16  # characters of an expression that still make a label
_WITH_UNIT = re.compile(r"(?P<name>[^()]*\w) \((?P<unit>[^()]+)\)")
_SAYS_LOG = re.compile(r"(?<![a-z])(log(arithm(ic)?|ged|e)?|ln)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class Labels:
    """Stored as the table `labels`. Older results lack some of these, so each has a default."""

    size: str = "Size"  # what the axes say, with any unit
    step: str = "time step"
    measure: str = ""  # what size is the logarithm of, if the user has said
    log_base: float = 0  # 0 where size is not known to be a logarithm
    log_offset: float = 0
    years_per_step: float = 0  # 0 where that is not known
    animals: bool = False
    by_stage: str = "{}"  # where several stages have a size: each one's words and logarithm for it, as JSON

    def of_stage(self, stage: str) -> Self:
        return replace(self, **json.loads(self.by_stage).get(stage, {}))

    def with_size_called(self, label: str) -> Self:
        by_stage = {stage: fields | {"size": label} for stage, fields in json.loads(self.by_stage).items()}
        return replace(self, size=label, by_stage=json.dumps(by_stage))

    @property
    def scale(self) -> LogScale | None:
        """Where sizes are shown as they were measured. A label that speaks of logs gets the logs."""
        if not self.log_base or _SAYS_LOG.search(self.size):
            return None
        return LogScale(self.size, self.log_base, self.log_offset)

    @property
    def modelled_size(self) -> str:
        """What a density is per unit of."""
        return "log size" if self.log_base else "size"

    def shown_size(self, size: float, digits: int = 2) -> str:
        """In the units of the axes."""
        return significant(self.scale.measurement(size) if self.scale else size, digits)

    def size_range(self, lower: float, upper: float) -> str:
        """`0 to 3`, as the analysis file would give it, or `0 to 3 (height 1 to 20.1)`."""
        told = f"{brief(lower, 3)} to {brief(upper, 3)}"
        return f"{told} ({as_measured(self.scale, lower, upper)})" if self.scale else told

    @property
    def steps(self) -> str:
        return plural(self.step)

    @property
    def growth_rate(self) -> str:
        """The label of an axis of λ."""
        return f"Growth rate λ per {self.step}"

    @property
    def in_other_steps_than_years(self) -> bool:
        return self.years_per_step not in (0, 1)

    @property
    def counts_years(self) -> bool:
        """Whether spans of time are better told in years than in steps. The user's own unit is kept."""
        return self.in_other_steps_than_years and self.step == _step_name(self.years_per_step)

    def per_year(self, growth_rate: Quantity) -> Quantity:
        with np.errstate(all="ignore"):
            return Quantity(*(np.array(growth_rate) ** (1 / self.years_per_step)).tolist())

    def duration(self, steps: int) -> str:
        """`30 years`, or `150 years (30 steps)`."""
        if self.counts_years:
            return f"{brief(steps * self.years_per_step)} years ({steps:,} steps)"
        return f"1 {self.step}" if steps == 1 else f"{steps:,} {self.steps}"

    def suited(self, text: str) -> str:
        """Our own words, made to suit the organism."""
        return for_animals(text) if self.animals else text

    def rate(self, name: str) -> str:
        """What a rate is called outside code."""
        return self.suited(name) if name in ("flowering", "seeds") else spaced(name)


def as_measured(scale: LogScale, *sizes: float) -> str:
    """`height 1 to 20.1`, or `mass 1 to 20.1 g` where the name ends with a unit."""
    numbers = " to ".join(brief(round(scale.measurement(size), 12), 3) for size in sizes)
    if named := _WITH_UNIT.fullmatch(scale.name):
        return f"{within_sentence(named['name'])} {numbers} {named['unit']}"
    return f"{scale.name} {numbers}"


def within_sentence(label: str) -> str:
    """`Mass (g)` as `mass (g)`. `DBH` keeps its capitals."""
    return label[0].lower() + label[1:] if label[1:2].islower() else label


def labels_for(analysis: Analysis, view: "View") -> Labels:
    years = view["census_by_year"]["year"].to_numpy(float) if view.has("census_by_year") else np.empty(0)
    spec = analysis.report or ReportSpec()
    stages = analysis.stages if len(analysis.stages) > 1 else ()
    years_per_step = _years_per_step(analysis.census, years, spec.time_unit)
    if spec.time_unit == "year":  # the user knows best
        years_per_step = 1
    elif spec.time_unit and years_per_step == 1:
        years_per_step = 0
    return Labels(
        **_of_size(analysis, spec, None),
        step=spec.time_unit or _step_name(years_per_step),
        years_per_step=float(years_per_step),
        animals=is_of_animals(analysis),
        by_stage=json.dumps({stage: _of_size(analysis, spec, stage) for stage in stages}),
    )


def _of_size(analysis: Analysis, spec: ReportSpec, stage: str | None) -> dict[str, Any]:
    """The fields of `Labels` that are about size."""
    scale = log_scale(analysis, stage)
    label = _size_label(analysis, name_for(spec.size_label, analysis, stage), spec.size_unit, scale)
    return {
        "size": _naming_stage(label, stage),
        "measure": _naming_stage(name_for(spec.size_is_log_of, analysis, stage), stage),
        "log_base": scale.base if scale else 0.0,
        "log_offset": scale.offset if scale else 0.0,
    }


def _naming_stage(label: str, stage: str | None) -> str:
    """`Height (cm)` as `Seedling height (cm)`."""
    if not stage or not label or spaced(stage).casefold() in re.findall(r"[^\W_]+", label.casefold()):
        return label
    return f"{worded(stage)} {within_sentence(label)}"


def _size_label(analysis: Analysis, given: str, unit: str | None, scale: LogScale | None) -> str:
    if unit:
        return f"{given or 'Size'} ({unit})"
    if given:
        return given
    if scale:
        return scale.name
    expression = analysis.census.columns.get("size") if analysis.census else None
    if not isinstance(expression, str) or len(expression) > _SHORT or "{" in expression:
        return "Size"
    return "Size" if expression.casefold() == "size" else f"Size ({expression.replace('`', '')})"


def _years_per_step(census: CensusSpec | None, years: Array, time_unit: str | None) -> float:
    """0 where it is not known."""
    if census is None:
        return 0
    years = np.unique(years[np.isfinite(years)])
    stated = "step" in census.model_fields_set
    if not len(years):
        return census.step if stated else 0
    if not ((years >= 1000) & (years <= 3000)).any():  # censuses that are numbered 1, 2, 3 may be months apart
        return census.step if census.step != 1 and not time_unit else 0
    if stated or len(years) == 1 or math.isclose(np.diff(years).min(), census.step, rel_tol=0.25):
        return census.step
    return 0  # transitions dated 2005, 2010 and 2015 may each span one year or five


def _step_name(years_per_step: float) -> str:
    if years_per_step in (0, 1):
        return "year" if years_per_step else Labels.step
    months = round(12 * years_per_step, 1)
    if years_per_step < 1 and months.is_integer() and months > 0:
        return "month" if months == 1 else f"{months:.0f}-month step"
    return f"{brief(years_per_step)}-year step"
