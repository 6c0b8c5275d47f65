"""Recruits as the offspring of the census's own seeds.

A plain resample draws recruits as if they had nothing to do with the plants that bore the seeds. The model says
otherwise: more flowering brings more recruits, which in a monocarp makes up for the deaths that it causes.
"""

from dataclasses import dataclass

import numpy as np

from ipmfit.messages import InputError
from ipmfit.rates.fitting import Fit
from ipmfit.rates.model import expressions_of, yearly_term
from ipmfit.spec.expressions import Call, parse, source
from ipmfit.types import Array

_RATE, _RECRUITS = "establishment", "sum(recruit)"


@dataclass(frozen=True)
class Link:
    recruits: int  # places in the parameter vector
    seeds: int
    establishment: float

    def draw(self, parameters: Array, random: np.random.Generator) -> None:
        """Replace each member's number of recruits by a draw from its seeds."""
        expected = self.establishment * parameters[:, self.seeds]
        parameters[:, self.recruits] = np.where(np.isnan(expected), np.nan, random.poisson(np.nan_to_num(expected)))


def linkable_terms(fit: Fit) -> list[str]:
    """The recruits and the seeds, where establishment is the ratio of those two sums; otherwise nothing."""
    texts = expressions_of(fit.model.rates[_RATE]) if _RATE in fit.model.rates else []
    ratio = parse(texts[0], rate=True) if texts else None
    terms = list(map(source, ratio.arguments)) if isinstance(ratio, Call) and ratio.function == "/" else []
    if terms[:1] == [_RECRUITS] and terms[1].startswith("sum(") and (_RATE, terms[1]) in fit.model.place:
        return terms
    return []


def recruit_links(fit: Fit) -> list[Link]:
    """One for the whole census, and one for each year that has a kernel of its own."""
    model = fit.model
    terms = linkable_terms(fit)
    if not terms:
        cause = f"linked recruits need an `{_RATE}` of the form `{_RECRUITS} / sum(...)`, as the default is."
        raise InputError(cause, place="bootstrap.recruits", fix="Remove `recruits: linked`.")
    pairs = [terms, *([yearly_term(term, year) for term in terms] for year in model.years)]
    places = [[model.place[_RATE, term] for term in pair] for pair in pairs]
    return [Link(r, s, fit.estimate[r] / fit.estimate[s]) for r, s in places if fit.estimate[s] > 0]
