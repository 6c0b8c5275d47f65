"""The warnings for a rate that fails its checks, which share one remedy."""

from dataclasses import dataclass

import numpy as np

from ipmfit.diagnostics.search.climbing import remedy_for
from ipmfit.diagnostics.search.options import model_keys
from ipmfit.diagnostics.search.trials import Trials
from ipmfit.diagnostics.search.vetting import Solution, vetted
from ipmfit.messages import InputError, Notice
from ipmfit.rates.checks import OVERDISPERSION, SHAPE
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.writing import in_flow, rate_entry

_WITHOUT_A_REMEDY = {
    SHAPE: "Look at the largest residuals in rate_residuals.parquet, and try another scale for size.",
    OVERDISPERSION: "The bootstrap allows for this, but the standard errors of the coefficients are too small.",
}


@dataclass(frozen=True)
class Remedy:
    """A better model for a rate, beside one of the checks that the rate failed."""

    rate: str
    check: str
    setting: str
    change: float  # in λ; NaN where there is none


def misfits(
    analysis: Analysis, present: Solution, rate: str, findings: dict[str, str]
) -> tuple[list[Notice], list[Remedy]]:
    """`findings` has that of each failed check, by its code."""
    trials = Trials(analysis, rate, [present.fit], failed=list(findings))
    mended = remedy_for(trials)
    try:
        change = vetted(analysis, [present], mended)[0].value - present.value if mended else np.nan
    except InputError:
        mended = None
    if mended is None:
        search = "`ipmfit improve` searches for a better model."
        return [
            Notice(code, finding, f"{_WITHOUT_A_REMEDY.get(code, '')} {search}".strip())
            for code, finding in findings.items()
        ], []
    line = in_flow({rate: rate_entry(analysis, rate, mended.spec)})[1:-1]
    remedy = f"Under `rates`, use `{line}`, which predicts better"
    if np.isfinite(change):
        remedy += " and changes λ by " + (f"{change:+.4f}" if round(change, 4) else "less than 0.0001")
    remedy += ". Or let `ipmfit improve` search all the rates together."
    setting = in_flow(model_keys(mended.spec))[1:-1]
    notices = [Notice(code, finding, remedy, abs(change)) for code, finding in findings.items()]
    return notices, [Remedy(rate, code, setting, change) for code in findings]
