# Rscript stan.R PROBLEM.R CORES: compile colony.stan, and run four chains with a dense metric.
# Prints "compile-seconds sampling-seconds smallest-bulk-ESS", then the medians of alpha, gamma and eta.
suppressMessages(library(rstan))
arguments <- commandArgs(TRUE)
source(arguments[1])
boost <- if (dir.exists("/usr/include/boost")) "/usr/include"
compiling <- system.time(model <- stan_model("colony.stan", boost_lib = boost))[["elapsed"]]
sampling <- system.time(fitted <- suppressWarnings(sampling(
  model, data, init = function() start, chains = 4, iter = 2000, cores = as.integer(arguments[2]),
  seed = 1, refresh = 0, control = list(metric = "dense_e")
)))[["elapsed"]]
draws <- as.array(fitted)
cat("result", compiling, sampling, min(apply(draws, 3, ess_bulk)),
    apply(draws[, , c("alpha", "gamma", "eta")], 3, median), "\n")
