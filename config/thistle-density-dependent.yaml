# The Platte thistle of thistle.yaml, with germination that falls as the population sets more seed
# (Briggs et al. 2010). It has no single λ: it settles at 4,435 plants from any start.
life_cycle: # a plant has to survive the year to flower, and flowering kills it
  - kind: survival
    rate: survival * (1 - flowering)
    size: growth
  - kind: reproduction
    rate: survival * flowering * seeds * germination
    size: seedling_size
rates:
  survival: logistic(0.85 * size - 0.62)
  flowering: logistic(4.25 * size - 10.22)
  seeds: exp(2.02 * size + 0.37)
  germination: total(survival * flowering * seeds) ^ -0.33
  growth:
    family: normal
    mean: 0.69 * size + 0.83
    sd: sqrt(0.19) # the table gives variances
  seedling_size:
    family: normal
    mean: 0.75
    sd: sqrt(0.17)
mesh:
  bounds: [-0.6931471806, 3.5] # from log(0.5 mm)
  eviction: none # as in the paper
projection: # trajectories.parquet has this start and four others: the paper's Figure 4
  start: newborns
  steps: 80
scenarios:
  constant germination: {rate: germination, set: 0.067} # the other curve of the paper's Figure 3
  seeds eaten: {rate: seeds, multiply: 0.5}
report: {size_is_log_of: Root crown diameter (mm), time_unit: year}
