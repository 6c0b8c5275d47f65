"""What the figures and the page call the settings."""

RULES = {"gauss-legendre": "Gauss–Legendre", "midpoint": "midpoint", "cdf": "cdf"}
CORRECTIONS = {"ceiling": "ceiling", "renormalise": "renormalised", "none": "uncorrected"}
INTERVALS = {"percentile": "percentile", "bias-corrected": "bias-corrected", "bca": "BCa"}
OUTCOMES = {
    "equilibrium": "settles",
    "cycle": "cycles",
    "fluctuation": "fluctuates without settling",
    "extinction": "dies out",
    "growth": "grows without limit",
    "unsettled": "has not settled in the steps that were simulated",
}
# From the risk that includes the most to the one that includes the least.
RISK_SOURCES = {
    "both_over_years": "all, years resampled",
    "both": "years and sampling",
    "years": "years only",
    "parameters": "sampling only",
    "none": "constant rates",
}
RISK_COVERS = {
    "both_over_years": "sampling error and other years like these",
    "both": "sampling error, and the observed years taken as given",
    "years": "the rates and their good and bad years taken as known",
    "parameters": "sampling error, but no good and bad years",
    "none": "constant rates that are taken as known",
}


def level(share: float) -> str:
    return f"{100 * share:.6g}%"


def spaced(name: str) -> str:
    return name.replace("_", " ")


def worded(name: str) -> str:
    """`recruit_size` as `Recruit size`."""
    return name[:1].upper() + spaced(name[1:])


def plural(unit: str) -> str:
    return unit if unit.endswith("s") else unit + "s"


def threshold_words(threshold: str) -> str:
    return f"{threshold} of the start" if threshold.endswith("%") else f"{threshold} individuals"
