"""What the figures and the page call the settings."""

from ipmfit.rates.families import FAMILIES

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
EXTINCTION = "extinction"  # a threshold: nobody is left, in any stage
# Each adds a source of chance to those before it.
LUCK_SOURCES = {
    "luck": "luck alone",
    "luck_years": "luck and years",
    "luck_parameters": "luck and sampling error",
    "all": "luck, years and sampling error",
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


def start_words(start: str, individuals: float) -> str:
    kinds = {"observed": "individuals like those of the last census", "stable": "individuals of the stable population"}
    return f"{individuals:,.0f} {'newborns' if start == 'newborns' else kinds.get(start, 'individuals as given')}"


def threshold_words(threshold: str) -> str:
    if threshold == EXTINCTION:
        return threshold
    return f"{threshold} of the start" if threshold.endswith("%") else f"{threshold} individuals"


def family_words(family: str) -> str:
    return FAMILIES[family].title if family in FAMILIES else family
