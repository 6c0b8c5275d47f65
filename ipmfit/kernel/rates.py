"""The rate and the distributions of each path at the states of a space, and whether they make sense."""

from collections.abc import Sequence

import numpy as np

from ipmfit.kernel.flows import Flow, summed_rates
from ipmfit.kernel.moves import Move
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError, listed
from ipmfit.rates.distributions import Component, Distribution
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.model import Level, Model, Path, free_names
from ipmfit.rates.values import Change, RateValues, outcome_cases
from ipmfit.spec.rates import SIZE, SIZE_NEXT
from ipmfit.types import Array

_ROUNDING = 1e-12  # a rate such as 1 − a − b can come out this far below zero, and is zero
_ZERO, _ONE = np.zeros((1, 1)), np.ones((1, 1))
_STANDARD_NORMAL = Distribution((Component(FAMILIES["normal"], (_ZERO, _ONE), _ONE, _ZERO),))


class PathRates:
    """The flows, without their chances; which members are `valid`; and the `fault` of the first that is not."""

    def __init__(self, model: Model, parameters: Array, space: StateSpace, changes: Sequence[Change] = ()) -> None:
        self.model, self.parameters, self.space, self.changes = model, parameters, space, changes
        self.valid = np.ones(len(parameters), bool)
        self.fault: InputError | None = None
        self._known: dict[object, RateValues] = {}
        self.flows = [flow for path in model.paths for flow in self._flows(path)]
        self._check_survival()

    def _values(self, stage: str, levels: dict[str, Level]) -> RateValues:
        key = (stage, *levels.items())
        if key not in self._known:
            self._known[key] = RateValues(self.model, self.parameters, self.space.at(stage), levels, self.changes)
        return self._known[key]

    def _flows(self, path: Path) -> list[Flow]:
        """Cases that differ only in their rate are added up."""
        span = self.space.span(path.source)
        shape = (len(self.parameters), span.stop - span.start)
        moved_by = self.model.uses(*path.distributions)
        rates: dict[tuple[tuple[tuple[str, Level], ...], tuple[tuple[str, float], ...]], Array] = {}
        for levels, share in self.model.mixture(self.parameters, *path.names):
            for happened, values, chance in outcome_cases(self._values(path.source, levels), *path.names):
                rate = self._checked_rate(path, values, shape)
                case = (
                    tuple(pair for pair in levels.items() if pair[0] in moved_by),
                    tuple(pair for pair in happened.items() if pair[0] in moved_by),
                )
                rates[case] = rates.get(case, 0) + share * chance * rate
        flows = []
        for (own_levels, outcomes), rate in rates.items():
            moves = self._moves(path, dict(own_levels), dict(outcomes))
            flow = Flow(path, self.space, rate, moves, own_levels, outcomes)
            for move in flow.moves:
                self._check_distribution(flow, move)
            flows.append(flow)
        return flows

    def _moves(self, path: Path, levels: dict[str, Level], happened: dict[str, float]) -> tuple[Move, ...]:
        space = self.space
        moves = []
        meshes = space.trait_meshes | ({SIZE: space.meshes[path.target]} if path.size else {})
        rates = ({SIZE: path.size} if path.size else {}) | dict(path.traits)
        for axis, name in rates.items():
            grid = self._grid_for(path, name)
            if list(grid) == list(space.grid(path.source)):
                values = self._values(path.source, levels)
            else:
                values = RateValues(self.model, self.parameters, space.at(path.source, grid), levels, self.changes)
            if happened:
                values = values.given({rate: outcome * _ONE for rate, outcome in happened.items()})
            distribution = values.distribution(name)
            given = {name: len(along) for name, along in grid.items()} if distribution.depends_on_size else {}
            moves.append(Move(axis, name, meshes[axis], given, distribution))
        if path.kind == "reproduction":
            moves += [Move(trait, "", meshes[trait], {}, _STANDARD_NORMAL) for trait in self.model.lifelong.values()]
        return tuple(moves)

    def _grid_for(self, path: Path, rate: str) -> dict[str, Array]:
        """A distribution is worked out only along the axes that it can depend on."""
        grid = self.space.grid(path.source)
        if self.space.form != "factored":
            return grid
        needed = self.model.states_behind(rate)
        if any(change.rate in self.model.uses(rate) and change.depends_on_size for change in self.changes):
            needed.add(SIZE)
        if SIZE_NEXT in needed:
            grid = grid | {SIZE_NEXT: self.space.meshes[path.target].values}
        return {axis: values for axis, values in grid.items() if axis in needed}

    def _checked_rate(self, path: Path, values: RateValues, shape: tuple[int, int]) -> Array:
        rate = np.broadcast_to(values.expression(path.rate), shape)
        if (rate >= 0).all() and np.isfinite(rate).all():
            return rate
        faulty = ~(rate >= -_ROUNDING) | np.isinf(rate)
        if (spot := self._first(faulty)) is not None:
            parts = [name for name in free_names(path.rate) if name in self.model.rates]
            shown = listed(f"{name} = {np.broadcast_to(values.number(name), shape)[spot]:.4g}" for name in parts)
            cause = f"the rate `{path.rate}` is {'negative' if rate[spot] < 0 else 'not a finite number'}"
            fix = "Correct the rate, keep it in range with max(), or narrow `mesh.bounds`."
            if "nan" in shown:
                fix += " A ratio of sums needs a sum above zero."
            self._refuse(path.source, spot[1], f"{cause} ({shown})." if shown else f"{cause}.", fix)
        return np.where(faulty, rate, np.maximum(rate, 0))

    def _check_distribution(self, flow: Flow, move: Move) -> None:
        """It need not be one where no individual takes the path."""
        allowed = move.distribution.allowed()
        if allowed.all():
            return
        if SIZE_NEXT in move.given:  # the chances of the next sizes are not known yet, so any of them may be met
            faulty = np.broadcast_to(~allowed, (len(self.valid), allowed.shape[1]))
        else:
            faulty = ~allowed & (flow.by_column(move, 1.0 * (flow.rate > 0)) > 0)
        if (spot := self._first(faulty)) is None:
            return
        shown = []
        for part in move.distribution.components:
            named = {
                parameter.name: value for parameter, value in zip(part.family.parameters, part.values, strict=True)
            }
            if len(move.distribution.components) > 1 or (part.weight != 1).any():
                named["weight"] = part.weight
            shown.append(listed(f"{name} = {np.broadcast_to(v, faulty.shape)[spot]:.4g}" for name, v in named.items()))
        fix = "A spread must be above 0, `lower` below `upper`, and weights sum to 1. Mend it, or narrow `mesh.bounds`."
        grid = self.space.grid(flow.path.source)
        along = dict(zip(move.given, np.unravel_index(spot[1], tuple(move.given.values()) or 1), strict=False))
        state = (
            np.ravel_multi_index([along.get(axis, 0) for axis in grid], self.space.shape(flow.path.source))
            if grid
            else 0
        )
        self._refuse(flow.path.source, int(state), f"`{move.rate}` is no distribution ({'; '.join(shown)}).", fix)

    def _check_survival(self) -> None:
        surviving = [flow for flow in self.flows if flow.path.kind == "survival"]
        totals = summed_rates(surviving, self.space, len(self.valid))
        for stage in dict.fromkeys(flow.path.source for flow in surviving):
            total = totals[:, self.space.span(stage)]
            if (spot := self._first(total > 1 + 1e-9)) is not None:
                rates = dict.fromkeys(f"`{flow.path.rate}`" for flow in surviving if flow.path.source == stage)
                cause = f"the survival paths ({' + '.join(rates)}) sum to {total[spot]:.6g}, which is above 1."
                fix = (
                    "Survival is a probability: use logistic() or min(..., 1). "
                    "New individuals need `kind: reproduction`."
                )
                self._refuse(stage, spot[1], cause, fix)

    def _first(self, faulty: Array) -> tuple[int, int] | None:
        """Marks the members that have a fault. Gives the member and column of the first, unless one is known."""
        if not faulty.any():
            return None
        self.valid[faulty.any(axis=1)] = False
        member, column = np.argwhere(faulty)[0]
        return None if self.fault else (int(member), int(column))

    def _refuse(self, stage: str, state: int, cause: str, fix: str) -> None:
        grid = self.space.grid(stage)
        along = np.unravel_index(state, self.space.shape(stage)) if grid else ()
        shown = [f"{axis} {round(values[i], 12):.4g}" for (axis, values), i in zip(grid.items(), along, strict=True)]
        where = [f"at {' and '.join(shown)}"] if shown else []
        if stage != SIZE:
            where.append(f"in the stage `{stage}`")
        self.fault = InputError(f"{' '.join(where)}, {cause}", place="rates", fix=fix)
