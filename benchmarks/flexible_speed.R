# The usual bootstrap in R for flexible_speed.py: resample the rows, refit with mgcv or lme4, and take the eigenvalue.
#
#   Rscript flexible_speed.R CENSUS.csv smooths|slopes REPLICATES
args <- commandArgs(TRUE)
census <- read.csv(args[1])
replicates <- as.integer(args[3])
suppressMessages({
  library(mgcv)
  library(lme4)
})

limits <- range(census$size, census$size_next, na.rm = TRUE)
grid <- limits[1] + (1:100 - 0.5) * diff(limits) / 100

smooths <- function(rows) {
  survival <- gam(survival ~ s(size), binomial, rows, method = "REML")
  growth <- gam(size_next ~ s(size), gaussian, rows, method = "REML")
  at <- data.frame(size = grid)
  list(survival = plogis(c(predict(survival, at))), mean = c(predict(growth, at)), sd = sqrt(growth$sig2))
}

slopes <- function(rows) {
  survival <- glmer(survival ~ size + (size | year), rows, binomial)
  growth <- lmer(size_next ~ size + (size | year), rows)
  line <- function(fit) fixef(fit)[1] + fixef(fit)[2] * grid
  list(survival = plogis(line(survival)), mean = line(growth), sd = sigma(growth))
}

growth_rate <- function(rows) {
  rates <- suppressMessages(suppressWarnings(match.fun(args[2])(rows)))
  born <- rows$size_next[is.na(rows$size)]
  grow <- outer(grid, rates$mean, dnorm, sd = rates$sd)
  enter <- dnorm(grid, mean(born), sd(born))
  kernel <- sweep(grow, 2, rates$survival / colSums(grow), "*") + enter / sum(enter) * length(born) / sum(!is.na(rows$size))
  Re(eigen(kernel, only.values = TRUE)$values[1])
}

lambda <- growth_rate(census)
set.seed(1)
seconds <- system.time(replicate(replicates, growth_rate(census[sample(nrow(census), replace = TRUE), ])))[["user.self"]]
cat(lambda, seconds / replicates, "\n")
