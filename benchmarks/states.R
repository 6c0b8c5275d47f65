# The bootstrap of config/ages.yaml or config/two-sizes.yaml as a plain R loop, on 100 midpoints.
#
#   Rscript states.R ages|two-sizes CENSUS.csv REPLICATES
#
# Ages are iterated block by block until lambda settles; two sizes go to eigen() as one matrix.
args <- commandArgs(TRUE)
census <- read.csv(args[2], na.strings = "")

midpoints <- function(sizes) {
  limits <- range(sizes, na.rm = TRUE)
  limits[1] + (1:100 - 0.5) * diff(limits) / 100
}
line <- function(fit, size, age = 0) {
  b <- coef(fit)
  b[1] + b[2] * size + if (length(b) > 2) b[3] * age else 0
}
# A column for each mean, scaled by its rate.
arrivals <- function(sizes, mean, sd, rate) {
  density <- outer(sizes, mean, dnorm, sd = sd)
  sweep(density, 2, rate / colSums(density), "*")
}

ages <- function(d) {
  z <- midpoints(c(census$size, census$size_next))
  survival <- glm(survival ~ size + age, binomial, d)
  growth <- lm(size_next ~ size + age, d)
  breeding <- glm(daughter ~ size + age, binomial, d[d$age > 0, ])
  birth <- lm(daughter_size ~ size, d)
  P <- lapply(0:15, function(a) arrivals(z, line(growth, z, a), sigma(growth), plogis(line(survival, z, a))))
  born <- arrivals(z, line(birth, z), sigma(birth), 1)
  fertility <- sapply(0:15, function(a) (a > 0) * plogis(line(survival, z, a)) * plogis(line(breeding, z, a)))
  n <- matrix(1 / 1600, 100, 16)
  repeat {
    grown <- sapply(1:16, function(a) P[[a]] %*% n[, a])
    after <- cbind(born %*% rowSums(fertility * n), grown[, 1:14], grown[, 15] + grown[, 16])
    if (sum(abs(after / sum(after) - n)) < 1e-8) return(sum(after))
    n <- after / sum(after)
  }
}

two_sizes <- function(d) {
  sizes_in <- function(stage) c(census$size[census$stage %in% stage], census$size_next[census$stage_next %in% stage])
  x <- midpoints(sizes_in("rosette"))
  y <- midpoints(sizes_in("stem"))
  rosettes <- d[d$stage %in% "rosette", ]
  stems <- d[d$stage %in% "stem", ]
  surviving <- plogis(line(glm(survival ~ size, binomial, rosettes), x))
  bolting <- plogis(line(glm(stage_next == "stem" ~ size, binomial, rosettes), x))
  staying <- lm(size_next ~ size, rosettes[rosettes$stage_next %in% "rosette", ])
  first <- lm(size_next ~ size, rosettes[rosettes$stage_next %in% "stem", ])
  growing <- lm(size_next ~ size, stems)
  recruits <- exp(line(glm(seeds ~ size, poisson, stems), y)) * sum(d$recruit) / sum(d$seeds, na.rm = TRUE)
  born <- d$size_next[d$recruit == 1]
  K <- rbind(
    cbind(arrivals(x, line(staying, x), sigma(staying), surviving * (1 - bolting)),
          arrivals(x, rep(mean(born), 100), sd(born), recruits)),
    cbind(arrivals(y, line(first, x), sigma(first), surviving * bolting),
          arrivals(y, line(growing, y), sigma(growing), plogis(line(glm(survival ~ size, binomial, stems), y))))
  )
  Re(eigen(K, only.values = TRUE)$values[1])
}

growth_rate <- if (args[1] == "ages") ages else two_sizes
rows <- split(seq_len(nrow(census)), census$id)
replicates <- as.integer(args[3])
set.seed(1)
time <- system.time(replicate(replicates, growth_rate(census[unlist(sample(rows, replace = TRUE)), ])))
cat(sprintf("lambda %.6f seconds_per_replicate %.6f\n", growth_rate(census), time[["user.self"]] / replicates))
