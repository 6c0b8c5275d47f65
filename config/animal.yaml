# An animal that breeds after it has survived the year, with the masses of a mother's daughters on her row.
# The census is of females only. It is simulated from data/animal-truth.yaml, whose λ is 1.00659.
census:
  files: ../data/simulated-animal.csv
  columns:
    id: tag
    size: log(mass_kg)
    size_next: log(mass_next_kg)
    survival: survived
    flowering: bred # our name for any breeding
    offspring_size: [log(daughter_1_kg), log(daughter_2_kg)] # a litter: each filled cell is one recruit
life_cycle: post-breeding
rates:
  recruit_size:
    fit: size_next ~ parent_size # heavy mothers have heavy daughters
report:
  size_is_log_of: Mass (kg)
