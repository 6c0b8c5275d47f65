"""From the terse analysis file to every path and rate that the model needs, with the defaults filled in."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from difflib import get_close_matches

from ipmfit.messages import InputError, Notice, listed, suggest
from ipmfit.rates.families import family_named
from ipmfit.rates.model import (
    COVARIATES,
    LIFE_CYCLE,
    PARAMETERS,
    SIZE_NAMES,
    Given,
    GivenComponent,
    GivenDistribution,
    Path,
    expressions_of,
)
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.defaults import DEFAULT_FITS, DEFAULT_NAMES, default_conditions, names_outside_census, options_of
from ipmfit.spec.expressions import BUILT_IN, Name, names, parse, source
from ipmfit.spec.formulas import parse_formula
from ipmfit.spec.rates import OUTCOMES, SIZE, Component, DistributionSpec, FitSpec, MixtureSpec, RateSpec, Uncertain

PlannedRate = Given | GivenDistribution | FitSpec

# The rates of the survival path and of the reproduction path.
_PRESETS = {
    "iteroparous": ("survival", "flowering * seeds * establishment"),
    "monocarpic": ("(1 - flowering) * survival", "flowering * seeds * establishment"),
    "post-breeding": ("survival", "survival * flowering * seeds * establishment"),
}


@dataclass(frozen=True)
class Blueprint:
    paths: tuple[Path, ...]
    rates: dict[str, PlannedRate]
    covariates: tuple[str, ...]  # the names in given rates that are neither rates nor parameters
    notices: tuple[Notice, ...]


def draw_up(analysis: Analysis, columns: dict[str, Collection[str]]) -> Blueprint:
    """`columns` holds the columns of the census, if there is one, and of each second table."""
    reserved = (*SIZE_NAMES, PARAMETERS, COVARIATES, LIFE_CYCLE, *analysis.parameters)
    for name in analysis.rates:
        if name in reserved:
            raise InputError("this name is already in use.", place=f"rates.{name}", fix="Call the rate something else.")
    paths = _paths(analysis)
    rates: dict[str, PlannedRate] = {}
    covariates: list[str] = []

    def visit(name: str, users: tuple[str, ...]) -> None:
        place = f"rates.{users[-1]}" if users else LIFE_CYCLE
        if name in users:
            circle = " → ".join((*users[users.index(name) :], name))
            raise InputError(f"rates are defined in a circle: {circle}.", place=place, fix="Break the circle.")
        if name in rates or name in SIZE_NAMES or name in analysis.parameters:
            return
        if name not in analysis.rates and name not in DEFAULT_NAMES:
            if name not in analysis.covariates and name not in columns.get("census", ()):
                if name in BUILT_IN:
                    return
                known = [SIZE, *analysis.rates, *DEFAULT_NAMES, *analysis.parameters, *columns.get("census", ())]
                cause = f"`{name}` is not a rate, a parameter or a covariate."
                raise InputError(cause, place=place, fix=suggest(name, known))
            covariates.append(name)
            return
        try:
            rate = _planned(name, analysis, columns)
        except InputError as fault:
            raise fault.at(f"rates.{name}") from None
        for text in [] if isinstance(rate, FitSpec) else expressions_of(rate):
            for used in names_outside_census(text):
                visit(used, (*users, name))
        rates[name] = rate

    for path in paths:
        for name in (*names_outside_census(path.rate), *filter(None, [path.size])):
            visit(name, ())
        if path.size and not _gives_sizes(rates.get(path.size)):
            fix = "Fit it with a continuous family, or give it as `{family: normal, mean: ..., sd: ...}`."
            raise InputError(f"`{path.size}` is used as a distribution of sizes, and is not one.", fix=fix)
    sizes = {path.size: rates[path.size] for path in paths if path.size}
    growths = {path.size for path in paths if path.kind == "survival"}
    notices = [notice for name, rate in sizes.items() for notice in _check_response(name, rate, name in growths)]
    return Blueprint(paths, rates, tuple(dict.fromkeys(covariates)), (*notices, *_unused(analysis, rates)))


def _check_response(name: str, rate: PlannedRate, of_survivors: bool) -> Iterator[Notice]:
    """The kernel takes a fitted distribution for next sizes as they stand: an increment or a log would be misread."""
    if not isinstance(rate, FitSpec):
        return
    response = parse_formula(options_of(rate)[0].fit or "").response
    assert response is not None
    fix = (
        "For an increment, fit `size_next ~ size + offset(size)`. For a log, use `family: lognormal`, "
        "or put size on that scale under census.columns."
    )
    if not isinstance(response, Name):
        cause = f"this gives the next sizes, so its response must be a plain size, and not `{source(response)}`."
        raise InputError(cause, place=f"rates.{name}", fix=fix)
    # The sizes of offspring are often in a column of their own.
    if of_survivors and rate.table is None and response.name not in (SIZE, "size_next"):
        finding = f"`{name}` is fitted to `{response.name}`, which is taken to be a size on the scale of `size`."
        yield Notice("size-response", finding, f"If it is not, λ is wrong. {fix}")


def _gives_sizes(rate: PlannedRate | None) -> bool:
    if isinstance(rate, FitSpec):
        return all(family_named(option.family or "").continuous for option in options_of(rate))
    return isinstance(rate, GivenDistribution)


def _paths(analysis: Analysis) -> tuple[Path, ...]:
    if isinstance(analysis.life_cycle, str):
        surviving, breeding = _PRESETS[analysis.life_cycle]
        return (
            Path("survival", "survival", surviving, "growth"),
            Path("reproduction", "reproduction", breeding, "recruit_size"),
        )
    paths: dict[str, Path] = {}
    for number, path in enumerate(analysis.life_cycle, 1):
        route = "" if path.source == path.target == SIZE else f": {path.source} to {path.target}"
        name = path.name or path.kind + route
        name += f" ({number})" * (name in paths)
        paths[name] = Path(name, path.kind, path.rate, path.size, path.source, path.target)
    sources, targets = {path.source for path in paths.values()}, {path.target for path in paths.values()}
    for stage in sorted((sources ^ targets) - {SIZE}):
        way = "leads to" if stage in sources else "leaves"
        fix = f"Check its spelling, or add such a path. The stages are: {listed(sorted(sources | targets))}."
        raise InputError(f"no path {way} the stage `{stage}`.", place=LIFE_CYCLE, fix=fix)
    return tuple(paths.values())


def _planned(name: str, analysis: Analysis, columns: dict[str, Collection[str]]) -> PlannedRate:
    entry: RateSpec | None = analysis.rates.get(name)
    census = columns.get("census", ())
    if entry is None and name in OUTCOMES and name not in census:
        return Given("1")
    if "census" not in columns and (entry is None or (isinstance(entry, FitSpec) and entry.table is None)):
        raise InputError(
            "there is no census to estimate this rate from.", fix="Give it under `rates`, or add a `census`."
        )
    if entry is None and name == "establishment":
        parents = _what_recruits_come_from(analysis, census)
        if "recruits_counted" in census:
            parents = f"ifelse(recruits_counted, {parents}, NA)"
        return Given(f"sum(recruit) / sum({parents})")
    if isinstance(entry, str):
        return Given(entry)
    if isinstance(entry, Uncertain):
        return Given(None)
    if isinstance(entry, DistributionSpec | MixtureSpec):
        return GivenDistribution(tuple(map(_component, entry.mixture if isinstance(entry, MixtureSpec) else [entry])))
    entry = entry or FitSpec()
    default = DEFAULT_FITS.get(name, FitSpec())
    present = set(columns[entry.table or "census"])
    conditions = [text for text in default_conditions(analysis, name) if set(names(parse(text))) <= present]
    planned = entry.model_copy(
        update={
            "fit": entry.fit or default.fit,
            "family": entry.family or default.family,
            "where": entry.where or " and ".join(conditions) or None,
        }
    )
    for option in options_of(planned):
        _check_option(option)
    return planned


def _what_recruits_come_from(analysis: Analysis, census: Collection[str]) -> str:
    """For each row: its seeds, or else whether it flowered, or else whether it is an individual that could breed."""
    counted = [column for column in ("seeds", "flowering") if column in census]
    if analysis.life_cycle == "post-breeding":
        return f"survival * {counted[0]}" if counted else "survival"
    return counted[0] if counted else "not recruit and not is_missing(coalesce(size, survival))"


def _check_option(option: FitSpec) -> None:
    if option.fit is None or option.family is None:
        fix = "Write it like `{fit: germinated ~ size, family: binomial}`."
        raise InputError(f"this rate needs a `{'fit' if option.fit is None else 'family'}`.", fix=fix)
    family, formula = family_named(option.family), parse_formula(option.fit)
    if not family.fittable:
        raise InputError(f"the {family.name} family cannot be fitted.", fix="Give its parameters, or fit another.")
    if option.sd and not family.continuous:
        raise InputError(
            f"the {family.name} family has no `sd`.", fix="Remove it. For counts, see `negative-binomial`."
        )
    for key in option.further_formulas:
        if key != "sd" and key not in [parameter.name for parameter in family.parameters]:
            fix = "Remove it. The t family has `df`, and sinh-arcsinh has `skew` and `tail`."
            raise InputError(f"the {family.name} family has no `{key}`.", fix=fix)
    if option.trials and family.name != "binomial":
        raise InputError("only the binomial family has `trials`.", fix="For counts per unit, use `offset(log(...))`.")
    if formula.random and not (formula.intercept and family.log_concave):
        cause = f"random intercepts need an intercept, and a family other than t or sinh-arcsinh, in `{option.fit}`."
        raise InputError(cause, fix=f"Use `C({formula.random[0]})` in their place.")
    predictors = [
        name for text in (option.fit, *option.further_formulas.values()) for name in parse_formula(text).predictors
    ]
    if isinstance(formula.response, Name) and formula.response.name in predictors:
        raise InputError(f"`{formula.response.name}` cannot predict itself.", fix="Remove it from the terms.")
    if "size_next" in predictors:
        fix = "Fit the rate on `size`, the size at the start of the step."
        raise InputError("`size_next` cannot be a predictor: rates are functions of the present size.", fix=fix)


def _component(entry: DistributionSpec) -> GivenComponent:
    family = family_named(entry.family)
    wanted = [parameter.name for parameter in family.parameters]
    if not family.continuous:
        raise InputError(
            f"a given {family.name} distribution has no sizes.", fix="Give the rate's mean as an expression."
        )
    for key in (*entry.parameters, *wanted):
        if (key in wanted) != (key in entry.parameters):
            cause = f"`{key}` is missing." if key in wanted else f"`{key}` is not a parameter of this family."
            raise InputError(cause, fix=f"The {family.name} family takes {listed(f'`{name}`' for name in wanted)}.")
    weight = entry.weight if isinstance(entry, Component) else "1"
    return GivenComponent(family.name, tuple(entry.parameters[name] for name in wanted), weight)


def _unused(analysis: Analysis, rates: dict[str, PlannedRate]) -> list[Notice]:
    defaulted = [name for name in rates if name not in analysis.rates]
    unused = [name for name in analysis.rates if name not in rates]
    for name in unused:
        if meant := get_close_matches(name.casefold(), defaulted, n=1, cutoff=0.7):
            cause = f"no path uses this rate, and `{meant[0]}` is left at its default."
            raise InputError(cause, place=f"rates.{name}", fix=f"Did you mean `{meant[0]}`?")
    remedy = "Use it in `life_cycle` or in another rate, or remove it."
    return [
        Notice("unused-rate", f"No path uses the rate `{name}`, so it has no part in λ.", remedy) for name in unused
    ]
