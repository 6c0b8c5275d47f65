"""What the census says about a model's states: the range of each stage's sizes and of each trait, and the ages."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ipmfit import limits
from ipmfit.messages import InputError, Notice, listed, suggest
from ipmfit.rates.model import Fitted, Model
from ipmfit.rates.rows import CENSUS, POOLED, Rows, label
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.evaluation import fold
from ipmfit.spec.expressions import Name
from ipmfit.spec.rates import AGE, LIFELONG, SIZE, SIZE_NEXT, STAGE
from ipmfit.spec.states import AxisSpec
from ipmfit.types import Array

_NONE = np.zeros(0)
_FEWEST_POINTS = 41  # on an axis, for a mesh to be shown to converge
_FEWEST_FOR_LIFELONG = 11
_MANY_TOO_OLD = 0.1  # of the census, beyond the last age class


def with_states(model: Model, analysis: Analysis, census: Rows | None) -> Model:
    bounds = _range(_numbers(census, SIZE), _numbers(census, SIZE_NEXT)) or (0.0, 0.0)
    stages = {name: _bounds(spec, f"stages.{name}", _sizes_in(census, name)) for name, spec in analysis.stages.items()}
    if stages:
        bounds = min(lower for lower, _ in stages.values()), max(upper for _, upper in stages.values())
    traits, typical = {}, {}
    for name, spec in analysis.traits.items():
        seen = np.r_[_numbers(census, name), _numbers(census, f"{name}_next")]
        traits[name] = _bounds(spec, f"traits.{name}", seen)
        typical[name] = _median(seen, float(np.mean(traits[name])))
    if traits:
        typical[SIZE_NEXT] = _median(_numbers(census, SIZE_NEXT), float(np.mean(bounds)))
    if analysis.age:
        typical[AGE] = min(np.ceil(_median(_numbers(census, AGE), 1.0)), analysis.age.last)
    lifelong = _lifelong_effects(model)
    model = replace(
        model,
        bounds=bounds,
        stage_bounds=stages,
        last_age=analysis.age.last if analysis.age else None,
        traits=traits,
        lifelong=lifelong,
        typical=typical | dict.fromkeys(lifelong.values(), 0.0),
    )
    _check_paths(model)
    if census is not None and stages:
        _check_stage_columns(model, census)
    if census is not None and analysis.census and analysis.age and AGE in census:
        _check_ages(census, analysis.census.step)
    return model


def _numbers(census: Rows | None, column: str) -> Array:
    return census.numbers(Name(column)) if census is not None and column in census else _NONE


def _range(*columns: Array) -> tuple[float, float] | None:
    values = np.concatenate(columns)
    values = values[~np.isnan(values)]
    return (float(values.min()), float(values.max())) if len(values) else None


def _median(values: Array, otherwise: float) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else otherwise


def _bounds(spec: AxisSpec, place: str, seen: Array) -> tuple[float, float]:
    found = _range(seen) if spec.bounds == "auto" else spec.bounds
    if found is None or found[0] == found[1]:
        cause = "there is no range of values in a census to take the bounds from."
        raise InputError(cause, place=place, fix="Give them: `{bounds: [lower, upper]}`.")
    return found


def _is_in(census: Rows, column: str, stages: list[str]) -> Array:
    if column not in census:
        return np.zeros(len(census), bool)
    codes, levels = census.levels(column)
    wanted = set(map(fold, stages))
    return np.asarray(np.array([*(fold(label(level)) in wanted for level in levels), False])[codes])


def _sizes_in(census: Rows | None, stage: str) -> Array:
    if census is None:
        return _NONE
    now = _is_in(census, STAGE, [stage])
    later = _is_in(census, f"{STAGE}_next", [stage])
    return np.r_[_numbers(census, SIZE)[now], _numbers(census, SIZE_NEXT)[later]]


def _check_stage_columns(model: Model, census: Rows) -> None:
    """A size that is in no stage would be left out of the bounds and of the first population."""
    stages = [*model.sized_stages, *model.discrete_stages]
    for column, size in ((STAGE, SIZE), (f"{STAGE}_next", SIZE_NEXT)):
        if column not in census:
            fix = f"Map it under `census.columns`. Its values must be among: {listed(stages)}."
            raise InputError(f"the census has no column `{column}` to say where each row is.", place="stages", fix=fix)
        stray = census.has(size) & ~_is_in(census, column, stages)
        if stray.any():
            value = census.frame[column].iloc[np.argmax(stray)]
            what = f"`{label(value)}`, which is not a stage," if census.has(column)[np.argmax(stray)] else "missing"
            cause = f"`{column}` is {what} where there is a `{size}`, in {census.locate(stray)}."
            fix = (
                f"{suggest(label(value), stages)} An expression under `census.columns` can recode it, as with ifelse()."
            )
            raise InputError(cause, place="stages", fix=fix)


def _check_ages(census: Rows, step: float) -> None:
    """The kernel adds one to the age at each census, so the census must too."""
    ages = _numbers(census, AGE)
    fix = "Under `census.columns`, count `age` in censuses from 0 for a recruit, as in `floor((year - born) / STEP)`."
    if (odd := ~np.isnan(ages) & ((ages < 0) | (ages != np.round(ages)))).any():
        cause = f"the age {ages[odd][0]:g} is not a whole number from 0 up, in {census.locate(odd)}."
        raise InputError(cause, place=AGE, fix=fix)
    rows = census.frame.assign(age=ages)[~census.frame["recruit"]].dropna(subset=[AGE, "year"]).sort_values("year")
    changes = rows.groupby("id", observed=True)[[AGE, "year"]].diff().dropna()
    pace = (changes[AGE] / (changes["year"] / step))[changes["year"] > 0]
    if len(pace) and abs(pace.median() - 1) > 0.2:
        cause = f"an individual's age rises by {pace.median():.3g} from one census to the next, and the model adds 1."
        raise InputError(cause, place=AGE, fix=fix)


def _lifelong_effects(model: Model) -> dict[str, str]:
    """For each rate with `(1 | id)`, the trait that stands for it."""
    found = {}
    for name, rate in model.rates.items():
        if isinstance(rate, Fitted) and LIFELONG in rate.formula.random and LIFELONG not in model.levels:
            if rate.table not in (CENSUS, POOLED):
                continue  # the ids of a second table are pots or trials, and not the individuals of the kernel
            if rate.designs[0].varying(LIFELONG) != ["Intercept"]:
                cause = "a slope that differs among individuals cannot be carried by the kernel."
                raise InputError(cause, place=f"rates.{name}", fix=f"Use `(1 | {LIFELONG})`.")
            found[name] = f"{name}_effect"
    return found


def _check_paths(model: Model) -> None:
    if len(model.traits) + len(model.lifelong) > limits.TRAITS or len(model.traits) > limits.MEASURED_TRAITS:
        cause = f"the model has the traits {listed([*model.traits, *model.lifelong.values()])}."
        fix = (
            f"It can have {limits.MEASURED_TRAITS} under `traits`, and {limits.TRAITS} with the rates that have "
            f"`(1 | {LIFELONG})`. Keep those that matter most."
        )
        raise InputError(cause, fix=fix)
    stages = len(model.sized_stages) * _FEWEST_POINTS + len(model.discrete_stages)
    ages = (model.last_age or 0) + 1
    traits = _FEWEST_POINTS ** len(model.traits) * _FEWEST_FOR_LIFELONG ** len(model.lifelong)
    if (states := stages * ages * traits) > limits.STATES:
        cause = f"with its ages and traits the model needs about {states:,} states, and the limit is {limits.STATES:,}."
        raise InputError(cause, fix="Lower `age.last`, whose class is open, or leave out a trait.")
    for path in model.paths:
        sized = [name for name in path.names if SIZE in model.states_behind(name)]
        if path.source not in model.sized_stages and sized:
            cause = f"a path from `{path.source}` uses {listed(sized)}, but individuals in that stage have no size."
            raise InputError(cause, place="life_cycle", fix="Use a constant, or a rate fitted with `~ 1`.")
        may_use_next_size = dict(path.traits).values() if path.size else ()
        for name in (name for name in path.names if name not in may_use_next_size):
            if SIZE_NEXT in model.uses(name):
                raise size_next_fault().at(f"rates.{name}" if name in model.rates else "life_cycle")
        for trait in model.traits:
            if f"{trait}_next" in model.uses(*path.names):
                cause = f"no rate can depend on `{trait}_next`."
                raise InputError(cause, place="rates", fix="To correlate a trait with growth, let it use `size_next`.")


def size_next_fault() -> InputError:
    fix = "Use the size at the start of the step. Only the distribution of a trait may depend on the next size."
    return InputError("`size_next` cannot be used here: rates are functions of the present size.", fix=fix)


def state_notices(model: Model, census: Rows | None) -> Iterator[Notice]:
    moved = {trait for path in model.paths for trait, _ in path.traits}
    for trait in (trait for trait in model.traits if trait not in moved):
        finding = f"No path changes `{trait}`, so offspring inherit it exactly, and λ is that of its best value."
        remedy = f"Give the reproduction path a distribution for it, as in `traits: {{{trait}: RATE}}`."
        yield Notice("fixed-trait", finding, remedy)
    ages = _numbers(census, AGE)
    fitted = [
        name for name, rate in model.rates.items() if isinstance(rate, Fitted) and AGE in model.states_behind(name)
    ]
    if model.last_age is None or not fitted or np.isnan(ages).all():
        return
    if banks := [p.target for p in model.paths if p.kind == "reproduction" and p.target in model.discrete_stages]:
        finding = f"The model counts the time in `{banks[0]}` as age, which the ages in the census can hardly include."
        yield Notice("age-origin", finding, "If age counts from germination, make the path out of it `reproduction`.")
    elif (youngest := np.nanmin(ages)) > 0:
        finding = f"The model's recruits are of age 0, but the youngest in the census are of age {youngest:g}."
        remedy = f"If those are the recruits, subtract {youngest:g} from `age` under `census.columns`."
        yield Notice("age-origin", finding, remedy)
    if (share := np.mean(ages[~np.isnan(ages)] > model.last_age)) > _MANY_TOO_OLD:
        finding = f"{share:.0%} of the census is older than {model.last_age}, and the model has the rates of that age."
        yield Notice("old-ages", finding, f"Use `age: {{last: {np.nanmax(ages):.0f}}}`.")
