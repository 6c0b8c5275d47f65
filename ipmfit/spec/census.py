"""The `census` and `tables` sections of the analysis file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveInt, field_validator

from ipmfit.messages import InputError
from ipmfit.spec.base import Scalar, Scalars, Section

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}
FIRST_SIGHTING = "first-sighting"


def _by_name(marks: dict[str, str]) -> BeforeValidator:
    """Lets a mark be given as itself: `";"` for `semicolon`."""
    return BeforeValidator(lambda given: next((name for name, mark in marks.items() if mark == given), given))


def _one_or_more(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


class TableSpec(Section):
    """Files to read, and the columns to take from them."""

    files: Scalars = ()
    """A path, a glob, or a list of them, relative to the analysis file."""
    missing: Scalars = ()
    """Codes for a missing value, beyond the usual ones."""
    where: Scalar | None = None
    """Keeps the file's rows where this is true."""
    columns: dict[str, Scalar | tuple[Scalar, ...]] = Field(default_factory=dict)
    """Our name: a header of the file, or an expression over its headers. A list is a compound key."""
    sheet: Scalars = ()
    """The sheets of a workbook, or the data frames of an R file: a name, a pattern such as "*", or a list."""
    header_row: Annotated[
        tuple[PositiveInt, ...], BeforeValidator(_one_or_more, json_schema_input_type=int | list[int])
    ] = Field(default=(), max_length=5)
    """The row that holds the headers, or several rows whose cells are joined. Found if not given."""
    encoding: str | None = None
    """The encoding of a text file, such as cp1252. Found if not given."""
    separator: Annotated[Literal["comma", "semicolon", "tab", "bar", "space"] | None, _by_name(SEPARATORS)] = None
    """What separates the cells of a text file. Found if not given."""
    decimal: Annotated[Literal["point", "comma", "both"] | None, _by_name({"point": ".", "comma": ","})] = None
    """The decimal mark. The other mark then separates thousands. Found if not given."""
    comments: bool = True
    """`false` reads rows that start with # as data."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            fix = "Common ones are utf-8, utf-16, cp1252, cp1250, cp1251, mac-roman, gbk, cp932 and cp949."
            raise InputError(f"`{name}` is not an encoding.", fix=fix) from None
        return name


class CensusSpec(TableSpec):
    """The census of marked individuals."""

    layout: Literal["transitions", "long", "wide"] = "transitions"
    lost: Literal["unknown", "dead"] | None = None
    """What became of individuals that were never seen again."""
    newborns: Scalar | None = None
    """In `transitions`: what is true on a recruit's first row, which has its size; or `first-sighting`."""
    join: Scalars = ()
    """Entries of `tables` whose columns are added, matched on those of `year`, `plot` and `id` that they have."""
    years: tuple[int, ...] = Field(default=(), max_length=1000)
    """The census years of a `wide` file."""
    step: float = Field(default=1, gt=0)
    """The time from one census to the next."""
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    """How to read a census date such as 01/02/2024. Found if not given."""
