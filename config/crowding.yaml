# Simulated deer on an island. The fitted effect of their numbers feeds back, through good and bad winters.
census:
  files: ../data/simulated-crowding.csv
  columns: {hinds: total(1)}
life_cycle:
  - {kind: survival, rate: survival, size: growth}
  - {kind: reproduction, rate: survival * breeding, size: birth_size}
rates:
  survival: {fit: survival ~ size + hinds + winter}
  breeding: {fit: daughter ~ size + hinds, family: binomial}
  birth_size: {fit: daughter_size ~ size, family: normal}
covariates: {hinds: total(1)}
environment:
  winter: {family: normal, mean: 0, sd: 1}
scenarios:
  harder winters: {environment: winter, add: 1}
  a cull of one in ten: {rate: survival, multiply: 0.9}
risk: {threshold: [50%, 100]}
report: {size_is_log_of: Mass (kg), organism: animal}
