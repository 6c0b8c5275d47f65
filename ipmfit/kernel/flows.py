"""The rate and the size distribution of each path at the states of a mesh, and whether they make sense."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ipmfit.kernel.mesh import Mesh
from ipmfit.messages import InputError, listed
from ipmfit.rates.model import Level, Model, Path, free_names
from ipmfit.rates.values import Change, Distribution, RateValues
from ipmfit.spec.rates import SIZE
from ipmfit.types import Array

# Given a way to read any array at the faulty member and state, gives the cause and the fix.
Explanation = Callable[[Callable[[Array], float]], tuple[str, str]]


@dataclass(frozen=True)
class Flow:
    """The individuals on one path, for one combination of the factors that their sizes depend on."""

    path: Path
    rate: Array  # members × source states
    distribution: Distribution | None
    arrivals: Any  # members × target states × (source states or 1), or a sparse array


def unmeshed_flows(
    model: Model, parameters: Array, mesh: Mesh, changes: Sequence[Change] = ()
) -> tuple[list[Flow], Array, InputError | None]:
    """The flows without their arrivals, which members are valid, and what is wrong with the first that is not."""
    members, known = len(parameters), dict[tuple[tuple[str, Level], ...], RateValues]()
    valid, faults, flows = np.ones(members, bool), list[InputError](), list[Flow]()

    def values_for(levels: dict[str, Level]) -> RateValues:
        key = tuple(levels.items())
        return known.get(key) or known.setdefault(key, RateValues(model, parameters, mesh.sizes, levels, changes))

    def refuse(faulty: Array, source: str, explain: Explanation) -> None:
        if faulty.any():
            member, state = np.argwhere(faulty)[0]
            cause, fix = explain(lambda array: np.broadcast_to(array, faulty.shape)[member, state])
            where = f"at size {round(mesh.sizes[state], 12):.4g}" if source == SIZE else f"in the stage `{source}`"
            faults.append(InputError(f"{where}, {cause}", place="rates", fix=fix))
            valid[faulty.any(axis=1)] = False

    for path in model.paths:
        shape = (members, len(mesh.sizes) if path.source == SIZE else 1)
        of_sizes = model.uses(path.size) if path.size else set()
        rates: dict[tuple[tuple[str, Level], ...], Array] = {}
        for levels, share in model.mixture(parameters, *free_names(path.rate), *of_sizes):
            values = values_for(levels)
            rate = np.broadcast_to(values.expression(path.rate)[:, : shape[1]], shape)
            refuse(~(rate >= 0) | np.isinf(rate), path.source, _explain_rate(path, values, shape[1]))
            key = tuple(pair for pair in levels.items() if pair[0] in of_sizes)
            rates[key] = rates.get(key, 0) + share * rate
        for key, rate in rates.items():
            sizes = values_for(dict(key)).distribution(path.size).columns(slice(shape[1])) if path.size else None
            if sizes:
                refuse(~sizes.allowed() & (rate > 0), path.source, _explain_distribution(path, sizes))
            flows.append(Flow(path, rate, sizes, None))
    surviving = [flow for flow in flows if flow.path.kind == "survival"]
    total = summed_rates(surviving, mesh, members)
    for source in dict.fromkeys(flow.path.source for flow in surviving):
        own = total[:, mesh.span(source)]
        refuse(own > 1 + 1e-9, source, _explain_survival(own, [f.path for f in surviving if f.path.source == source]))
    return flows, valid, faults[0] if faults else None


def _explain_rate(path: Path, values: RateValues, states: int) -> Explanation:
    def explain(there: Callable[[Array], float]) -> tuple[str, str]:
        value = there(values.expression(path.rate)[:, :states])
        parts = [name for name in free_names(path.rate) if name in values.model.rates]
        shown = listed(f"{name} = {there(values.number(name)[:, :states]):.4g}" for name in parts)
        cause = f"the rate `{path.rate}` is {'negative' if value < 0 else 'not a finite number'}"
        fix = "Correct the rate, keep it in range with max(), or narrow `mesh.bounds`."
        fix += " A ratio of sums needs a sum above zero." * ("nan" in shown)
        return cause + (f" ({shown})." if shown else "."), fix

    return explain


def _explain_distribution(path: Path, distribution: Distribution) -> Explanation:
    def explain(there: Callable[[Array], float]) -> tuple[str, str]:
        shown = []
        for part in distribution.components:
            named = [*zip((p.name for p in part.family.parameters), part.values, strict=True)]
            named += [("weight", part.weight)] * bool(len(distribution.components) > 1 or there(part.weight) != 1)
            shown.append(listed(f"{name} = {there(value):.4g}" for name, value in named))
        fix = "A spread must be above 0, `lower` below `upper`, and weights sum to 1. Mend it, or narrow `mesh.bounds`."
        return f"`{path.size}` is no distribution ({'; '.join(shown)}).", fix

    return explain


def _explain_survival(total: Array, paths: list[Path]) -> Explanation:
    def explain(there: Callable[[Array], float]) -> tuple[str, str]:
        rates = " + ".join(dict.fromkeys(f"`{path.rate}`" for path in paths))
        fix = "Survival is a probability: use logistic() or min(..., 1). New individuals need `kind: reproduction`."
        return f"the survival paths ({rates}) sum to {there(total):.6g}, which is above 1.", fix

    return explain


def summed_rates(flows: list[Flow], mesh: Mesh, members: int) -> Array:
    total = np.zeros((members, mesh.states))
    for flow in flows:
        total[:, mesh.span(flow.path.source)] += flow.rate
    return total
