# The stochastic growth rate of the models in environments.py as a plain R loop, on 100 midpoints.
#
#   Rscript environments.R rain|fire STEPS
#
# Prints the rate, its Monte Carlo error from 50 batches of steps, and the CPU seconds.
args <- commandArgs(TRUE)
steps <- as.integer(args[2])
width <- 12 / 100
z <- -2 + (1:100 - 0.5) * width

kernel <- function(x) {
  survival <- plogis(-0.6 + 0.5 * z + 0.5 * x)
  recruits <- 0.1 * exp(0.3 * z - 0.3 * x)
  growth <- outer(z, 1.1 + 0.7 * z + 0.25 * x, dnorm, sd = 0.6)
  width * (sweep(growth, 2, survival, "*") + outer(dnorm(z, 1.5, 0.6), recruits))
}

set.seed(1)
time <- system.time({
  by_state <- lapply(c(-3, 1, 0), kernel)
  burning <- c(0.05, 0.1, 0.25)
  state <- 3
  n <- rep(0.01, 100)
  growth <- numeric(steps + 100)
  for (t in seq_along(growth)) {
    state <- if (runif(1) < burning[state]) 1 else min(state + 1, 3)
    n <- (if (args[1] == "rain") kernel(rnorm(1)) else by_state[[state]]) %*% n
    growth[t] <- log(sum(n))
    n <- n / sum(n)
  }
})
batches <- colMeans(matrix(growth[-(1:100)], ncol = 50))
cat(exp(mean(batches)), exp(mean(batches)) * sd(batches) / sqrt(50), time[["user.self"]], "\n")
