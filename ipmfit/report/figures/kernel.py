"""The kernel."""

from matplotlib.axes import Axes

from ipmfit.messages import InputError, suggest
from ipmfit.report.figures import style
from ipmfit.report.figures.sizes import size_frame
from ipmfit.report.figures.states import States, negligible_ends
from ipmfit.report.figures.structure import smoothed
from ipmfit.report.figures.style import Drawn
from ipmfit.report.figures.surface import Sides, blocks, draw_surface, peak, rasterise, stages_of
from ipmfit.report.rounding import in_words, significant
from ipmfit.report.view import View
from ipmfit.report.words import spaced

_PARTS = {"P": "Survival and growth, P", "F": "Reproduction, F", "K": "The kernel, K = P + F"}


def kernel(ax: Axes, view: View, part: str = "K", block: str | None = None) -> Drawn:
    if part not in _PARTS:
        raise InputError(f"the kernel has no part `{part}`.", fix=suggest(part, _PARTS))
    sides = Sides.of(view, view["mesh"], block)
    rows = view["kernel"]
    amounts = (rows["P"] + rows["F"] if part == "K" else rows[part]).to_numpy()
    pixels = rasterise(
        sides, rows["to"].to_numpy() - 1, rows["from"].to_numpy() - 1, amounts, per_row=True, per_column=False
    )
    source, target = stages_of(view, block)
    title = _PARTS[part] if source is None else f"{part}, {spaced(source)} to {spaced(str(target))}"
    unit = f"Individuals per unit of {view.in_stage(target).labels.modelled_size}"
    colours = draw_surface(ax, view, block, sides, pixels, title, unit)
    told = {"P": "Survivors", "F": "Offspring", "K": "Survivors and offspring"}[part]
    caption = f"{told} at the next census, by size, for each individual now. {colours}"
    return Drawn(caption.strip(), f"{title}, is highest {peak(view, block, sides, pixels)}.")


def kernel_parts(view: View) -> list[str | tuple[str, str]]:
    if not view.has("kernel"):
        return []
    if view.space.has_several_sizes:
        return [(_part_of(view, *stages), block) for block, stages in blocks(view).items()]
    return list(_PARTS)


def _part_of(view: View, source: str, target: str) -> str:
    kinds = set(view.rows("paths", source=source, target=target)["kind"])
    if len(kinds) > 1:
        return "K"
    return "P" if "survival" in kinds else "F"


def surface_note(view: View) -> str:
    sentences = ["The dotted line marks no change in size."]
    stages = [view.in_stage(stage) for stage in view.space.sizes]
    if apart := dict.fromkeys(filter(None, (States.of(stage).explained() for stage in stages))):
        sentences += [*apart, "What enters a strip is spread over its width."]
    if any(negligible_ends(stage) for stage in stages):
        sentences.append("Sizes beyond a bound are in the model, but are not drawn where they are rare.")
    if view.space.has_several_sizes and len(view.rows("mesh", kind="stage")):
        sentences.append("The discrete stages are left out.")
    return " ".join([*sentences, averaging_note(view)]).strip()


def averaging_note(view: View) -> str:
    if not view.space.has_ages_or_traits:
        return ""
    others = ["ages"] if view.space.ages > 1 else []
    others += [spaced(trait) for trait in view.space.traits]
    return f"What is drawn by size is summed or averaged over {in_words(others)}, as in the stable population."


def has_offspring(view: View) -> bool:
    return view.has("kernel") and (view.stage is None or view["mesh"]["reproduction"].max() > 0)


def offspring(ax: Axes, view: View, stage: str | None = None) -> Drawn:
    view = view.in_stage(stage)
    rows = view.rows("mesh", kind="size")
    size_frame(ax, view, "Offspring per individual", "Offspring of all sizes")
    ax.plot(*smoothed(rows, "reproduction"), color=style.BLUE)
    ax.set_ylim(bottom=0)
    alt = f"The number of offspring per individual reaches {significant(rows['reproduction'].max(), 2)}."
    return Drawn(f"The number of offspring in one {view.labels.step}, by the size of the parent.", alt)
