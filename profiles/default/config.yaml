# Snakemake reads this by itself. Its own lock outlives a killed run; ipmfit's is released by the operating system.
nolock: true
rerun-incomplete: true
keep-going: true
scheduler: greedy
rerun-triggers: mtime # each job's fingerprint covers its settings, its data and the code
