"""The environment in the one kernel of `lambda`: numbers at their means, and states in their long-run shares."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ipmfit.messages import InputError
from ipmfit.rates.covariates import Covariates
from ipmfit.rates.environment.drivers import Chain, Driver
from ipmfit.rates.model import COVARIATES, Key, Level
from ipmfit.rates.rows import label

_MOST_COMBINATIONS = 2_000


def add_environment(covariates: Covariates, drivers: Sequence[Driver]) -> dict[Key, float]:
    """Gives the shares of the mix, unless the census has a part in them and they are among its statistics."""
    factors: list[str] = []
    mix: dict[tuple[Level, ...], float] = {(): 1.0}
    for driver in drivers:
        for name in driver.names:
            if name in driver.factors:
                covariates.statements[name] = "from the environment, with its states mixed by their long-run shares"
            else:
                covariates.numbers[name] = driver.mean(name)
                covariates.statements[name] = f"from the environment, at its mean of {driver.mean(name):.4g}"
        if isinstance(driver, Chain) and driver.factors:
            factors += sorted(driver.factors)
            states = _shares_of_levels(driver)
            mix = {(*before, *levels): share * states[levels] for before, share in mix.items() for levels in states}
    if not factors:
        return {}
    if (count := len(mix) * max(len(covariates.mix), 1)) > _MOST_COMBINATIONS:
        cause = f"the states and factors have {count:,} combinations; the limit is {_MOST_COMBINATIONS:,}."
        raise InputError(cause, place="environment", fix="Use fewer states, or set a factor under `covariates`.")
    terms = [
        ", ".join(f"{name} = {label(level)}" for name, level in zip(factors, levels, strict=True)) for levels in mix
    ]
    shares = dict(zip(terms, mix.values(), strict=True))
    of_census = [entry for entry in covariates.statistics if entry[1].key.kind == "share"]
    covariates.statistics = [entry for entry in covariates.statistics if entry[1].key.kind != "share"]
    for table, statistic in of_census:
        for term, share in shares.items():
            key = Key(COVARIATES, f"{statistic.key.term}, {term}", "share")
            covariates.statistics.append(
                (table, replace(statistic, key=key, values=share * statistic.values.astype(float)))
            )
    covariates.mix = tuple((*before, *levels) for before in covariates.mix or [()] for levels in mix)
    covariates.factors = (*covariates.factors, *factors)
    return {} if of_census else {Key(COVARIATES, term, "share"): share for term, share in shares.items()}


def _shares_of_levels(chain: Chain) -> dict[tuple[Level, ...], float]:
    shares: dict[tuple[Level, ...], float] = defaultdict(float)
    for share, *levels in zip(chain.shares, *(chain.values[name] for name in sorted(chain.factors)), strict=True):
        if share > 0:
            shares[tuple(levels)] += float(share)
    return shares
