"""The analysis file as a whole."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from ipmfit import limits
from ipmfit.messages import InputError, suggest
from ipmfit.spec.base import Scalar, Scalars, Section
from ipmfit.spec.census import CensusSpec, TableSpec
from ipmfit.spec.comparisons import CompareSpec, RiskSpec
from ipmfit.spec.environment import MOST_ENTRIES, DriverSpec, check_environment
from ipmfit.spec.numerics import BootstrapSpec, MeshSpec
from ipmfit.spec.questions import ProjectionSpec, ScenarioSpec
from ipmfit.spec.rates import AGE, SIZE, SIZE_NEXT, STAGE, FitSpec, LifeCycleSpec, ParameterSpec, RateSpec
from ipmfit.spec.report import ReportSpec
from ipmfit.spec.states import AgeSpec, AxisSpec, check_states


class Analysis(Section):
    """An ipmfit analysis file."""

    census: CensusSpec | None = None
    tables: dict[str, TableSpec] = Field(default_factory=dict)
    """Further tables that a rate can be fitted to, such as a germination trial."""
    stages: dict[str, AxisSpec] = Field(default_factory=dict, max_length=limits.SIZED_STAGES)
    """Stages that each have a size and a mesh of their own. A stage that is not listed is discrete."""
    age: AgeSpec | None = None
    traits: dict[str, AxisSpec] = Field(default_factory=dict, max_length=limits.MEASURED_TRAITS)
    """Further continuous states, beside size."""
    life_cycle: LifeCycleSpec = "iteroparous"
    parameters: dict[str, ParameterSpec] = Field(default_factory=dict)
    """Named numbers for use in expressions."""
    rates: dict[str, RateSpec] = Field(default_factory=dict, max_length=limits.RATES)
    """Replaces or adds to the default rates."""
    covariates: dict[str, Scalar] = Field(default_factory=dict)
    """The values at which covariates enter the kernel. One that is set to a total() follows the population."""
    environment: dict[str, DriverSpec] = Field(default_factory=dict, max_length=MOST_ENTRIES)
    """What varies from step to step, such as rain, the season or the time since a fire."""
    along: dict[str, Scalars] = Field(default_factory=dict)
    """Tabulates λ at these values of a covariate or a parameter. With no values, they are taken from the census."""
    by: Scalars = ()
    """A separate model for each value of this column, or for each combination of these columns."""
    mesh: MeshSpec = Field(default_factory=MeshSpec)
    bootstrap: BootstrapSpec = Field(default_factory=BootstrapSpec)
    projection: ProjectionSpec = Field(default_factory=ProjectionSpec)
    scenarios: dict[Scalar, ScenarioSpec] = Field(default_factory=dict, max_length=100)
    compare: CompareSpec = Field(default_factory=CompareSpec)
    risk: RiskSpec = Field(default_factory=RiskSpec)
    report: Annotated[
        Annotated[Literal[False], Tag("<off>")] | Annotated[ReportSpec, Tag("<on>")],
        Discriminator(lambda entry: "<off>" if entry is False else "<on>"),
        BeforeValidator(lambda entry: {} if entry is True else entry, json_schema_input_type=bool | ReportSpec),
    ] = Field(default_factory=ReportSpec)
    """`false` skips the figures and the report."""

    @property
    def state_names(self) -> set[str]:
        """The names by which a rate can ask for an individual's state."""
        states = [SIZE, *self.traits, *([AGE] if self.age else [])]
        found = {*states, *(f"parent_{state}" for state in states)}
        if self.stages:
            found.add(STAGE)
        if self.traits:
            found.add(SIZE_NEXT)
        return found

    @property
    def following(self) -> dict[str, str]:
        """The covariates that follow the population, each with its expression."""
        return {name: text for name, text in self.covariates.items() if "total(" in text.replace(" ", "")}

    @model_validator(mode="before")
    @classmethod
    def _empty_sections(cls, data: Any) -> Any:
        """A section whose every line is commented out is as good as absent."""
        if isinstance(data, dict):
            return {key: value for key, value in data.items() if value is not None or key not in cls.model_fields}
        return data

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        if self.census is None and self.by:
            raise InputError("`by` needs a census to split.", fix="Add a `census` section, or remove `by`.")
        if self.compare != CompareSpec() and not self.by:
            raise InputError("`compare` needs groups.", fix="Add `by`, or remove `compare`.")
        if len(self.life_cycle) > limits.PATHS:
            raise InputError(f"the life cycle has more than {limits.PATHS} paths.")
        check_environment(self.environment, self.tables, self.scenarios, self.along)
        check_states(self.life_cycle, self.stages, self.traits)
        if self.report:
            self.report.check_stages(self.stages)
        if self.stages and self.mesh.bounds != "auto":
            raise InputError("each stage has bounds of its own.", place="mesh.bounds", fix="Give them under `stages`.")
        if len(self.stages) > 1 and self.projection.reach:
            cause = "the time to reach a size is not worked out where several stages have one."
            raise InputError(cause, place="projection.reach", fix="Remove it.")
        for name, rate in self.rates.items():
            if isinstance(rate, FitSpec) and rate.table is not None and rate.table not in self.tables:
                fix = suggest(rate.table, self.tables) or "Add it under `tables`."
                raise InputError(f"the rate `{name}` is fitted to `{rate.table}`, which is not a table.", fix=fix)
        return self
