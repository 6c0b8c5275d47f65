"""From censuses to λ. The rules say what goes in and comes out: the work is in ipmfit/pipeline/stages/."""

from snakemake.utils import min_version, validate

from ipmfit.pipeline.wiring import Wiring

min_version("9.27")

if "analyses" not in config:

    configfile: "config/config.yaml"


if not config.get("launched"):  # `ipmfit run` writes its own config
    validate(config, "workflow/schemas/config.schema.yaml")

wiring = Wiring(config, workflow)
reads, writes = wiring.reads, wiring.writes

# The tables that most rules read.
CENSUS = ["transitions", "census_headers", "table_*"]
MODEL = ["model", "coefficients", "covariance", "mesh_choice"]


wildcard_constraints:
    analysis=wiring.analysis_names,
    part=r"\d+",


rule all:
    input:
        wiring.last_records(),
        wiring.files_to_list,


include: "workflow/rules/model.smk"
include: "workflow/rules/uncertainty.smk"
include: "workflow/rules/questions.smk"
include: "workflow/rules/results.smk"


rule optional_file:
    """A table or figure that only some analyses have. Its stage writes it, and this rule lets others ask for it."""
    input:
        wiring.maker_of_file,
    output:
        wiring.optional_file(),


onstart:
    wiring.take_folder()
