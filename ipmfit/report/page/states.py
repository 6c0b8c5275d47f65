"""What a model's individuals differ in, beyond one size, in words."""

from collections.abc import Iterator

from ipmfit.messages import counted
from ipmfit.report.rounding import in_words
from ipmfit.report.view import View


def state_sentences(view: View, *, past: bool = False) -> Iterator[str]:
    """For the model's section, or in the past tense for the methods."""
    space = view.space
    has, are = ("had", "were") if past else ("has", "are")
    if space.has_several_sizes:
        yield f"The model {has} {len(space.sizes)} stages, each with a size of its own ({', '.join(space.sizes)})."
    if discrete := sorted({*view["paths"]["source"], *view["paths"]["target"]} - set(space.sizes)):
        yield f"The model also {has} {counted(len(discrete), 'discrete stage')} ({', '.join(discrete)})."
    if space.ages > 1:
        yield (
            f"Individuals {are} also classified by age, from 0 to {space.ages - 1} {view.labels.steps}, with all "
            "older ones in the last class."
        )
    if traits := [f"`{name}`" for name, axis in space.traits.items() if not axis.lifelong]:
        each = "a continuous state" if len(traits) == 1 else "continuous states"
        yield f"Individuals {are} also classified by {in_words(traits)}, as {each} beside size."
    if effects := [f"`{name}`" for name, axis in space.traits.items() if axis.lifelong]:
        yield (
            f"Individuals' random effects ({in_words(effects)}) {are} carried in the kernel: kept for life, and drawn "
            "afresh for each recruit."
        )
