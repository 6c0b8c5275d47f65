"""Whether the fitted rates together give the recruits that were seen."""

from collections.abc import Iterator

import numpy as np

from ipmfit.messages import Notice
from ipmfit.rates.fitting import Fit
from ipmfit.rates.model import free_names
from ipmfit.rates.rows import CENSUS
from ipmfit.rates.values import mean_value
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.rates import SIZE


def recruitment_notices(analysis: Analysis, fit: Fit) -> Iterator[Notice]:
    """An establishment made from `sum(recruit)` is there to give the recruits that were seen. Check that it does."""
    model = fit.model
    if ("establishment", "sum(recruit)") not in model.place or model.density_dependent:
        return
    census = fit.tables[CENSUS].frame
    parents = ~census["recruit"] & fit.tables[CENSUS].where(
        "recruits_counted" if "recruits_counted" in census else None
    )
    sizes = census.loc[parents, SIZE].dropna().to_numpy()
    seen = int(census["recruit"].sum())
    paths = [path for path in model.paths if path.kind == "reproduction"]
    uses = [model.uses(*free_names(path.rate)) for path in paths]
    # With a set covariate, or random effects at zero, the kernel is not meant to be the census's average.
    atypical = {
        *analysis.covariates,
        *(regression.name for regression in fit.regressions if regression.observed.random),
    }
    if not seen or atypical & set().union(*uses) or any({path.source, path.target} != {SIZE} for path in paths):
        return
    made = np.array([mean_value(model, fit.estimate[None], sizes, path.rate).sum() for path in paths])
    # Parents that were not measured have offspring too.
    made *= np.sum(parents & (census[SIZE].notna() | census["survival"].notna())) / max(len(sizes), 1)
    expected = made[["establishment" in used for used in uses]].sum()
    # The offspring of other paths, such as clones, may or may not be among the recruits.
    if not (made.sum() > 2 / 3 * seen and expected < 3 / 2 * seen):
        finding = (
            f"From the individuals of the census the model makes {expected:,.0f} recruits, but {seen:,} were seen."
        )
        remedy = (
            "The default `establishment` divides the recruits by the seeds in the census, so check that all seeds were "
            "counted, and that `seeds` and `flowering` are fitted to those columns. Or give `establishment` yourself."
        )
        if "establishment" in analysis.rates:
            remedy = "Check that `establishment` divides the recruits by what it multiplies in the life cycle."
        yield Notice("recruitment", finding, remedy)
