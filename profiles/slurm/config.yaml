# ipmfit run ANALYSIS.yaml -- --workflow-profile slurm
# Each rule states its memory and time. Snakemake holds BLAS to the one thread that a job is given.
executor: slurm
jobs: 64
latency-wait: 60
slurm-init-seconds-before-status-checks: 10
nolock: true
rerun-incomplete: true
keep-going: true
scheduler: greedy
rerun-triggers: mtime # each job's fingerprint covers its settings, its data and the code
