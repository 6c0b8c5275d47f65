# The bootstrap.


rule resample:
    """One share of the replicates: resample, refit, rebuild the kernel."""
    priority: 2  # most of the later rules wait for it
    input:
        reads("resample", files=[*CENSUS, *MODEL]),
    output:
        writes("resample", where_they_apply=["replicates/*"]),
    log:
        wiring.log("resample"),
    params:
        command=wiring.command("resample"),
    resources:
        mem_mb=wiring.memory(1500),
        runtime=120,
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"


rule bootstrap:
    """Gather the replicates into λ's interval."""
    localrule: True
    priority: 1  # λ is printed as soon as it has its interval
    input:
        reads("bootstrap", files=[*CENSUS, *MODEL, "replicates/*"]),
    output:
        writes("bootstrap", always=["bootstrap"], where_they_apply=["intervals", "variance_sources"]),
    log:
        wiring.log("bootstrap"),
    params:
        command=wiring.command("bootstrap"),
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"
