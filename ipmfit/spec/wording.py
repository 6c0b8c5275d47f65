"""What an analysis file says of its organism: whether it is an animal, and what its size is the logarithm of."""

import math
import re
from dataclasses import dataclass

from ipmfit.messages import InputError
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.expressions import Call, Name, Node, Number, parse, source

_LOGARITHMS = {"log": math.e, "log1p": math.e, "log10": 10.0}
_LONGEST_NAME = 28
_YEAR = re.compile(r"\{(year|yy)\}")
_ANY_YEAR = "9999"  # stands in for `{year}`, so that an expression of the wide layout can be parsed

_ANIMAL_WORDS = {
    "flowering": "breeding",
    "flowered": "bred",
    "flowers": "breeds",
    "flower": "breed",
    "seeds": "offspring",
    "seed": "offspring",
    "seedlings": "newborns",
    "seedling": "newborn",
    "plants": "animals",
}
_CODE_OR_WORD = re.compile(r"""`[^`]*`|"[^"]*"|“[^”]*”|[\w./\\-]*\w""")


def is_of_animals(analysis: Analysis) -> bool:
    if analysis.report and analysis.report.organism:
        return analysis.report.organism == "animal"
    has_offspring = analysis.census is not None and "offspring_size" in analysis.census.columns
    return has_offspring or str(analysis.life_cycle) == "post-breeding"


def for_animals(text: str) -> str:
    """Breeding and offspring in place of flowering and seeds. Code, quotations and names of files stay as they are."""

    def replaced(match: re.Match[str]) -> str:
        word = _ANIMAL_WORDS.get(match[0].lower(), match[0])
        return word[0].upper() + word[1:] if match[0][0].isupper() else word

    return _CODE_OR_WORD.sub(replaced, text)


@dataclass(frozen=True)
class LogScale:
    """size = log(measurement + offset), to some base."""

    name: str  # of the measurement
    base: float = math.e
    offset: float = 0

    def measurement(self, size: float) -> float:
        exponent = size * math.log(self.base)
        return math.exp(exponent) - self.offset if exponent < 700 else math.inf

    def size(self, measurement: float) -> float:
        return math.log(measurement + self.offset, self.base)


def name_for(names: str | dict[str, str] | None, analysis: Analysis, stage: str | None) -> str:
    """Of a setting that may differ among the stages. Empty where it says nothing of this one."""
    if not isinstance(names, dict):
        return names or ""
    if len(analysis.stages) == 1:
        (stage,) = analysis.stages
    return names.get(stage or "", "")


def log_scale(analysis: Analysis, stage: str | None = None) -> LogScale | None:
    """None unless size is known to be a logarithm."""
    columns = analysis.census.columns if analysis.census else {}
    now = _scale_of(columns.get("size"))
    following = _scale_of(columns.get("size_next"))
    if analysis.report and (name := name_for(analysis.report.size_is_log_of, analysis, stage)):
        return LogScale(name, now.base, now.offset) if now else LogScale(name)
    if now and following:  # `height_t0` and `height_t1` are both `height`
        return LogScale(_shared_name(now.name, following.name), now.base, now.offset)
    return now


def _scale_of(expression: object) -> LogScale | None:
    if not isinstance(expression, str):
        return None
    try:
        node = _without_blanking(parse(_YEAR.sub(_ANY_YEAR, expression)))
    except InputError:  # a header such as `Height (cm)`
        return None
    if not isinstance(node, Call) or node.function not in _LOGARITHMS:
        return None
    measured = _without_blanking(node.arguments[0])
    offset = 1.0 if node.function == "log1p" else 0.0
    match measured:
        case Call("+", (inner, Number(added))) | Call("+", (Number(added), inner)):
            measured = inner
            offset = offset + added
    name = measured.name if isinstance(measured, Name) else source(measured).replace("`", "")
    name = re.sub(rf"[ _.-]*{_ANY_YEAR}", "", name).strip(" _.-")
    return LogScale(name if 0 < len(name) <= _LONGEST_NAME else "size as measured", _LOGARITHMS[node.function], offset)


def _without_blanking(node: Node) -> Node:
    """`ifelse(height > 0, height, NA)` is still the height."""
    match node:
        case Call("ifelse", (_, kept, Number(blank))) if math.isnan(blank):
            return _without_blanking(kept)
        case Call("ifelse", (_, Number(blank), kept)) if math.isnan(blank):
            return _without_blanking(kept)
    return node


def _shared_name(now: str, following: str) -> str:
    if following.startswith(now):
        return now
    shared = now
    while not following.startswith(shared):
        shared = shared[:-1]
    name = re.sub(r"([ _.-]+t?)?\d*$", "", shared)
    return name if len(name) > 1 and name.count("(") == name.count(")") else now
