# A simulated palm with two sizes: rosettes are measured by log leaf length, and stems by log height.
census:
  files: ../data/simulated-two-sizes.csv
stages:
  rosette: {bounds: auto}
  stem: {bounds: auto}
life_cycle:
  - {name: staying, kind: survival, from: rosette, to: rosette, rate: rosette_survival * (1 - bolting), size: rosette_growth}
  - {name: bolting, kind: survival, from: rosette, to: stem, rate: rosette_survival * bolting, size: first_height}
  - {name: growing, kind: survival, from: stem, to: stem, rate: stem_survival, size: stem_growth}
  - {name: seeding, kind: reproduction, from: stem, to: rosette, rate: seeds * establishment, size: recruit_size}
rates:
  rosette_survival: {fit: survival ~ size, family: binomial, where: stage == "rosette"}
  bolting: {fit: stage_next == "stem" ~ size, family: binomial, where: stage == "rosette"}
  rosette_growth: {fit: size_next ~ size, family: normal, where: stage == "rosette" and stage_next == "rosette"}
  first_height: {fit: size_next ~ size, family: normal, where: stage == "rosette" and stage_next == "stem"}
  stem_survival: {fit: survival ~ size, family: binomial, where: stage == "stem"}
  stem_growth: {fit: size_next ~ size, family: normal, where: stage == "stem"}
  seeds: {where: stage == "stem"}
report:
  size_is_log_of: {rosette: Leaf length (cm), stem: Height (cm)}
