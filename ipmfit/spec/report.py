"""The `report` section of the analysis file."""

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from ipmfit.messages import InputError, suggest
from ipmfit.spec.base import Scalar, Scalars, Section

Format = Literal["png", "svg", "pdf", "tiff"]
_Millimetres = Annotated[float, Field(ge=60, le=300)]
_ByStage = Annotated[
    Annotated[Scalar, Tag("<one>")] | Annotated[dict[Scalar, Scalar], Tag("<each>")],
    Discriminator(lambda entry: "<each>" if isinstance(entry, dict) else "<one>"),
]


class ReportSpec(Section):
    """How the figures and the report look. A change here redraws them and refits nothing."""

    title: Scalar | None = None
    """The report's heading. By default, the name of the analysis file."""
    size_label: _ByStage | None = None
    """What the axes call size, or each stage's. By default the column that it is the logarithm of, or else `Size`."""
    size_unit: Scalar | None = None
    """Shown in brackets after the label, such as `cm`. With `log cm`, the axes show the logs."""
    size_is_log_of: _ByStage | None = None
    """What size, or each stage's, is the logarithm of, such as `Diameter (mm)`. Sizes are then shown in those units."""
    time_unit: Scalar | None = None
    """One step of the model, in the singular, such as `month`. By default from the years and `step`."""
    organism: Literal["plant", "animal"] | None = None
    """`animal` says breeding and offspring for flowering and seeds. By default so if the model is one of animals."""
    formats: Annotated[
        tuple[Format, ...],
        BeforeValidator(lambda f: [f] if isinstance(f, str) else f, json_schema_input_type=Format | list[Format]),
    ] = ()
    """Further files to save each figure as, beside PNG and SVG."""
    widths: tuple[_Millimetres, _Millimetres] = (85, 175)
    """The journal's widths for one column and for two, in millimetres."""
    dpi: int = Field(300, ge=72, le=1200)
    """The resolution of PNG and TIFF files."""
    groups: Scalars | None = None
    """Under `by`, the groups that get figures of their own. By default all, or of many the two extremes in λ."""

    @model_validator(mode="after")
    def _widths_in_order(self) -> Self:
        if self.widths[0] > self.widths[1]:
            raise InputError("one column is wider than two.", fix="Write `widths: [85, 175]`, in millimetres.")
        return self

    def check_stages(self, sized: Collection[str]) -> None:
        for key, names in (("size_label", self.size_label), ("size_is_log_of", self.size_is_log_of)):
            for stage in names if isinstance(names, dict) else ():
                if stage not in sized:
                    fix = suggest(stage, sized) or f"Give one name, as in `{key}: Height (cm)`."
                    raise InputError(f"`{stage}` is not listed under `stages`.", place=f"report.{key}", fix=fix)
