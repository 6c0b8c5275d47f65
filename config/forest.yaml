# A simulated stand of trees, measured every five years. Each new tag is a recruit that has grown past 5 cm.
# No seeds were counted, so every tree is credited with the same share of the recruits.
census:
  files: ../data/simulated-forest.csv
  layout: long
  step: 5 # λ is for five years, and is also given per year
  columns:
    id: tag
    size: log(dbh_cm)
    alive: status
report:
  size_is_log_of: Diameter (cm)
