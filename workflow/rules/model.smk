# From the census to a kernel whose numerics are checked.


rule census:
    """Read, pair and audit the census."""
    input:
        reads("census"),  # the analysis file, and every data file that it names
    output:
        writes(
            "census",
            where_they_apply=[
                "transitions",
                "sightings",
                "census_by_year",
                "head_count",
                "census_headers",
                "census_columns",
                "census_accounting",
                "census_problems",
                "table_*",
            ],
        ),
    log:
        wiring.log("census"),
    params:
        command=wiring.command("census"),
    resources:
        mem_mb=wiring.memory(1500),
        runtime=30,
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"


rule fit:
    """Fit the vital rates, and check that they suit the data."""
    input:
        reads("fit", files=CENSUS),
    output:
        writes(
            "fit",
            always=["model", "coefficients"],
            where_they_apply=[
                "covariance",
                "rates",
                "paths",
                "covariates",
                "candidate_scores",
                "rate_residuals",
                "rate_bins",
                "rate_checks",
            ],
        ),
    log:
        wiring.log("fit"),
    params:
        command=wiring.command("fit"),
    resources:
        mem_mb=wiring.memory(1500),
        runtime=60,
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"


rule mesh:
    """Refine the mesh until λ and its eigenvectors hold still."""
    input:
        reads("mesh", files=["model", "coefficients"]),
    output:
        writes("mesh", always=["mesh_choice", "convergence"], where_they_apply=["mesh_moments"]),
    log:
        wiring.log("mesh"),
    params:
        command=wiring.command("mesh"),
    resources:
        mem_mb=wiring.memory(1500),
        runtime=30,
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"


rule kernel:
    """Store P, F, the mesh, λ and its eigenvectors."""
    localrule: True
    priority: 1  # λ is printed as soon as it exists
    input:
        reads("kernel", files=MODEL),
    output:
        writes(
            "kernel",
            always=["kernel", "mesh"],
            where_they_apply=["rate_curves", "rate_curves_by_state", "size_densities", "structure", "joint_structure"],
        ),
    log:
        wiring.log("kernel"),
    params:
        command=wiring.command("kernel"),
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"


rule eviction:
    """Measure what eviction and the bounds do to λ."""
    input:
        reads("eviction", files=MODEL),
    output:
        writes("eviction", always=["bounds"], where_they_apply=["eviction", "eviction_stable"]),
    log:
        wiring.log("eviction"),
    params:
        command=wiring.command("eviction"),
    resources:
        mem_mb=wiring.memory(1500),
        runtime=30,
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"


rule choices:
    """The remedies for misfits, and λ under other candidate models, readings of `lost` and covariates."""
    input:
        reads("choices", files=[*CENSUS, *MODEL, "candidate_scores", "rate_checks"]),
    output:
        writes("choices", where_they_apply=["rate_remedies", "candidates", "lost", "along"]),
    log:
        wiring.log("choices"),
    params:
        command=wiring.command("choices"),
    resources:
        mem_mb=wiring.memory(1500),
        runtime=60,
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"


rule rivals:
    """λ under the models that the data support about equally."""
    input:
        reads("rivals", files=[*CENSUS, *MODEL, "rate_remedies"]),
    output:
        writes("rivals", where_they_apply=["rivals"]),
    log:
        wiring.log("rivals"),
    params:
        command=wiring.command("rivals"),
    resources:
        mem_mb=wiring.memory(1500),
        runtime=60,
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"
