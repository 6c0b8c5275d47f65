# What users ask of a model.


rule analysis:
    """Sensitivities, life history, projections, scenarios and density dependence."""
    input:
        reads("analysis", files=[*CENSUS, *MODEL, "replicates/*"]),
    output:
        writes(
            "analysis",
            where_they_apply=[
                "life_table",
                "life_history_by_size",
                "events",
                "luck_by_size",
                "founders",
                "passage",
                "passage_by_size",
                "surfaces",
                "path_elasticities",
                "path_elasticities_by_size",
                "rate_sensitivities",
                "rate_sensitivities_by_size",
                "coefficient_sensitivities",
                "projection",
                "projection_by_size",
                "size_classes",
                "scenarios",
                "scenarios_by_size",
                "long_run",
                "trajectories",
                "equilibrium_by_size",
                "equilibrium_sensitivities",
                "analysis_replicates",
            ],
        ),
    log:
        wiring.log("analysis"),
    params:
        command=wiring.command("analysis"),
    resources:
        mem_mb=wiring.memory(1500),
        runtime=60,
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"


rule groups:
    """Differences between groups, and their LTRE."""
    input:
        reads("groups", files=[*CENSUS, *MODEL, "replicates/*"]),
    output:
        writes("groups", where_they_apply=["comparisons", "ltre", "ltre_by_size"]),
    log:
        wiring.log("groups"),
    params:
        command=wiring.command("groups"),
    resources:
        mem_mb=wiring.memory(1500),
        runtime=60,
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"


rule years:
    """Year-specific kernels, stochastic growth and risk."""
    input:
        reads("years", files=[*CENSUS, *MODEL, "replicates/*"]),
    output:
        writes(
            "years",
            where_they_apply=[
                "lambda_by_year",
                "stochastic_elasticities",
                "stochastic_elasticities_by_size",
                "risk",
                "risk_population",
                "environment",
                "lambda_by_condition",
                "environment_sensitivities",
                "variance_among_years",
                "climate_effects",
                "environment_scenarios",
                "environment_scenario_risk",
                "environment_along",
                "break_even_along",
                "mean_population_scenarios",
                "mean_population_along",
                "luck_risk",
                "luck_population",
                "founders_risk",
                "founders_by_threshold",
            ],
        ),
    log:
        wiring.log("years"),
    params:
        command=wiring.command("years"),
    resources:
        mem_mb=wiring.memory(1500),
        runtime=120,
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"


rule history:
    """Predictions of each year from the others, and λ as the years came in."""
    input:
        reads("history", files=[*CENSUS, "sightings", *MODEL]),
    output:
        writes("history", where_they_apply=["predictions", "prediction_sizes", "lambda_history"]),
    log:
        wiring.log("history"),
    params:
        command=wiring.command("history"),
    resources:
        mem_mb=wiring.memory(1500),
        runtime=120,
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"
