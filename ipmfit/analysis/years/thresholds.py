"""The values of a drawn covariate at which a rate jumps or has a corner, as in `ifelse(rain < 300, ...)`."""

from collections.abc import Sequence

import numpy as np

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.kernel.breaks import crossings, switches
from ipmfit.messages import InputError
from ipmfit.rates.environment.drivers import WIDEST_SCORE, Draw, Driver
from ipmfit.rates.model import COVARIATES, Fitted
from ipmfit.rates.values import RateValues
from ipmfit.spec.evaluation import evaluate_numbers
from ipmfit.spec.expressions import CENSUS_STATISTICS, Node, names
from ipmfit.types import Array


def thresholds(draw: Draw, member: Member, drivers: Sequence[Driver]) -> list[float] | None:
    """As normal scores. None where a threshold moves with something else that varies, as in `rain + snow < 300`.

    One that moves with size is spread over the individuals, so that the population as a whole meets no jump.
    """
    model = member.model
    others = {name for driver in drivers if driver is not draw for name in driver.names}
    levels = dict(zip(model.factors, model.mix[0], strict=True)) if model.mix else {}
    sizes = np.array([np.mean(member.space.bounds)])

    def is_positive(owner: str, switch: Node, scores: Array) -> Array:
        parameters = np.tile(member.parameters[0], (len(scores), 1))
        parameters[:, model.place[COVARIATES, draw.entry]] = draw.at(scores)
        is_fitted = isinstance(model.rates.get(owner), Fitted)
        lookup = RateValues(model, parameters, sizes, levels).lookup(owner, columns_only=is_fitted)
        return np.ravel(evaluate_numbers(switch, lookup) > 0)

    found: set[float] = set()
    grid = np.linspace(-WIDEST_SCORE, WIDEST_SCORE, 201)
    for owner, switch in switches(model):
        used = model.uses(*names(switch, CENSUS_STATISTICS))
        if draw.entry not in used:
            continue
        if used & others:
            return None
        try:
            with np.errstate(all="ignore"):
                scores = crossings(lambda at: is_positive(owner, switch, at), grid)  # noqa: B023
        except InputError:  # a comparison of texts
            continue
        found.update(round(score, 9) for score in scores)
    return sorted(found)
