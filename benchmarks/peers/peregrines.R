# Rscript peregrines.R FOLDER ITERATIONS: the peregrine model of Schaub & Kéry (2022) with whole birds, in JAGS.
# One chain on each of two cores. Prints seconds, the smallest ESS, and the mean adult survival.
suppressMessages({library(rjags); library(parallel)})
arguments <- commandArgs(TRUE)
iterations <- as.integer(arguments[2])
input <- function(name, ...) read.csv(file.path(arguments[1], name), ...)
broods <- input("productivity.csv")
rings <- input("recoveries.csv", colClasses = c(ch = "character"))
years <- nrow(broods)

marked <- as.integer(regexpr("1", rings$ch))
last <- nchar(sub("0*$", "", rings$ch))
fate <- ifelse(last > marked, last - 1, years)
fates <- unclass(xtabs(rings$freq ~ factor(marked, 1:(years - 1)) + factor(fate, 1:years)))

text <- "model {
  for (class in 1:2) {
    survival[class] ~ dunif(0, 1)
    spread[class] ~ dunif(0, 5)
    finding[class] ~ dnorm(0, 0.001)
    for (y in 1:(years - 1)) {
      odds[class, y] ~ dnorm(logit(survival[class]), 1 / spread[class]^2)
      lives[class, y] <- ilogit(odds[class, y])
    }
  }
  fecundity ~ dunif(0, 5)
  spread[3] ~ dunif(0, 5)
  early ~ dunif(0, 1)
  for (stage in 1:4) { females[stage, 1] ~ dcat(even) }
  for (y in 1:years) {
    log_young[y] ~ dnorm(log(fecundity), 1 / spread[3]^2)
    young[y] ~ dpois(broods[y] * exp(log_young[y]))
    breeding[y] <- sum(females[3:4, y])
    pairs[y] ~ dpois(breeding[y])
  }
  for (y in 1:(years - 1)) {
    females[1, y + 1] ~ dpois(0.5 * breeding[y] * exp(log_young[y]) * lives[1, y])
    females[2, y + 1] ~ dbin((1 - early) * lives[2, y], females[1, y])
    females[3, y + 1] ~ dbin(early * lives[2, y], females[1, y])
    females[4, y + 1] ~ dbin(lives[2, y], females[2, y] + breeding[y])
    found[y] <- ilogit(finding[1] + finding[2] * y)
    left[y, y] <- lives[1, y]
    chance[y, y] <- found[y] * (1 - lives[1, y])
    for (later in (y + 1):(years - 1)) {
      left[y, later] <- lives[2, later] * left[y, later - 1]
      chance[y, later] <- found[later] * (1 - lives[2, later]) * left[y, later - 1]
    }
    chance[y, years] <- 1 - sum(chance[y, y:(years - 1)])
    fates[y, y:years] ~ dmulti(chance[y, y:years], ringed[y])
  }
}"
data <- list(years = years, pairs = input("counts.csv")$pairs, young = broods$young, broods = broods$broods,
             fates = fates, ringed = rowSums(fates), even = rep(1, 70))
one_chain <- function(seed) {
  start <- list(survival = c(0.6, 0.78), spread = c(0.3, 0.2, 0.2), fecundity = 1.4, early = 0.5,
                finding = c(-1.7, -0.02), .RNG.name = "base::Mersenne-Twister", .RNG.seed = seed)
  model <- jags.model(textConnection(text), data, start, n.adapt = 1000, quiet = TRUE)
  update(model, iterations / 5, progress.bar = "none")
  kept <- c("survival", "spread", "fecundity", "early", "finding", "breeding")
  coda.samples(model, kept, iterations, progress.bar = "none")[[1]]
}
seconds <- system.time(chains <- mcmc.list(mclapply(1:2, one_chain, mc.cores = 2)))[["elapsed"]]
cat(seconds, min(effectiveSize(chains)), mean(as.matrix(chains)[, "survival[2]"]), "\n")
