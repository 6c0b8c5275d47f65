"""Management scenarios: named changes to rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.roles import allowed_range
from ipmfit.messages import InputError, Notice, suggest, told_sizes
from ipmfit.rates.model import COVARIATES, PARAMETERS, Model
from ipmfit.rates.values import Change, mean_value
from ipmfit.spec.expressions import Name, source
from ipmfit.spec.questions import ChangeSpec
from ipmfit.spec.rates import SIZE
from ipmfit.types import Array


@dataclass(frozen=True)
class Scenario:
    name: str
    changes: tuple[Change, ...]  # to rates, and to named parameters

    @property
    def touched(self) -> set[str]:
        return {change.rate for change in self.changes}

    def applied(self, model: Model, parameters: Array, strength: Array | None = None) -> tuple[Array, list[Change]]:
        """The parameters and the changes to build a kernel with. At a strength of 2, each change is twice as large."""
        changes = []
        changed = parameters.copy()
        for change in self.changes:
            if strength is not None:
                times = strength[:, None]
                change = replace(change, multiply=1 + times * (change.multiply - 1), add=times * change.add)
            if change.rate in model.rates:
                changes.append(change)
            else:
                place = [_named_numbers(model)[change.rate]]
                changed[:, place] = change.multiply * changed[:, place] + change.add
        return changed, changes


def _named_numbers(model: Model) -> dict[str, int]:
    owned = ((key, place) for place, key in enumerate(model.keys) if key.rate in (PARAMETERS, COVARIATES))
    return {key.term: place for key, place in owned if key.kind in ("parameter", "statistic")}


def scenario_of(name: str, entries: Sequence[ChangeSpec], demography: Demography) -> Scenario:
    model = demography.model
    changes = []
    for entry in entries:
        try:
            _check(entry, model)
        except InputError as fault:
            raise fault.at(f"scenarios.{name}") from None
        amounts = (1.0 if entry.multiply is None else entry.multiply, entry.add or 0.0)
        multiply, add = amounts if entry.set is None else (0.0, entry.set)
        within = allowed_range(demography, entry.rate) if entry.rate in model.rates else (-np.inf, np.inf)
        changes.append(Change(entry.rate, multiply, add, entry.above, entry.below, within))
    return Scenario(name, tuple(changes))


def _check(entry: ChangeSpec, model: Model) -> None:
    known = [*model.rates, *_named_numbers(model)]
    if entry.rate not in known:
        raise InputError(f"`{entry.rate}` is not a rate or a parameter of the model.", fix=suggest(entry.rate, known))
    if entry.above is None and entry.below is None:
        return
    if entry.rate not in model.rates:
        fix = "Change a rate that uses it, or remove `above` and `below`."
        raise InputError(f"the parameter `{entry.rate}` is the same at all sizes.", fix=fix)
    for path in (path for path in model.paths if path.source not in model.sized_stages):
        if entry.rate in model.uses(*path.names):
            cause = f"`{entry.rate}` also applies in the stage `{path.source}`, where individuals have no size."
            raise InputError(cause, fix="Remove `above` and `below`, or give that path a rate of its own.")


def scenario_notices(scenario: Scenario, demography: Demography) -> list[Notice]:
    """Where a change is not what the user wrote: it meets a cap, or it applies to no size."""
    model = demography.model
    space = demography.space
    notices = []
    parameters, changes = scenario.applied(model, demography.parameters)
    all_sizes = space.values(SIZE)[space.sized]
    for index, change in enumerate(changes):
        subject = f"In the scenario `{scenario.name}`, `{change.rate}`"
        text = source(Name(change.rate))
        if not Change(change.rate, 0, 1, change.above, change.below).applied(np.zeros(1), all_sizes).any():
            lower, upper = space.bounds
            finding = f"{subject} changes at no size: the model's sizes run from {lower:.4g} to {upper:.4g}."
            remedy = "Give `above` and `below` on the scale of `size`, after any logarithm."
            notices.append(Notice("scenario-unused", finding, remedy))
        free = replace(change, within=(-np.inf, np.inf))
        with np.errstate(all="ignore"):
            kept, wanted = (
                mean_value(model, parameters, space.everywhere, text, [*changes[:index], last])[0, space.sized]
                for last in (change, free)
            )
        if (cut := np.abs(kept - wanted) > 1e-9).any():
            sizes = np.sort(all_sizes[cut]).round(12)
            worst = np.argmax(np.where(cut, np.abs(kept - wanted), 0))
            share = demography.kernel.dominant.stable[0, : len(cut)][cut].sum()
            finding = (
                f"{subject} would reach {wanted[worst]:.3g}, and is held at {int(wanted[worst] > kept[worst])} for "
                f"{told_sizes(sizes[0], sizes[-1])}, about {share:.1%} of the stable population."
            )
            remedy = "The results allow for that. To halve mortality and stay below 1, use `multiply: 0.5, add: 0.5`."
            notices.append(Notice("scenario-capped", finding, remedy if change.within[1] == 1 else ""))
    return notices


def invalid_replicate_notices(scenario: Scenario, values: Array) -> list[Notice]:
    if (share := np.isnan(values).mean()) <= 0.01:
        return []
    finding = (
        f"The scenario `{scenario.name}` has no result in {share:.0%} of the bootstrap replicates, as when survival "
        "paths then sum above 1. Its intervals may be too narrow."
    )
    return [Notice("scenario-invalid", finding, "Make the change smaller, or lower another rate with it.")]
