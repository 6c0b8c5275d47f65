# A simulated shrub in six plots that burn in different years. How often should it be burnt?
census:
  files: ../data/simulated-fire.csv
  columns:
    fire: ifelse(since_fire == 0, "burning", ifelse(since_fire == 1, "first", ifelse(since_fire == 2, "second", "later")))
environment:
  fire:
    markov: # from: {to: probability}. The interval is the mean time between visits to the first state.
      burning: {burning: 0.01, first: 0.99}
      first: {burning: 0.02, second: 0.98}
      second: {burning: 0.05, later: 0.95}
      later: {burning: 0.1, later: 0.9}
rates:
  survival: {fit: survival ~ size + I(fire == "burning")}
  growth: {fit: size_next ~ size + I(fire == "burning")}
  after_fire: sum(recruit * (fire in ["first", "second"])) / sum(seeds * (fire in ["first", "second"]))
  otherwise: sum(recruit * (fire in ["burning", "later"])) / sum(seeds * (fire in ["burning", "later"]))
  establishment: ifelse(fire in ["first", "second"], after_fire, otherwise)
scenarios:
  a fire every five years: {environment: fire, interval: 5}
  fires put out: {environment: fire, interval: 40}
along:
  fire.interval: [1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32]
