"""What λ depends on: parts of the kernel, rates at each size, and coefficients."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ipmfit.report.figures import style
from ipmfit.report.figures.sizes import size_frame
from ipmfit.report.figures.structure import size_curves
from ipmfit.report.figures.style import Drawn
from ipmfit.report.figures.surface import Sides, blocks, draw_surface, peak, rasterise
from ipmfit.report.rounding import significant
from ipmfit.report.view import View
from ipmfit.report.words import spaced

_MOST_COEFFICIENTS = 15


def surfaces(view: View) -> list[str] | bool:
    """Whether there is one to draw; or the blocks, where several stages have a size."""
    if not (view.has("surfaces") and view["surfaces"]["elasticity"].max() > 0):
        return False
    return list(blocks(view)) if view.space.has_several_sizes else True


def surface_pixels(view: View, column: str, block: str | None = None) -> tuple[Sides, np.ndarray]:
    """Sensitivity is a density in the size now; elasticity is one in both sizes."""
    rows = view["surfaces"]
    described = {f"to_{name}": name for name in ("kind", "stage", "size", "width")}
    sides = Sides.of(view, rows.loc[rows["from_state"] == 1, list(described)].rename(columns=described), block)
    per_row = column == "elasticity"
    amounts = rows[column].fillna(0) * rows["from_width"].fillna(1) * (rows["to_width"].fillna(1) if per_row else 1)
    to, source = (rows[f"{end}_state"].to_numpy() - 1 for end in ("to", "from"))
    return sides, rasterise(sides, to, source, amounts.to_numpy().clip(0), per_row=per_row, per_column=True)


def _surface(ax: Axes, view: View, column: str, block: str | None, caption: str) -> Drawn:
    sides, pixels = surface_pixels(view, column, block)
    name = column.capitalize()
    title = name if block is None else f"{name}, {spaced(block)}"
    colours = draw_surface(ax, view, block, sides, pixels, title, f"{name} of λ")
    return Drawn(f"{caption} {colours}".strip(), f"The {column} is highest {peak(view, block, sides, pixels)}.")


def sensitivity(ax: Axes, view: View, block: str | None = None) -> Drawn:
    caption = "How much λ would gain from more of each transition, even of one that never happens."
    return _surface(ax, view, "sensitivity", block, caption)


def elasticity(ax: Axes, view: View, block: str | None = None) -> Drawn:
    caption = "Each transition's share of λ's response to proportional changes; over the whole kernel they add up to 1."
    return _surface(ax, view, "elasticity", block, caption)


def has_path_elasticities(view: View) -> bool:
    table = "path_elasticities_by_size"
    return view.has(table) and view.rows(table, kind="size")["elasticity"].max() > 0


def elasticity_by_size(ax: Axes, view: View, stage: str | None = None) -> Drawn:
    view = view.in_stage(stage)
    rows = view.rows("path_elasticities_by_size", kind="size")
    rows = rows[rows["elasticity"].groupby(rows["path"]).transform("max") > 0]  # not the paths from a stage
    size_frame(ax, view, f"Elasticity per unit of {view.labels.modelled_size}")
    size_curves(ax, view, rows, "path", "elasticity")
    ax.set_ylim(bottom=0)
    most = rows.iloc[int(rows["elasticity"].argmax())]
    caption = "The elasticity of λ to each path of the life cycle, by the size that individuals start from."
    if view.size_axis.slivers:
        caption += " Individuals of one exact size are left out."
    return Drawn(
        caption, f"The elasticity is highest for {most['path']}, at size {view.labels.shown_size(most['size'])}."
    )


def _coefficients(view: View) -> pd.DataFrame:
    rows = view.rows("equilibrium_sensitivities" if view.density_dependent else "coefficient_sensitivities")
    if rows.empty:
        return rows
    is_tally = rows["term"].str.contains("sum(", regex=False)  # of the census: the table of rates has their ratio
    return rows[np.isfinite(rows["elasticity"]) & (rows["elasticity"] != 0) & ~is_tally]


def has_coefficients(view: View) -> bool:
    return len(_coefficients(view)) > 0


def coefficient_elasticities(ax: Axes, view: View) -> Drawn:
    every = _coefficients(view)
    target = "the equilibrium" if view.density_dependent else "λ"
    rows = every.iloc[np.argsort(-every["elasticity"].abs().to_numpy(), kind="stable")[:_MOST_COEFFICIENTS]]
    names = [_coefficient_name(view, row.rate, row.term) for row in rows.itertuples()]
    style.frame(ax, f"Elasticity of {target}")
    inches = style.signed_bars(ax, names, rows["elasticity"], rows["elasticity_lower"], rows["elasticity_upper"])
    caption = f"The per cent change in {target} when a coefficient moves 1% further from zero"
    caption += style.with_intervals(rows["elasticity_lower"])
    if len(rows) < len(every):
        caption += f", for the {len(rows)} largest of {len(every)}"
    alt = f"The largest elasticity, {significant(rows['elasticity'].iloc[0], 2)}, is to {names[0]}."
    return Drawn(caption + ".", alt, inches)


def _coefficient_name(view: View, rate: str, term: str) -> str:
    if rate == "parameters":
        return term
    if term == "value":
        return view.labels.rate(rate)
    return f"{view.labels.rate(rate)}: {term.replace('Intercept', 'intercept')}"
