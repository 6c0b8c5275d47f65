# How the Snakemake workflow catalogue describes the use of this workflow.
usage:
  mandatory-flags:
    desc: Install ipmfit beside Snakemake first, with `pip install .` in a checkout. No flags are needed.
    flags: ""
  software-stack-deployment:
    conda: true
    singularity: false
    singularity+conda: false
  report: false # each analysis writes its own report.html
