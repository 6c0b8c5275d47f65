"""The change in λ that is at stake in a miscount, before any rate has been fitted.

It comes from a matrix of counts, A = P + F, over a few classes of size. P[i, j] is the share of class j that survives
into class i. F[i, j] is class j's recruits for each individual, times the share of recruits that arrive in class i.
Recruits are credited to the classes in proportion to their seeds. λ is the dominant eigenvalue of A.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmfit.census.problems import Finding
from ipmfit.census.values.columns import COUNTED
from ipmfit.types import Array

_MOST_CLASSES = 10
_FEWEST_IN_CLASS = 30


class CountMatrix:
    def __init__(self, transitions: pd.DataFrame) -> None:
        rows = transitions[~transitions["recruit"] & transitions["size"].notna()]
        classes = int(np.clip(len(rows) // _FEWEST_IN_CLASS, 1, _MOST_CLASSES))
        # Each class holds its upper limit, which is a size that occurs, so that none is empty.
        limits = rows["size"].quantile(np.arange(1, classes + 1) / classes, interpolation="lower")
        self._limits = np.unique(limits)[:-1]
        classes = len(self._limits) + 1
        start = np.searchsorted(self._limits, rows["size"])

        def mean_by_class(values: pd.Series) -> Array:
            return np.asarray(values.groupby(start).mean().reindex(range(classes)).fillna(values.mean()).fillna(0))

        measured = rows["size_next"].notna().to_numpy()
        moves = 1e-9 * np.eye(classes)  # a class with no measured survivor stays as it is
        np.add.at(moves, (np.searchsorted(self._limits, rows["size_next"][measured]), start[measured]), 1)
        self._survival = moves / moves.sum(axis=0) * mean_by_class(rows["survival"])

        output = next((rows[name].fillna(0) for name in ("seeds", "flowering") if name in rows), None)
        self._fecundity = np.ones(classes)
        if output is not None and output.any():
            self._fecundity = mean_by_class(output) / output.mean()
        self._recruit_sizes = transitions.loc[transitions["recruit"], "size_next"]
        parents = rows[COUNTED].sum() if COUNTED in rows else len(rows)
        self.recruits = len(self._recruit_sizes) / max(parents, 1)

    def of_more_recruits(self, per_individual: float, sizes: pd.Series | None = None) -> float:
        """If there were so many more, or fewer, of these sizes. By default they are like the other recruits."""
        sizes = sizes if sizes is not None and sizes.notna().any() else self._recruit_sizes
        return self._change(self._births(per_individual, sizes))

    def of_fewer_survivors(self, per_individual: float) -> float:
        surviving = max(self._survival.sum(axis=0).mean(), per_individual)
        return self._change(-per_individual / surviving * self._survival)

    def _births(self, per_individual: float, sizes: pd.Series) -> Array:
        arriving = np.bincount(np.searchsorted(self._limits, sizes.dropna()), minlength=len(self._fecundity))
        if not arriving.any():  # none was measured, so they are taken to be small
            arriving[0] = 1
        return per_individual * np.outer(arriving / arriving.sum(), self._fecundity)

    def _change(self, added: Array) -> float:
        matrix = self._survival + self._births(self.recruits, self._recruit_sizes)
        before, after = (np.abs(np.linalg.eigvals(one)).max() for one in (matrix, np.maximum(matrix + added, 0)))
        return float(abs(after - before))


def with_stakes(findings: list[Finding], transitions: pd.DataFrame) -> list[Finding]:
    """Doubtful fates and parents matter as they are many, so that a few slips rank below a third of the census."""
    doubts = ("unknown-fate", "size-without-fate", "recruit-seen-before", "incomplete-flowering", "incomplete-seeds")
    measured = transitions["size"].notna() & ~transitions["recruit"]
    if not measured.any() or not any(finding.code in doubts for finding in findings):
        return findings
    matrix = CountMatrix(transitions)
    surviving = transitions.loc[measured, "survival"].fillna(0).mean()
    flowering = (transitions["flowering"] == 1).sum() if "flowering" in transitions else measured.sum()

    def at_stake(finding: Finding) -> float:
        share = len(finding.rows) / measured.sum()
        if finding.code == "unknown-fate":
            return matrix.of_fewer_survivors(share * surviving)
        if finding.code == "size-without-fate":
            return matrix.of_fewer_survivors(share * (1 - surviving))
        if finding.code == "recruit-seen-before":
            return matrix.of_more_recruits(-share)
        if finding.code == "incomplete-seeds":
            share = len(finding.rows) / max(flowering, 1)
        return matrix.of_more_recruits(matrix.recruits * share / max(1 - share, 0.1))

    return [replace(one, effect=at_stake(one)) if one.code in doubts else one for one in findings]
