# Simulated goats by age and size: survival and breeding fall with age, and a mother has at most one daughter a year.
census:
  files: ../data/simulated-ages.csv
age: {last: 15}
life_cycle:
  - {kind: survival, rate: survival, size: growth}
  - {kind: reproduction, rate: survival * (age > 0) * breeding, size: birth_size}
rates:
  survival: {fit: survival ~ size + age}
  growth: {fit: size_next ~ size + age}
  breeding: {fit: daughter ~ size + age, family: binomial, where: age > 0}
  birth_size: {fit: daughter_size ~ size, family: normal}
report: {size_is_log_of: Mass (kg), organism: animal}
