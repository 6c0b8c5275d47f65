"""A factor with random effects: which coefficients vary among its levels, and how their spread is reported.

The effects of a level are T Λ b. Here b is standard normal, Λ is lower triangular and holds the `spreads` that are
estimated, and T undoes the whitening of the terms. So an sd of 0 and a correlation of ±1 are ordinary points.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ipmfit.messages import InputError, Notice
from ipmfit.rates.model import Key, level_term
from ipmfit.rates.observations import Observations
from ipmfit.types import Array

_MOST_LISTED_LEVELS = 1_000
_LARGE_SD = 2.0  # on the scale of a log or a logit


class RandomFactor:
    def __init__(self, column: str, observed: Observations, unit: float) -> None:
        """`unit` is the scale of the linear predictor."""
        design = observed.rate.designs[0]
        self.column = column
        self.codes, self.levels = observed.random[column]
        self.coefficients = design.varying(column)
        self.terms = observed.matrices[0][:, [design.names().index(name) for name in self.coefficients]]
        sizes = [len(design.names_in(term.terms)) for term in design.parsed.random_terms if term.column == column]
        self.group = np.repeat(np.arange(len(sizes)), sizes)  # effects in one group may be correlated
        self.transform = np.zeros((self.width, self.width))
        for group in range(len(sizes)):
            inside = np.flatnonzero(self.group == group)
            triangle = np.linalg.qr(self.terms[:, inside], mode="r") / np.sqrt(len(self.terms))
            triangle *= np.sign(np.diag(triangle))[:, None]
            self.transform[np.ix_(inside, inside)] = unit * np.linalg.inv(triangle)
        self.entries = np.nonzero(np.tril(self.group[:, None] == self.group))  # where the spreads stand in Λ
        self._refuse_slopes_without_variation()

    @property
    def width(self) -> int:
        """The number of effects for each level."""
        return len(self.coefficients)

    @property
    def is_listed(self) -> bool:
        """Whether the effects of single levels are among the model's parameters. Those of individuals never are."""
        return self.column != "id" and len(self.levels) <= _MOST_LISTED_LEVELS

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The effects that have a correlation."""
        later, earlier = self.entries
        return earlier[later != earlier], later[later != earlier]

    def _refuse_slopes_without_variation(self) -> None:
        one_row_of_level = np.zeros(len(self.levels), int)
        one_row_of_level[self.codes] = np.arange(len(self.codes))
        for name, values in zip(self.coefficients, self.terms.T, strict=True):
            if name != "Intercept" and (values == values[one_row_of_level[self.codes]]).all():
                cause = f"`{name}` never varies within a level of `{self.column}`, so the levels have no slopes in it."
                raise InputError(cause, fix=f"Use `(1 | {self.column})`.")

    def _label(self, *effects: int) -> str:
        slopes = [self.coefficients[effect] for effect in effects if self.coefficients[effect] != "Intercept"]
        return f"{','.join(slopes)}|{self.column}" if slopes else self.column

    def spread_keys(self, rate: str) -> list[Key]:
        sds = [Key(rate, f"sd({self._label(effect)})", "random sd") for effect in range(self.width)]
        pairs = zip(*self._pairs, strict=True)
        return sds + [Key(rate, f"cor({self._label(*pair)})", "random correlation") for pair in pairs]

    def effect_keys(self, rate: str) -> list[Key]:
        terms = [level_term(self.column, level, name) for name in self.coefficients for level in self.levels]
        return [Key(rate, term, "random effect") for term in terms]

    def root(self, spreads: Array) -> Array:
        """Λ, for each member of a batch."""
        root = np.zeros((len(spreads), self.width, self.width))
        root[:, self.entries[0], self.entries[1]] = spreads
        return root

    def reported(self, spreads: Array) -> Array:
        """The sds, and then the correlations. Where an sd is 0, its correlations are given as 0."""
        root = self.transform @ self.root(spreads)
        sds = np.linalg.norm(root, axis=2)
        directions = root / np.where(sds > 0, sds, 1)[..., None]
        first, second = self._pairs
        return np.hstack([sds, np.clip(np.vecdot(directions[:, first], directions[:, second]), -1, 1)])

    def variance_by_row(self, reported: Array) -> Array:
        """Of the linear predictor, for a level of which nothing is known."""
        scaled = self.terms * reported[: self.width]
        first, second = self._pairs
        covariances = (scaled[:, first] * scaled[:, second]) @ reported[self.width :]
        return np.maximum(np.sum(scaled**2, axis=1) + 2 * covariances, 0)

    def notices(self, rate: str, reported: Array, link: str) -> Iterator[Notice]:
        column = self.column
        sds = reported[: self.width]
        for name, sd in zip(self.coefficients, sds, strict=True):
            if sd == 0:
                term = "1" if name == "Intercept" else name
                finding = (
                    f"In `{rate}`, the variance of `({term} | {column})` is estimated at zero: the levels differ no "
                    f"more than chance would make them, and all get the same {'rate' if self.width == 1 else name}."
                )
                yield Notice("zero-variance", finding, "The term can be removed without changing λ.")
        if (np.abs(reported[self.width :]) > 1 - 1e-9).any():
            finding = (
                f"In `{rate}`, the random effects of `{column}` are estimated to be perfectly correlated: "
                f"{len(self.levels):,} levels like these cannot tell them apart."
            )
            yield Notice("zero-variance", finding, f"`(1 | {column})` is simpler, and `||` leaves the correlation out.")
        sd = float(np.sqrt(self.variance_by_row(reported).mean()))
        if sd > _LARGE_SD and link != "identity" and column != "id":
            finding = (
                f"In `{rate}`, `(1 | {column})` has an sd of {sd:.3g} on the {link} scale. λ is that of the "
                "middle level, whose rate is then far from the average of the levels."
            )
            remedy = f"Look for levels where all or none had the outcome. `C({column})` gives λ of the average."
            yield Notice("large-variance", finding, remedy)
