# Platte thistle (Cirsium canescens), with the rates in Table 1 of Briggs et al. (2010), "Structured population
# dynamics: an introduction to integral modeling". Size is the log of the root crown's diameter in mm.
# The paper prints λ = 1.325, but its table on its bounds gives 1.30964, and that is what ipmfit reports.
# The warnings show why the two may differ: a ceiling gives 1.3234, and wide bounds 1.3293.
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
  germination: 0.067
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
report: {size_is_log_of: Root crown diameter (mm), time_unit: year}
