# The model that simulated-animal.csv was drawn from. The animal is made up, and size is the log of its mass in kg.
life_cycle: post-breeding
rates:
  survival: logistic(-7.6 + 3 * size)
  growth: {family: normal, mean: 1.4 + 0.56 * size, sd: 0.08}
  flowering: logistic(-8.5 + 2.9 * size)
  establishment: 0.54 # twins, each with a chance of 0.27 to be a daughter that lives to the census
  recruit_size: {family: normal, mean: 0.6 + 0.65 * size, sd: 0.14}
mesh: {bounds: [1.2, 4]}
