"""From the `environment` section and its tables to drivers, checked against the rates that use them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipmfit.messages import InputError, Notice, listed, suggest
from ipmfit.rates.design import inner
from ipmfit.rates.environment.drivers import Chain, Draw, Driver, long_run_shares
from ipmfit.rates.environment.names import environment_names
from ipmfit.rates.environment.table_rows import table_chain
from ipmfit.rates.families import family_named
from ipmfit.rates.model import Fitted, Level, Path, Rate, given_expressions
from ipmfit.rates.rows import CENSUS, Rows, label
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.environment import MOST_STATES, DrawSpec, MarkovSpec, RowsSpec, SequenceSpec
from ipmfit.spec.evaluation import fold
from ipmfit.spec.expressions import CENSUS_STATISTICS, Call, Name, Node, Number, Quoted, names, parse, walk
from ipmfit.types import Array

_MOST_TESTED_VALUES = 50
_RAREST = 1e-7  # the share of the steps in each tail of a count that is left out


def _factors_of(fit: Fitted) -> Iterator[tuple[str, set[str]]]:
    """Each column that is fitted as a factor, with its levels."""
    for design in fit.designs:
        for part, basis in zip(design.parsed.parts, design.bases, strict=True):
            if basis.kind == "factor" and isinstance(column := inner(part), Name):
                yield column.name, set(basis.levels)


@dataclass(frozen=True)
class DriverReader:
    """Reads the environment for the rates of one model."""

    analysis: Analysis
    tables: dict[str, Rows]
    paths: Sequence[Path]
    rates: Mapping[str, Rate]

    def read(self) -> tuple[list[Driver], list[Notice]]:
        drivers: list[Driver] = []
        notices: list[Notice] = []
        for entry, spec in self.analysis.environment.items():
            try:
                if not self._names_of(entry):
                    what = f"a column of `{spec.table}`" if isinstance(spec, RowsSpec) else f"`{entry}`"
                    raise InputError(f"no rate uses {what}.", fix="Use it in a rate, or remove this entry.")
                if isinstance(spec, RowsSpec):
                    chain, found = self.table(entry, spec.table)
                    drivers.append(chain)
                    notices += found
                elif isinstance(spec, DrawSpec):
                    drivers.append(self._draw(entry, spec))
                else:
                    drivers.append(self._states(entry, spec))
            except InputError as fault:
                raise fault.at(f"environment.{entry}") from None
        return drivers, [*notices, *self._unseen_states(drivers)]

    def _unseen_states(self, drivers: Sequence[Driver]) -> Iterator[Notice]:
        """Such as the year of a fire, in which nobody was censused."""
        chains = [driver for driver in drivers if isinstance(driver, Chain)]
        states = {name: set(map(label, chain.values[name].tolist())) for chain in chains for name in chain.factors}
        for rate, fit in self.rates.items():
            for name, levels in _factors_of(fit) if isinstance(fit, Fitted) else ():
                tested = set(map(fold, self._compared.get(name, ())))
                if unseen := sorted(state for state in states.get(name, set()) - levels if fold(state) not in tested):
                    finding = f"`{rate}` has no rows for {name} {listed(unseen)}, and takes the average there."
                    remedy = f'Say what it is there, as in `ifelse({name} == "{unseen[0]}", 0, {rate})` in its path.'
                    yield Notice("unseen-level", finding, remedy)

    def table(self, entry: str, table: str) -> tuple[Chain, list[Notice]]:
        """An entry's chain, with the rows of this table."""
        spec = self.analysis.environment[entry]
        assert isinstance(spec, RowsSpec)
        rows = self.tables[table]
        used = self._names_of(entry)
        for other, rival in self.analysis.environment.items():
            offers = self.tables[rival.table] if isinstance(rival, RowsSpec) else [other]
            if other != entry and (shared := [name for name in used if name in offers]):
                raise InputError(f"`{other}` gives `{shared[0]}` too.", fix="Give one of them another name.")
        levels = {}
        for name in used:
            codes, values = rows.levels(name)
            is_text = any(isinstance(value, str) for value in values)
            is_tested = name in self._compared and len(values) <= _MOST_TESTED_VALUES
            if is_text or is_tested or name in self.fitted_factors:
                levels[name] = np.array([*self._levels(name, list(map(label, values))), None], object)[codes]
        joined = self.analysis.census is not None and spec.table in self.analysis.census.join
        census = self.tables[CENSUS] if joined and table == spec.table else None
        return table_chain(entry, rows, used, levels, spec.order == "sequence", joined, census)

    @cached_property
    def _fits(self) -> list[Fitted]:
        return [rate for rate in self.rates.values() if isinstance(rate, Fitted)]

    @cached_property
    def fitted_factors(self) -> set[str]:
        """The columns whose levels have coefficients, so that no other level has a rate."""
        return {name for fit in self._fits for name, _ in _factors_of(fit)}

    @cached_property
    def _trees(self) -> list[Node]:
        trees = [parse(text, rate=True) for _, text in given_expressions(self.paths, self.rates)]
        return trees + [part for fit in self._fits for design in fit.designs for part in design.parsed.parts]

    @cached_property
    def _compared(self) -> dict[str, set[str]]:
        """The names that are tested for being some value, with those values."""
        found: dict[str, set[str]] = {}
        for test in (node for tree in self._trees for node in walk(tree, CENSUS_STATISTICS)):
            if isinstance(test, Call) and test.function in ("==", "!=", "in"):
                texts = {node.text for node in walk(test) if isinstance(node, Quoted)}
                texts |= {label(node.value) for node in walk(test) if isinstance(node, Number)}
                for name in (node.name for node in test.arguments if isinstance(node, Name)):
                    found.setdefault(name, set()).update(texts)
        return found

    def _names_of(self, entry: str) -> list[str]:
        used = {name for tree in self._trees for name in names(tree, CENSUS_STATISTICS)}
        used.update(name for fit in self._fits for name in fit.predictors)
        offered = environment_names(self.analysis, {name: rows.frame.columns for name, rows in self.tables.items()})
        return [name for name, owner in offered.items() if owner == entry and name in used]

    def _levels(self, name: str, texts: Sequence[str]) -> list[Level]:
        """States as the rates know them: as the census spells them, or as numbers if they all are."""
        fits = [fit for fit in self._fits if name in fit.predictors]
        if any(name in fit.formula.random for fit in self._fits):
            raise InputError(f"`{name}` has random effects, which no state sets.", fix=f"Fit it as `C({name})`.")
        if name in self.fitted_factors:
            return [self._fitted_level(self.tables[fits[0].table], name, text) for text in texts]
        try:
            return [float({"true": 1, "false": 0}.get(text, text)) for text in texts]
        except ValueError:
            for text in self._compared.get(name, ()):
                if fold(text) not in map(fold, texts):
                    cause = f'a rate tests `{name}` for "{text}", which is not one of its states.'
                    raise InputError(cause, fix=suggest(text, set(texts))) from None
            return list(texts)

    def _fitted_level(self, rows: Rows, name: str, text: str) -> Level:
        """A state that the census lacks is taken for a slip, unless a rate says what happens in it."""
        try:
            return rows.level_named(name, text)
        except InputError as fault:
            if fold(text) in map(fold, self._compared.get(name, ())):
                return text if isinstance(rows.levels(name)[1][0], str) else float(text)
            shown = text if text.replace(".", "", 1).isdecimal() else f'"{text}"'
            fix = f"If it was never censused, say what happens then, as in `ifelse({name} == {shown}, 0, survival)`."
            raise InputError(
                f"no rate was fitted for this state: {fault.cause}", fix=f"{fault.fix} {fix}".strip()
            ) from None

    def _states(self, entry: str, spec: SequenceSpec | MarkovSpec) -> Chain:
        states = list(spec.sequence if isinstance(spec, SequenceSpec) else spec.markov)
        values = {entry: np.array(self._levels(entry, states), object)}
        if isinstance(spec, SequenceSpec):
            return Chain(entry, values, np.full(len(states), 1 / len(states)), in_order=True, factors=frozenset(values))
        transitions = np.array([[spec.markov[now].get(then, 0.0) for then in states] for now in states])
        transitions /= transitions.sum(axis=1, keepdims=True)
        if (shares := long_run_shares(transitions)) is None:
            cause = "some of the states never lead to one another, so the long run depends on where it starts."
            raise InputError(cause, fix="Give each such set of states a chance of being left.")
        return Chain(entry, values, shares, transitions, factors=frozenset(values))

    def _draw(self, entry: str, spec: DrawSpec) -> Driver:
        family = family_named(spec.family)
        wanted = [parameter.name for parameter in family.parameters]
        for key in set(wanted) ^ set(spec.parameters):
            cause = f"`{key}` is missing." if key in wanted else f"`{key}` is not a key that belongs here."
            raise InputError(cause, fix=f"The {family.name} family takes {listed(wanted)}, and `autocorrelation`.")
        parameters = [np.array(spec.parameters[name]) for name in wanted]
        if family.name == "normal" and spec.parameters["sd"] == 0:
            return Draw(entry, "normal", (0.0, 1.0), multiply=0.0, add=spec.parameters["mean"])
        if not family.allows(*parameters) or spec.parameters.get("probability", 0) > 1:
            fix = "A spread must be above 0, a probability at most 1, and `lower` below `upper`."
            raise InputError(f"these values make no {family.name} distribution.", fix=fix)
        lower, upper = spec.truncate
        if not family.continuous:
            counts = np.arange(float(family.quantile(np.array(1 - _RAREST), *parameters)) + 1)
            return self._counts(entry, spec, counts, family.density(counts, *parameters))
        if entry in self.fitted_factors:
            raise InputError(f"`{entry}` is fitted as a factor.", fix="Give its states by `markov` or `sequence`.")
        below = 0.0 if lower is None else float(family.cdf(np.array(lower), *parameters))
        above = 1.0 if upper is None else float(family.cdf(np.array(upper), *parameters))
        if not above - below > _RAREST:
            raise InputError("`truncate` leaves nothing of the distribution.", fix="Write `truncate: [lower, upper]`.")
        return Draw(entry, family.name, tuple(map(float, parameters)), spec.autocorrelation, (below, above))

    def _counts(self, entry: str, spec: DrawSpec, counts: Array, chances: Array) -> Chain:
        """A count is kept for the next step with a chance that is its autocorrelation, and else drawn afresh."""
        lower, upper = spec.truncate
        kept = (chances > _RAREST) & (counts >= (lower or 0)) & (counts <= (np.inf if upper is None else upper))
        if not 0 < kept.sum() <= MOST_STATES:
            raise InputError(
                f"this takes {kept.sum():,} values.", fix=f"Use a continuous family for over {MOST_STATES}."
            )
        if spec.autocorrelation < 0:
            raise InputError("a count cannot be given a negative autocorrelation.", fix="Write it as a `markov` chain.")
        shares = chances[kept] / chances[kept].sum()
        keeping = spec.autocorrelation
        transitions = keeping * np.eye(len(shares)) + (1 - keeping) * shares if keeping else None
        if len(shares) > 2 and entry not in self.fitted_factors and entry not in self._compared:
            return Chain(entry, {entry: counts[kept]}, shares, transitions)
        levels = np.array(self._levels(entry, list(map(label, counts[kept].tolist()))), object)
        return Chain(entry, {entry: levels}, shares, transitions, factors=frozenset([entry]))
