# A simulated herb whose individuals differ for life: each keeps its own advantage in growth, and recruits draw a new one.
census:
  files: ../data/simulated-lifelong.csv
rates:
  growth: {fit: size_next ~ size + (1 | id)}
report: {size_is_log_of: Leaf area (cm²)}
