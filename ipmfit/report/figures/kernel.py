"""The kernel."""

from matplotlib.axes import Axes

from ipmfit.messages import InputError, suggest
from ipmfit.report.figures import style
from ipmfit.report.figures.sizes import size_frame
from ipmfit.report.figures.states import States, negligible_ends
from ipmfit.report.figures.style import Drawn
from ipmfit.report.figures.surface import draw_surface, peak, rasterise
from ipmfit.report.rounding import significant
from ipmfit.report.view import View

_PARTS = {"P": "Survival and growth, P", "F": "Reproduction, F", "K": "The kernel, K = P + F"}


def kernel(ax: Axes, view: View, part: str = "K") -> Drawn:
    if part not in _PARTS:
        raise InputError(f"the kernel has no part `{part}`.", fix=suggest(part, _PARTS))
    states = States.of(view)
    rows = view["kernel"]
    amounts = (rows["P"] + rows["F"] if part == "K" else rows[part]).to_numpy()
    pixels = rasterise(
        states, rows["to"].to_numpy() - 1, rows["from"].to_numpy() - 1, amounts, per_row=True, per_column=False
    )
    unit = f"Individuals per unit of {view.labels.modelled_size}"
    colours = draw_surface(ax, view, states, pixels, _PARTS[part], unit)
    now, following = (view.labels.shown_size(size) for size in peak(states, pixels))
    told = {"P": "Survivors", "F": "Offspring", "K": "Survivors and offspring"}[part]
    caption = f"{told} at the next census, by size, for each individual now. {colours}"
    return Drawn(caption.strip(), f"{_PARTS[part]}, is highest from size {now} to size {following}.")


def surface_note(view: View) -> str:
    states = States.of(view)
    sentences = ["The dotted line marks no change in size."]
    if states.names:
        sentences += [states.explained(), "What enters a strip is spread over its width."]
    if ends := negligible_ends(view):
        sentences.append(f"Sizes {' and '.join(ends)} the bounds are in the model, but are too rare to be drawn.")
    return " ".join(sentences)


def offspring(ax: Axes, view: View) -> Drawn:
    rows = view.rows("mesh", kind="size")
    size_frame(ax, view, "Offspring per individual", "Offspring of all sizes")
    ax.plot(rows["size"], rows["reproduction"], color=style.BLUE)
    ax.set_ylim(bottom=0)
    alt = f"The number of offspring per individual reaches {significant(rows['reproduction'].max(), 2)}."
    return Drawn(f"The number of offspring in one {view.labels.step}, by the size of the parent.", alt)
