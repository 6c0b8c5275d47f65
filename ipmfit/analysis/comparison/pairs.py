"""Which groups are compared with which."""

from collections.abc import Mapping
from itertools import combinations

from ipmfit.messages import InputError, Notice, listed, suggest
from ipmfit.spec.comparisons import CompareSpec
from ipmfit.spec.evaluation import fold

ALL_PAIRS_UP_TO = 5


def choose_pairs(
    spec: CompareSpec, transitions: Mapping[str, int], fitted: list[str]
) -> tuple[list[tuple[str, str]], list[Notice]]:
    """Each as (group, reference). `transitions` counts the rows of every group, even one that is not `fitted`."""
    if spec.pairs:
        pairs = [(_named(a, transitions, "pairs"), _named(b, transitions, "pairs")) for a, b in spec.pairs]
        for group, reference in pairs:
            if group == reference:
                raise InputError(f"`{group}` is compared with itself.", place="compare.pairs", fix="Name two groups.")
    elif spec.reference is not None:
        reference = _named(spec.reference, transitions, "reference")
        pairs = [(group, reference) for group in fitted if group != reference]
    elif len(fitted) <= ALL_PAIRS_UP_TO:
        pairs = [(later, earlier) for earlier, later in combinations(fitted, 2)]
    else:
        reference = max(fitted, key=transitions.__getitem__)
        pairs = [(group, reference) for group in fitted if group != reference]
    notices = []
    if absent := sorted({name for pair in pairs for name in pair} - set(fitted)):
        finding = f"The comparisons with {listed(absent)} are left out, for want of a model."
        notices.append(Notice("no-comparison", finding, "Mend that group, or name another under `compare`."))
    return [pair for pair in dict.fromkeys(pairs) if not set(pair) & set(absent)], notices


def _named(text: str, names: Mapping[str, int], key: str) -> str:
    def plain(name: str) -> list[str]:
        return [fold(part.strip()) for part in name.split(",")]

    alike = [text] if text in names else [name for name in names if plain(name) == plain(text)]
    if len(alike) != 1:
        raise InputError(f"`{text}` is not a group.", place=f"compare.{key}", fix=suggest(text, names))
    return alike[0]
