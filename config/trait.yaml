# A made-up model with a second trait: reserves, which help survival, are spent on fast growth and partly inherited.
traits:
  reserves: {bounds: [-4, 4]}
life_cycle:
  - {kind: survival, rate: survival, size: growth, traits: {reserves: later_reserves}}
  - {kind: reproduction, rate: offspring, size: birth_size, traits: {reserves: first_reserves}}
rates:
  survival: logistic(-0.8 + 0.55 * size + 0.5 * reserves)
  growth: {family: normal, mean: 1.2 + 0.7 * size, sd: 0.6}
  later_reserves: {family: normal, mean: 0.6 * reserves - 0.3 * (size_next - size), sd: 0.6}
  offspring: exp(-2.2 + 0.35 * size)
  birth_size: {family: normal, mean: 1.5, sd: 0.5}
  first_reserves: {family: normal, mean: 0.3 * parent_reserves, sd: 0.7}
mesh: {bounds: [-1, 8]}
