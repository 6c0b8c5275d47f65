"""Which columns an analysis takes, and the expression that gives each."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches

from ipmfit.census.formats.headers import header_key
from ipmfit.census.values.table import Table, hide_placeholders, in_year, is_yearly, show_placeholders
from ipmfit.messages import InputError, Notice, listed
from ipmfit.spec.census import FIRST_SIGHTING, CensusSpec, TableSpec
from ipmfit.spec.expressions import Call, Name, Node, Quoted, names, parse, source, walk

OFFSPRING = "offspring_size"
COUNTED = "recruits_counted"
NEWBORNS = "census.newborns"  # read like a column, under a name that no entry has
FLAGS = ("survival", "alive", "flowering", "recruit", COUNTED, NEWBORNS)
_OPTIONAL = ("plot", "flowering", "seeds", "recruit", COUNTED)
NEEDED = {"transitions": ("size", "size_next", "survival"), "long": ("id", "year", "size"), "wide": ("size",)}
ROLES = {
    "transitions": ("id", "year", *NEEDED["transitions"], *_OPTIONAL, OFFSPRING),
    "long": (*NEEDED["long"], "alive", "survival", *_OPTIONAL),
    "wide": ("id", "size", "alive", *_OPTIONAL),
    "table": ("id",),
}
_SOURCE = ("file", "row", "lost")
_FROM_PAIRING = ("survival", "size_next")

Columns = dict[str, tuple[Node, ...]]


def layout_of(spec: TableSpec) -> str:
    return spec.layout if isinstance(spec, CensusSpec) else "table"


@contextmanager
def entry(place: str) -> Iterator[None]:
    """Places a fault at an entry of the analysis file."""
    try:
        yield
    except InputError as fault:
        cause, fix = show_placeholders(fault.cause), show_placeholders(fault.fix)
        raise InputError(cause, place=", ".join(filter(None, [place, fault.place])), fix=fix) from None


def written(nodes: tuple[Node, ...]) -> str:
    return show_placeholders(", ".join(map(source, nodes)))


def expected_words(spec: TableSpec, wanted: Collection[str]) -> set[str]:
    """Names and texts that the files are likely to hold, by which their header and encoding are recognised."""
    words = {*ROLES[layout_of(spec)], *wanted}
    for text in (*(text for given in spec.columns.values() for text in _parts(given)), spec.where or "id"):
        words.add(hide_placeholders(text))
        with suppress(InputError):
            tree = parse(hide_placeholders(text))
            words |= {
                *names(tree),
                *(node.text for node in walk(tree) if isinstance(node, Quoted) and not node.text.isascii()),
            }
    years = spec.years if isinstance(spec, CensusSpec) else ()
    return {in_year(word, year) for word in words for year in years or [None]}


def choose_columns(spec: TableSpec, table: Table, wanted: Collection[str]) -> Columns:
    """The mapped columns, and those whose header has one of our names or a wanted one."""
    layout = layout_of(spec)
    paired = layout in ("long", "wide")
    columns: Columns = {}
    for name, given in spec.columns.items():
        with entry(f"columns.{name}"):
            _refuse_reserved(name, layout, spec.columns)
            if not _parts(given):
                raise InputError("the list is empty.", fix="Name a header, or remove the entry.")
            if len(_parts(given)) > 1 and name in ROLES[layout] and name not in ("id", "plot", OFFSPRING):
                fix = "Inside [ ], YAML splits text at commas. Give one header or expression."
                raise InputError("only a key such as `id` or `plot` can be a list.", fix=fix)
            columns[name] = tuple(read_expression(text, table, spec, name) for text in _parts(given))

    if isinstance(spec, CensusSpec) and spec.newborns not in (None, FIRST_SIGHTING):
        with entry("newborns"):
            columns[NEWBORNS] = (read_expression(str(spec.newborns), table, spec),)

    extra = {name.removesuffix("_next") if paired else name for name in wanted}
    for name in (*ROLES[layout], *sorted(extra - {*_FROM_PAIRING, "year"} if paired else extra)):
        header = None if name in columns else _header_for(name, table, layout)
        if (name, layout) == ("survival", "long") and not _fate_looks_forward(header, columns, table):
            continue
        if header is not None:
            with entry(f"`{name}`"):
                _refuse_reserved(name, layout, ())
                columns[name] = (read_expression(header, table, spec, name),)
    if "year" in table.supplied and layout != "table":
        columns.setdefault("year", (Name("year"),))
    # `flowering: NA` says that a header of that name is not to be used.
    needed = NEEDED.get(layout, ())
    columns = {name: nodes for name, nodes in columns.items() if written(nodes) != "NA" or name in needed}
    _require(needed, columns, table, layout)
    if layout == "long" and "survival" in columns and "alive" in columns:
        if "alive" in spec.columns:
            fix = "Keep `alive` if it is the state at this census, or `survival` if it is the fate up to the next."
            raise InputError("`survival` takes the place of `alive`.", place="columns.survival", fix=fix)
        del columns["alive"]
    return columns


def _fate_looks_forward(header: str | None, columns: Columns, table: Table) -> bool:
    """A header `survival` may as well say who is alive now. It looks forward if the dead have a size."""
    sizes = [name for name in names(columns["size"][0]) if table.has_header(name)] if "size" in columns else []
    if header is None or "alive" in columns or not sizes:
        return False
    fate = table.column(header)
    size = table.column(sizes[0])
    died = ((fate.values == 0) | (fate.yes_or_no == 0))[fate.codes]
    measured = (~size.missing & (size.values != 0))[size.codes]
    return bool(died.any() and measured[died].mean() > 0.9)


def read_expression(text: str, table: Table, spec: TableSpec, defining: str = "") -> Node:
    """The tree of a header or an expression. A name that is no header may be another entry of `columns`."""

    def tree(text: str) -> Node:
        text = hide_placeholders(text).strip()
        if text != "NA" and table.has_header(text):
            return Name(text)
        try:
            return parse(text)
        except InputError as fault:
            near = get_close_matches(text, table.headers, n=1, cutoff=0.8)
            raise InputError(fault.cause, fix=f"Did you mean the header `{near[0]}`?" if near else fault.fix) from None

    def resolve(node: Node, optional: bool = False, nested: bool = False) -> Node:
        if isinstance(node, Call):
            return Call(
                node.function, tuple(resolve(one, node.function == "coalesce", nested) for one in node.arguments)
            )
        if not isinstance(node, Name):
            return node
        year_is_mapped = isinstance(spec, CensusSpec) and "year" in spec.columns
        if node.name == "year" and defining != "year" and year_is_mapped:
            return Name("year")  # the years that dates were turned into
        other = _parts(spec.columns.get(node.name, ()))
        if len(other) == 1 and node.name != defining and not nested and not table.has_header(node.name):
            return resolve(tree(other[0]), optional, nested=True)
        table.require(node.name, everywhere=not optional)
        return Name(node.name)  # each mention is its own object, so that faults can be traced to it

    return resolve(tree(text))


def misspelt_roles(spec: TableSpec, columns: Columns, wanted: Collection[str]) -> list[Notice]:
    """`flowring: repro` is a valid covariate, and would leave the model without flowering."""
    free = [role for role in ROLES[layout_of(spec)] if role not in (*columns, COUNTED, OFFSPRING)]
    spare = [name for name in spec.columns if name not in (*ROLES[layout_of(spec)], *wanted)]
    return [
        Notice(
            "unused-column",
            f"`{name}` under `columns` is carried along as a covariate, and no rate uses it.",
            f"If it is meant to be `{role}`, call it so.",
        )
        for name in spare
        for role in get_close_matches(name.casefold(), free, n=1, cutoff=0.75)
    ]


def _parts(given: str | tuple[str, ...]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else given


def _header_for(name: str, table: Table, layout: str) -> str | None:
    spellings = [name]
    if layout == "wide":
        yearly = [f"{name}{gap}{mark}" for mark in ("__year__", "__yy__") for gap in ("_", "")]
        is_constant = name in ("id", "plot") or name not in ROLES[layout]
        spellings = [*yearly, name] if is_constant else yearly
    return next((spelling for spelling in spellings if table.has_header(spelling)), None)


def _refuse_reserved(name: str, layout: str, mapped: Collection[str]) -> None:
    if name in _SOURCE:
        fix = f"Give the column another name under `columns`, as in `my_{name}: {name}`, and use that."
        raise InputError(f"the results have a column `{name}` of their own.", fix=fix)
    worked_out = (name in _FROM_PAIRING and name not in ROLES[layout]) or (
        name.endswith("_next") and name.removesuffix("_next") in mapped
    )
    if layout in ("long", "wide") and (worked_out or (name, layout) == ("year", "wide")):
        fix = "Map `alive`, which says whether the individual was alive at that census." if name == "survival" else ""
        raise InputError(
            f"in the {layout} layout, `{name}` is worked out and cannot be given.", fix=fix or "Remove it."
        )


def _require(needed: tuple[str, ...], columns: Columns, table: Table, layout: str) -> None:
    if layout == "wide" and "size" in columns and not any(map(is_yearly, names(columns["size"][0]))):
        fix = "Put `{year}` or `{yy}` where the headers have the year, as in `size: height_{year}`."
        raise InputError("in the wide layout, size must differ by year.", place="columns.size", fix=fix)
    lacking = [name for name in needed if name not in columns]
    if not lacking:
        return
    by_key = {header_key(header): header for header in table.headers if header_key(header) not in columns}
    nearest = {name: by_key[key] for name in lacking for key in get_close_matches(name, by_key, n=1, cutoff=0.55)}
    example = ", ".join(f"{name}: {nearest.get(name, 'HEADER')}" for name in lacking)
    other = ""
    if layout == "transitions" and "size_next" in lacking:
        other += " If a row is one sighting, set `layout: long`."
    if "year" in lacking:
        other += " The year can also be in the name of each file or sheet."
    raise InputError(
        f"the {layout} layout needs {listed(f'`{name}`' for name in lacking)}, and no header has that name.",
        place=table.sheets[0].label,
        fix=f"Say which header it is, as in `columns: {{{example}}}`.{other} `ipmfit init` drafts this for you. "
        f"The headers in row {table.sheets[0].header_row} are: {listed(table.headers, 40)}.",
    )
