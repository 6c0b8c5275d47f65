"""Limits on what an analysis may ask for. Each lies well above real use; past it, we refuse at once."""

ANALYSIS_FILE_BYTES = 1_000_000
YAML_NODES = 50_000  # counted with aliases expanded
YAML_DEPTH = 30
EXPRESSION_LENGTH = 5_000
EXPRESSION_DEPTH = 100
FORMULA_TERMS = 100
COEFFICIENTS_PER_RATE = 500
RATES = 100
PATHS = 100
MESH_POINTS = 20_000
KERNEL_ENTRIES = 12_000_000  # entries stored for one kernel; a banded one stores few
STATES = 250_000
EXPORTED_STATES = 5_000  # of a model with ages or traits, whose matrices are written out in full
SIZED_STAGES = 20
AGES = 500
MEASURED_TRAITS = 2
TRAITS = 3  # lifelong effects included
REPLICATES = 100_000
GROUPS = 1_000
YEARS_AHEAD = 1_000
UNPACKED_BYTES = 4_000_000_000
