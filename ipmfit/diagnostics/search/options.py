"""The models that one rate could have: other shapes in size for its mean and spread, and other families.

Whatever else the user wrote is kept: covariates, interactions, offsets, random effects and the filter.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ipmfit.rates.checks import LACK_OF_FIT, OVERDISPERSION, SHAPE, VARIANCE
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.model import SIZE_NAMES
from ipmfit.rates.regression import Regression
from ipmfit.rates.residuals import quantile_residuals, sizes_of
from ipmfit.spec.expressions import Name, Number, names, source
from ipmfit.spec.formulas import Formula, Term, is_smooth, parse_formula, random_source, term_source
from ipmfit.spec.rates import FitSpec

MEAN, SPREAD, FAMILY = "mean", "spread", "family"
ASPECTS = (SPREAD, FAMILY, MEAN)  # the mean is judged last, once the rows have their right weights
ASPECT_OF_CHECK = {LACK_OF_FIT: MEAN, VARIANCE: SPREAD, SHAPE: FAMILY, OVERDISPERSION: FAMILY}

_SKEWED = "sinh-arcsinh"
_ON_LOG_SCALE = ("lognormal", "gamma", "exponential")
_COUNTS, _TRUNCATED = ("poisson", "negative-binomial"), ("truncated-poisson", "truncated-negative-binomial")
_SLIGHT_SKEW = 0.2
_WIDE = 10  # the ratio of the largest size to the smallest, from which its log is worth trying


@dataclass(frozen=True)
class Options:
    start: FitSpec
    size: str | None  # the column that holds each row's size, if it has enough values for a curve
    has_log: bool  # whether sizes are plain measurements that span a wide range
    is_plain: bool  # whether sizes are plain measurements above 0, and no logs
    has_no_zeros: bool  # whether the response is always above 0
    gives_sizes: bool

    @classmethod
    def of(cls, start: FitSpec, fits: list[Regression], *, gives_sizes: bool, lowest_size: float) -> "Options":
        """`lowest_size` is the lower bound of the kernel, or minus infinity if sizes are logs already."""
        found = [sizes_of(fit) for fit in fits]
        known = [sizes for sizes in found if sizes is not None and len(np.unique(sizes)) >= 5]
        size = None
        if len(known) == len(fits):
            rows = fits[0].observed.rows
            response = fits[0].rate.formula.response
            size = next(n for n in SIZE_NAMES if n in rows and rows.has(n).all() and response != Name(n))
        is_plain = lowest_size > 0
        has_log = bool(size) and is_plain and all(0 < _WIDE * sizes.min() <= sizes.max() for sizes in known)
        return cls(start, size, has_log, is_plain, all(fit.observed.y.min() > 0 for fit in fits), gives_sizes)

    def beside(self, spec: FitSpec, aspect: str, failed: Collection[str] = ()) -> list[FitSpec]:
        """The models that differ from one in a single aspect, simplest first. A failed check adds finer curves."""
        if aspect == MEAN:
            changes = [{"fit": formula} for formula in self._means(spec, finer=LACK_OF_FIT in failed)]
            found = [spec.model_copy(update=change) for change in changes]
        elif aspect == SPREAD:
            found = [spec.model_copy(update={"sd": sd}) for sd in self._spreads(spec, finer=VARIANCE in failed)]
        else:
            found = self._families(spec, failed)
        return [option for option in dict.fromkeys(found) if option != spec]

    def richer(self, spec: FitSpec, aspect: str, fit: Regression) -> list[FitSpec]:
        """The next steps in one aspect, the usual one first, for a model whose `fit` fails a check of it."""
        options = self.beside(spec, aspect, ASPECT_OF_CHECK)
        if aspect == FAMILY:
            # A t that is fitted to skewed sizes would move their mean, and λ with it.
            is_symmetric = spec.family == "normal" and abs(np.mean(quantile_residuals(fit) ** 3)) < _SLIGHT_SKEW
            wanted = ("t",) if is_symmetric else (_SKEWED, "quasi-poisson", _COUNTS[1], _TRUNCATED[1])
            options = [option for option in options if option.family in wanted]
            if spec.family == _SKEWED:
                options = [option for option in options if _richness(option) > _richness(spec)]
        elif aspect == MEAN:
            options = [option for option in options if _knots(option.fit) > _knots(spec.fit)]
            options.sort(key=lambda option: (_knots(option.fit), self._scale not in str(option.fit)))
        else:
            options = [option for option in options if _knots(option.sd) > _knots(spec.sd)]
        return options

    @property
    def _scale(self) -> str:
        """What the spread, the skew and the tails are tried against."""
        return f"log({self.size})" if self.has_log else str(self.size)

    def _is_like_start(self, spec: FitSpec) -> bool:
        return (spec.family in _ON_LOG_SCALE) == (self.start.family in _ON_LOG_SCALE)

    def _means(self, spec: FitSpec, *, finer: bool) -> list[str]:
        if self.size is None:
            return []
        written = parse_formula(self.start.fit or "")
        size_terms = [term[0] for term in _terms_in(written, self.size)]
        interacting = [part for term in written.terms if len(term) > 1 for part in term if self.size in names(part)]
        kept = [self.start.fit or ""] if self._is_like_start(spec) else []
        if interacting:  # an interaction needs its straight line, so a curve can only be added
            if len(size_terms) != 1 or size_terms[0] not in interacting or is_smooth(size_terms[0]):
                return kept
            line = source(size_terms[0])
            return [*kept, _with_terms(written, self.size, f"{line} + s({line})")]
        family = FAMILIES[spec.family or ""]
        if not self.has_log or family.parameters[0].in_size_units:
            scales = [self.size]
        elif self.gives_sizes:  # the log of the next size follows the log of the present one
            scales = [self._scale]
        else:
            scales = [self.size, self._scale]
        curves = [f"s({scale})" for scale in scales]
        if finer and any(map(is_smooth, parse_formula(spec.fit or "").parts)):
            curves.append(f"s({scales[-1]}, k = 20)")
        return [*kept, *(_with_terms(written, self.size, terms) for terms in [*scales, *curves])]

    def _spreads(self, spec: FitSpec, *, finer: bool) -> list[str | None]:
        family = FAMILIES[spec.family or ""]
        if self.size is None or not (self.gives_sizes and family.continuous and family.formula_keys):
            return []
        written = parse_formula(self.start.sd or "~ 1")
        shapes = ["", *dict.fromkeys([self._scale, self.size]), f"s({self._scale}, k = 5)"]
        if finer and spec.sd and any(map(is_smooth, parse_formula(spec.sd).parts)):
            shapes.append(f"s({self._scale})")
        formulas = [_with_terms(written, self.size, terms) for terms in shapes]
        return [self.start.sd, *(None if formula == "~ 1" else formula for formula in formulas)]

    def _families(self, spec: FitSpec, failed: Collection[str]) -> list[FitSpec]:
        if not FAMILIES[spec.family or ""].continuous:
            return [spec.model_copy(update={"family": family}) for family in self._families_of_counts(failed)]
        if not self.gives_sizes:
            return []
        line = f"~ {self._scale}"
        curve = f"~ s({self._scale}, k = 5)"
        shapes: list[dict[str, str | None]] = [{"family": "normal"}, {"family": "t"}, {"family": _SKEWED}]
        if self.size:
            shapes.append({"family": _SKEWED, "skew": line})
        if self.size and spec.family in ("t", _SKEWED):
            shapes.append({"family": "t", "df": line})
            shapes.append({"family": _SKEWED, "skew": line, "tail": line})
        if self.size and spec.skew:
            shapes.append({"family": _SKEWED, "skew": curve, "tail": spec.tail})
        if self.is_plain and self.has_no_zeros and (self.has_log or self.size is None):
            shapes += [{"family": "lognormal"}, {"family": "gamma"}]
        if self.start.family != "exponential" or not spec.sd:
            shapes.append(self.start.model_dump(include={"family", "skew", "tail", "df"}))
        options = [spec.model_copy(update={"skew": None, "tail": None, "df": None} | shape) for shape in shapes]
        return [moved for option in options if (moved := self._on_its_scale(option, spec))]

    def _families_of_counts(self, failed: Collection[str]) -> list[str]:
        if self.start.family == "binomial":
            return []
        if self.start.family in _TRUNCATED:
            return list(_TRUNCATED)
        families = [*_COUNTS, *(_TRUNCATED if self.has_no_zeros else ())]
        # It has no distribution, so it is the last resort.
        if not self.gives_sizes and (OVERDISPERSION in failed or self.start.family == "quasi-poisson"):
            families.append("quasi-poisson")
        return families

    def _on_its_scale(self, option: FitSpec, before: FitSpec) -> FitSpec | None:
        """A family for the log of the next size needs the log of the present one, and any other needs it plain."""
        if (option.family in _ON_LOG_SCALE) == (before.family in _ON_LOG_SCALE):
            return option
        formula = parse_formula(before.fit or "")
        if self.size is None or self.size not in formula.predictors:
            return None if formula.offsets else option
        if formula.offsets or any(len(term) > 1 for term in formula.terms):
            return None
        scale = self._scale if option.family in _ON_LOG_SCALE else self.size
        terms = f"s({scale})" if any(is_smooth(term[0]) for term in _terms_in(formula, self.size)) else scale
        return option.model_copy(update={"fit": _with_terms(formula, self.size, terms)})


def _knots(formula: str | None) -> int:
    """Roughly how freely a formula can bend."""
    knots = 0
    for part in parse_formula(formula or "~ 1").parts:
        if is_smooth(part):
            knots += next((int(given.value) for given in part.arguments[1:] if isinstance(given, Number)), 10)
        else:
            knots += 1
    return knots


def _richness(spec: FitSpec) -> int:
    return _knots(spec.skew) + _knots(spec.tail)


def _terms_in(formula: Formula, size: str) -> list[Term]:
    """The terms that are functions of size alone."""
    return [term for term in formula.terms if len(term) == 1 and set(names(term[0])) == {size}]


def _with_terms(formula: Formula, size: str, in_size: str) -> str:
    """The same formula, with other terms in place of those in size."""
    replaced = _terms_in(formula, size)
    terms = [in_size] if in_size else []
    terms += [term_source(term) for term in formula.terms if term not in replaced]
    if not formula.intercept:
        terms.insert(0, "0")
    terms += [f"offset({source(offset)})" for offset in formula.offsets]
    terms += map(random_source, formula.random_terms)
    response = "" if formula.response is None else f"{source(formula.response)} "
    return f"{response}~ {' + '.join(terms) or '1'}"


def model_keys(spec: FitSpec) -> dict[str, str]:
    """The keys of a rate's entry that name its model."""
    return {"fit": str(spec.fit), "family": str(spec.family), **spec.further_formulas}
