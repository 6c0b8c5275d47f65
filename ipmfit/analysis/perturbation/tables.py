"""The sensitivities and elasticities of λ, in total and by size."""

import numpy as np
import pandas as pd

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.measures import Measured
from ipmfit.analysis.perturbation.break_even import break_even, doubling
from ipmfit.analysis.perturbation.sensitivities import Sensitivities, reported_places, threshold_sensitivities
from ipmfit.analysis.roles import is_distribution
from ipmfit.rates.model import Given, Model
from ipmfit.spec.rates import OUTCOMES
from ipmfit.types import Array


def _reported_rates(model: Model) -> list[str]:
    """Without the stand-ins for columns that a census lacks."""
    return [name for name, rate in model.rates.items() if name not in OUTCOMES or rate != Given("1")]


def _path_labels(model: Model) -> dict[str, list[str]]:
    return {"path": [path.name for path in model.paths], "path_kind": [path.kind for path in model.paths]}


def _of_paths(demography: Demography) -> Array:
    found = Sensitivities(demography)
    return np.stack([found.of_path(path.name) for path in demography.model.paths], axis=1)


def _of_rates(demography: Demography) -> dict[str, Array]:
    found = Sensitivities(demography)
    pairs = np.stack([found.of_rate(name) for name in _reported_rates(demography.model)], axis=2)
    return {"sensitivity": pairs[0], "elasticity": pairs[1]}


def path_elasticities(demography: Demography) -> Measured:
    return Measured.of(
        lambda batch: {"elasticity": _of_paths(batch).sum(axis=2)}, demography, **_path_labels(demography.model)
    )


def path_elasticities_by_size(demography: Demography) -> pd.DataFrame:
    cells = demography.cells
    return cells.table(_path_labels(demography.model), elasticity=cells.density(_of_paths(demography)))


def rate_sensitivities(demography: Demography) -> Measured:
    """With the multiplier of each rate that would bring λ to 1."""
    names = _reported_rates(demography.model)
    doubled = {name: doubling(demography, name) for name in names if not is_distribution(demography.model, name)}
    strengths = {name: float(break_even(demography, scenario)[0]) for name, scenario in doubled.items()}

    def totals(batch: Demography) -> dict[str, Array]:
        return {column: values.sum(axis=2) for column, values in _of_rates(batch).items()}

    def measure(batch: Demography) -> dict[str, Array]:
        multipliers = np.full((len(batch.parameters), len(names)), np.nan)
        for name, strength in strengths.items():
            if np.isfinite(strength):
                multipliers[:, names.index(name)] = 1 + break_even(batch, doubled[name], strength)
        return totals(batch) | {"break_even": multipliers}

    estimates = {column: values[0] for column, values in totals(demography).items()}
    estimates["break_even"] = 1 + np.array([strengths.get(name, np.nan) for name in names])
    return Measured({"rate": names}, estimates, measure)


def rate_sensitivities_by_size(demography: Demography) -> pd.DataFrame:
    cells = demography.cells
    columns = {column: cells.density(values) for column, values in _of_rates(demography).items()}
    return cells.table({"rate": _reported_rates(demography.model)}, **columns)


def coefficient_labels(demography: Demography) -> dict[str, list[object]]:
    keys = demography.model.keys
    places = reported_places(demography.model)
    labels: dict[str, list[object]] = {"rate": [keys[p].rate for p in places], "term": [keys[p].term for p in places]}
    return labels | {"value": list(demography.parameters[0, places])}


def coefficient_sensitivities(demography: Demography, scales: Array) -> Measured:
    """`scales` are the parameters' standard errors, which set the step for one that is near zero."""
    places = reported_places(demography.model)
    thresholds = threshold_sensitivities(demography)

    def with_elasticities(batch: Demography, slopes: Array) -> dict[str, Array]:
        return {
            "sensitivity": slopes,
            "elasticity": slopes * batch.parameters[:, places] / batch.kernel.dominant.value[:, None],
        }

    def measure(batch: Demography) -> dict[str, Array]:
        found = Sensitivities(batch)
        unknown = np.full(len(batch.parameters), np.nan)
        slopes = [unknown if place in thresholds else found.of_parameter(place, scales[place]) for place in places]
        return with_elasticities(batch, np.stack(slopes, axis=1))

    slopes = [
        thresholds.get(place, slope) for place, slope in zip(places, measure(demography)["sensitivity"][0], strict=True)
    ]
    estimates = {column: values[0] for column, values in with_elasticities(demography, np.array([slopes])).items()}
    return Measured(coefficient_labels(demography), estimates, measure)
