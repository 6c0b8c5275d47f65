"""What the audit needs to know of the model, so that a correct one draws no false warning."""

import re
from dataclasses import dataclass

from ipmfit.spec.analysis import Analysis


@dataclass(frozen=True)
class ModelUse:
    """The defaults are those of the default model."""

    monocarpic: bool = False
    post_breeding: bool = False
    """Only survivors reproduce, so the dead need no `flowering` or `seeds`."""
    counts_recruits: bool = True
    """Reproduction is estimated from the number of recruits in the census."""
    default_establishment: bool = True

    @classmethod
    def of(cls, analysis: Analysis) -> "ModelUse":
        paths = () if isinstance(analysis.life_cycle, str) else analysis.life_cycle
        births = [path.rate for path in paths if path.kind == "reproduction"]
        all_survive_first = bool(births) and all(_mentions(rate, "survival") for rate in births)
        given = " ".join([*(path.rate for path in paths), *_given_rates(analysis)])
        uses_establishment = not paths or _mentions(given, "establishment")
        default_establishment = uses_establishment and "establishment" not in analysis.rates
        return cls(
            monocarpic=analysis.life_cycle == "monocarpic",
            post_breeding=str(analysis.life_cycle) == "post-breeding" or all_survive_first,
            counts_recruits=default_establishment or _mentions(given, "recruit"),
            default_establishment=default_establishment,
        )


def _given_rates(analysis: Analysis) -> list[str]:
    return [rate for rate in analysis.rates.values() if isinstance(rate, str)]


def _mentions(expression: str, name: str) -> bool:
    return bool(re.search(rf"\b{name}\b", expression))
