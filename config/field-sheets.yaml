# A sheet for each year, as it comes from the field. The census is simulated, and its true λ is 0.98943.
# The tutorial starts from these files, and adds the year that waits in the folder `later`.
census:
  files: ../data/simulated-sheets/plants-*.csv # the year comes from each file's name
  layout: long # one row is one plant at one census
  columns:
    id: tag
    size: log(height_mm)
    alive: status != "dead"
    recruit: status == "seedling"
    flowering: fruits > 0
    seeds: fruits
rates:
  seeds: {family: truncated-poisson} # a plant that counts as flowering has at least one fruit
report: {size_label: Height, size_unit: mm}
