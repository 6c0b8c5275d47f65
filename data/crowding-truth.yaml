# The made-up island deer that simulated-crowding.csv was drawn from. Numbers and hard winters lower survival.
environment:
  winter: {family: normal, mean: 0, sd: 1}
life_cycle:
  - {kind: survival, rate: survival, size: growth}
  - {kind: reproduction, rate: survival * daughter, size: daughter_size}
rates:
  survival: logistic(-7 + 2.9 * size - 0.007 * total(1) - 0.55 * winter)
  growth: {family: normal, mean: 1.9 + 0.53 * size, sd: 0.09}
  daughter: logistic(-11 + 2.9 * size - 0.004 * total(1))
  daughter_size: {family: normal, mean: 1.3 + 0.5 * size, sd: 0.14}
mesh: {bounds: [2.4, 4.6]}
