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
    sums_parents: bool = True
    """The recruits are divided by the sum of `seeds` or `flowering`, so an empty cell there matters."""
    knows_uncounted: bool = True
    """That sum can leave out the years and plots whose recruits were not counted."""
    uses_plot: bool = False
    by: tuple[str, ...] = ()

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
            sums_parents=default_establishment or bool(re.search(r"/\s*sum\((seeds|flowering)\)", given)),
            knows_uncounted=default_establishment or _mentions(given, "(recruits_counted|year|plot)"),
            uses_plot=_mentions(analysis.model_dump_json(include={"rates", "life_cycle"}), "plot"),
            by=tuple(analysis.by),
        )


def _given_rates(analysis: Analysis) -> list[str]:
    return [rate for rate in analysis.rates.values() if isinstance(rate, str)]


def _mentions(expression: str, name: str) -> bool:
    return bool(re.search(rf"\b{name}\b", expression))
