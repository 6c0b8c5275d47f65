# The summary, the figures and the report.


rule summary:
    """Gather every stage's quantities and warnings."""
    localrule: True
    input:
        reads("summary"),  # the record of every stage before
    output:
        writes("summary", always=["summary", "warnings", "labels"]),
    log:
        wiring.log("summary"),
    params:
        command=wiring.command("summary"),
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"


rule figures:
    """Draw one share of the figures."""
    localrule: True
    input:
        reads("figures", files=["summary", "warnings"]),  # and every other table
    output:
        writes("figures", where_they_apply=["figures/*", "captions/*"]),
    log:
        wiring.log("figures"),
    params:
        command=wiring.command("figures"),
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"


rule report:
    """Write report.html."""
    localrule: True
    input:
        reads("report", files=["summary", "warnings", "figures/*", "captions/*"]),
    output:
        writes("report", always=["report.html"]),
    log:
        wiring.log("report"),
    params:
        command=wiring.command("report"),
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"


rule finish:
    """List the results, keep a copy of the summary and the report, and say what came out."""
    localrule: True
    input:
        reads("finish", files=["summary", "warnings", "report.html"]),
    output:
        writes("finish", always=["summary.txt", "INDEX.md"]),
    log:
        wiring.log("finish"),
    params:
        command=wiring.command("finish"),
    conda:
        "../envs/ipmfit.yaml"
    shell:
        "{params.command:q}"
