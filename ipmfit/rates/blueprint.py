"""From the terse analysis file to every path and rate that the model needs, with the defaults filled in."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from difflib import get_close_matches

from ipmfit.messages import InputError, Notice, listed, suggest
from ipmfit.rates.environment.names import environment_names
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
from ipmfit.rates.states import size_next_fault
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.defaults import DEFAULT_FITS, DEFAULT_NAMES, default_conditions, names_outside_census, options_of
from ipmfit.spec.expressions import BUILT_IN, Name, names, parse, source
from ipmfit.spec.formulas import parse_formula
from ipmfit.spec.rates import (
    AGE,
    OUTCOMES,
    SIZE,
    SIZE_NEXT,
    Component,
    DistributionSpec,
    FitSpec,
    MixtureSpec,
    RateSpec,
    Uncertain,
)

PlannedRate = Given | GivenDistribution | FitSpec

# The rates of the survival path and of the reproduction path.
_PRESETS = {
    "iteroparous": ("survival", "flowering * seeds * establishment"),
    "monocarpic": ("(1 - flowering) * survival", "flowering * seeds * establishment"),
    "post-breeding": ("survival", "survival * flowering * seeds * establishment"),
}

IS_INDIVIDUAL = "not recruit and not is_missing(coalesce(size, survival))"  # a row that could breed


@dataclass(frozen=True)
class Blueprint:
    paths: tuple[Path, ...]
    rates: dict[str, PlannedRate]
    covariates: tuple[str, ...]  # the names in given rates that are neither rates nor parameters
    outcomes: dict[str, str]  # yes/no columns that are predictors, and the fitted probability of each
    notices: tuple[Notice, ...]


def draw_up(analysis: Analysis, columns: dict[str, Collection[str]]) -> Blueprint:
    """`columns` holds the columns of the census, if there is one, and of each second table."""
    reserved = (*analysis.state_names, PARAMETERS, COVARIATES, LIFE_CYCLE, *analysis.parameters, *analysis.following)
    for name in analysis.rates:
        if name in reserved:
            raise InputError("this name is already in use.", place=f"rates.{name}", fix="Call the rate something else.")
    for section, entries in ((PARAMETERS, analysis.parameters), (COVARIATES, analysis.covariates)):
        for name in set(entries) & analysis.state_names - set(SIZE_NAMES):
            raise InputError("this is a state of the individual.", place=f"{section}.{name}", fix="Remove it here.")
    paths = _paths(analysis)
    needed = _NeededRates(analysis, columns)
    for path in paths:
        for name in (*names_outside_census(path.rate), *path.distributions):
            needed.visit(name, ())
    rates = needed.rates
    notices: list[Notice] = []
    for path in paths:
        for axis, drawn in ((SIZE, path.size), *path.traits):
            if drawn is not None:
                rates[drawn] = _as_distribution(drawn, rates.get(drawn), axis)
                notices += _check_response(drawn, rates[drawn], axis, of_survivors=path.kind == "survival")
    notices = [*dict.fromkeys(notices), *_unused(analysis, rates)]
    return Blueprint(paths, rates, tuple(dict.fromkeys(needed.covariates)), needed.outcomes, tuple(notices))


class _NeededRates:
    """Follows names from the paths to the rates that they stand for. Each rate comes after those that it uses."""

    def __init__(self, analysis: Analysis, columns: dict[str, Collection[str]]) -> None:
        self.analysis, self.columns = analysis, columns
        self.rates: dict[str, PlannedRate] = {}
        self.covariates: list[str] = []
        self.outcomes: dict[str, str] = {}

    def visit(self, name: str, users: tuple[str, ...]) -> None:
        analysis = self.analysis
        place = f"rates.{users[-1]}" if users else LIFE_CYCLE
        if name in users:
            circle = " → ".join((*users[users.index(name) :], name))
            raise InputError(f"rates are defined in a circle: {circle}.", place=place, fix="Break the circle.")
        if name in self.rates or name in analysis.state_names or name in analysis.parameters:
            return
        if name not in (*analysis.rates, *DEFAULT_NAMES, *analysis.following):
            self._add_covariate(name, place)
            return
        try:
            rate = (
                Given(analysis.following[name])
                if name in analysis.following
                else _planned(name, analysis, self.columns)
            )
            written = [] if isinstance(rate, FitSpec) else expressions_of(rate)
            used = [inner for text in written for inner in names_outside_census(text)]
        except InputError as fault:
            raise fault.at(f"covariates.{name}" if name in analysis.following else f"rates.{name}") from None
        if isinstance(rate, FitSpec):
            used = self._rates_among_predictors(rate, (*users, name))
        for inner in used:
            self.visit(inner, (*users, name))
        self.rates[name] = rate

    def _add_covariate(self, name: str, place: str) -> None:
        analysis = self.analysis
        census = self.columns.get("census", ())
        if name == SIZE_NEXT:
            raise size_next_fault().at(place)
        varying = environment_names(analysis, self.columns)
        if name in analysis.covariates or name in census or name in varying:
            self.covariates.append(name)
        elif name not in BUILT_IN:
            fix = suggest(name, [SIZE, *analysis.rates, *DEFAULT_NAMES, *analysis.parameters, *census, *varying])
            if name == AGE:
                fix = "For a model with ages, add `age: {last: 20}`."
            raise InputError(f"`{name}` is not a rate, a parameter or a covariate.", place=place, fix=fix)

    def _rates_among_predictors(self, rate: FitSpec, users: tuple[str, ...]) -> list[str]:
        """Covariates that follow the population, and fitted probabilities whose outcomes are predictors."""
        found = []
        for column in dict.fromkeys(name for option in options_of(rate) for name in _predictors(option)):
            if column in self.analysis.following:
                found.append(column)
                continue
            chance = self._probability_of(column)
            if chance and chance not in users and column not in self.analysis.covariates:
                self.outcomes[column] = chance
                found.append(chance)
        return found

    def _probability_of(self, column: str) -> str | None:
        for name in dict.fromkeys([*self.analysis.rates, *DEFAULT_FITS]):
            entry = self.analysis.rates.get(name, FitSpec())
            default = DEFAULT_FITS.get(name, FitSpec())
            if isinstance(entry, FitSpec) and not entry.trials and entry.table is None:
                first = options_of(entry)[0]
                formula, family = first.fit or default.fit, first.family or default.family
                if formula and family == "binomial" and parse_formula(formula).response == Name(column):
                    return name
        return None


def _predictors(option: FitSpec) -> list[str]:
    formulas = [option.fit, *option.further_formulas.values()]
    return [name for text in formulas if text for name in parse_formula(text).predictors]


def _as_distribution(name: str, rate: PlannedRate | None, axis: str) -> PlannedRate:
    """A rate that says where individuals arrive on an axis. An increment is added to their value on that axis."""
    if isinstance(rate, GivenDistribution):
        return GivenDistribution(tuple(replace(part, added_to=part.added_to and axis) for part in rate.components))
    if isinstance(rate, FitSpec):
        families = [family_named(option.family or "") for option in options_of(rate)]
        if all(family.continuous or (axis == SIZE and family.name != "binomial") for family in families):
            return rate
    fix = "Fit it with a continuous family, or give it as `{family: normal, mean: ..., sd: ...}`."
    raise InputError(
        f"`{name}` is used as a distribution of {'sizes' if axis == SIZE else axis}, and is not one.", fix=fix
    )


def _check_response(name: str, rate: PlannedRate, axis: str, *, of_survivors: bool) -> Iterator[Notice]:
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
    if of_survivors and axis == SIZE and rate.table is None and response.name not in (SIZE, "size_next"):
        finding = f"`{name}` is fitted to `{response.name}`, which is taken to be a size on the scale of `size`."
        yield Notice("size-response", finding, f"If it is not, λ is wrong. {fix}")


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
        if name in paths:
            name += f" ({number})"
        paths[name] = Path(name, path.kind, path.rate, path.size, path.source, path.target, tuple(path.traits.items()))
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
        _check_option(option, analysis)
    return planned


def _what_recruits_come_from(analysis: Analysis, census: Collection[str]) -> str:
    """For each row: its seeds, or else whether it flowered, or else whether it is an individual that could breed."""
    counted = [column for column in ("seeds", "flowering") if column in census]
    if analysis.life_cycle == "post-breeding":
        return f"survival * {counted[0]}" if counted else "survival"
    return counted[0] if counted else IS_INDIVIDUAL


def _check_option(option: FitSpec, analysis: Analysis) -> None:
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
    predictors = _predictors(option)
    if isinstance(formula.response, Name) and formula.response.name in predictors:
        raise InputError(f"`{formula.response.name}` cannot predict itself.", fix="Remove it from the terms.")
    if SIZE_NEXT in predictors and not analysis.traits:
        raise size_next_fault()


def _component(entry: DistributionSpec) -> GivenComponent:
    family = family_named(entry.family)
    wanted = [parameter.name for parameter in family.parameters]
    if family.name == "binomial":
        raise InputError("a given binomial distribution has no sizes.", fix="Give the chance as an expression.")
    for key in (*entry.parameters, *wanted):
        if (key in wanted) != (key in entry.parameters):
            cause = f"`{key}` is missing." if key in wanted else f"`{key}` is not a parameter of this family."
            raise InputError(cause, fix=f"The {family.name} family takes {listed(f'`{name}`' for name in wanted)}.")
    weight = entry.weight if isinstance(entry, Component) else "1"
    return GivenComponent(
        family.name,
        tuple(entry.parameters[name] for name in wanted),
        weight,
        entry.limits,
        SIZE if entry.increment else None,
    )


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
