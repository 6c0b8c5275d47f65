"""Numbers that are worked out for the estimate, and again for each bootstrap replicate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ipmfit.analysis.demography import Demography
from ipmfit.types import Array

# Gives each column of a table, as members × rows; or each quantity of the summary, with a value for each member.
Measure = Callable[[Demography], dict[str, Array]]


@dataclass(frozen=True)
class Measured:
    """The columns of a table for the estimate, and how to get them for the replicates."""

    labels: Mapping[str, Sequence[object] | Array]
    estimates: dict[str, Array]
    measure: Measure

    @classmethod
    def of(cls, measure: Measure, demography: Demography, **labels: Sequence[object] | Array) -> "Measured":
        return cls(labels, {name: values[0] for name, values in measure(demography).items()}, measure)
