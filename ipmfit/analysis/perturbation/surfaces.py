"""Sensitivity and elasticity surfaces (Easterling, Ellner and Dixon 2000)."""

import numpy as np
import pandas as pd

from ipmfit.analysis.cells import Cells
from ipmfit.kernel.assembly import Kernel


def surface_table(kernel: Kernel) -> pd.DataFrame:
    """s(y, x) = v(y) w(x) / ⟨v, w⟩ and e(y, x) = s(y, x) k(y, x) / λ, as densities.

    So a small change δk moves λ by the integral of s δk, and e integrates to 1. End classes and stages have width 1.
    """
    cells = Cells(kernel.space, kernel.dominant.stable[0])
    found = kernel.dominant
    stable = found.stable[0]
    worth = found.reproductive_value[0]
    count = len(cells.firsts)
    members = cells.of_state == np.arange(count)[:, None]
    # These have a row for each cell that individuals come from.
    shares = [
        cells.density(matrix.times(members * stable) * worth) / (cells.widths[:, None] * found.value[0])
        for matrix in (kernel.survival, kernel.reproduction)
    ]
    columns = {
        "kernel": cells.density(kernel.K.times(members * cells.state_widths)) / cells.widths[:, None],
        "sensitivity": np.outer(cells.density(stable), cells.averaged(worth)),
        "elasticity": shares[0] + shares[1],
        "elasticity_survival": shares[0],
    }
    ends = dict(zip(("from", "to"), np.divmod(np.arange(count**2), count), strict=True))
    described = {
        f"{end}_{name}": cells.described[name].array.take(index)
        for end, index in ends.items()
        for name in cells.described
    }
    return pd.DataFrame(described | {name: column.ravel() for name, column in columns.items()})
