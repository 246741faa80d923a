# Rscript tmb.R PROBLEM.R...: compile colony.cpp in the current folder if need be, and fit each problem by Laplace.
# Prints "seconds objective" for each.
suppressMessages(library(TMB))
if (!file.exists(dynlib("colony"))) invisible(capture.output(compile("colony.cpp", "-O2 -w")))
dyn.load(dynlib("colony"))

minimise <- function(model, hessian) {
  entries <- names(model$par)
  result <- list(par = model$par)
  for (pass in 1:2) {
    result <- nlminb(result$par, model$fn, model$gr, hessian, lower = unlist(lower[entries]),
                     upper = unlist(upper[entries]), control = list(iter.max = 5000, eval.max = 10000))
  }
  result
}

# Without Hessians nlminb stalls on the balance penalties. The joint mode gives Laplace its start.
fit <- function() {
  joint <- MakeADFun(data, start, list(sigma_tilde = factor(NA)), DLL = "colony", silent = TRUE)
  mode <- joint$env$parList(minimise(joint, joint$he)$par)
  model <- MakeADFun(data, mode, random = "mortality_effect", DLL = "colony", silent = TRUE)
  steps <- list(ndeps = rep(1e-6, length(model$par)))
  result <- minimise(model, function(at) optimHess(at, model$fn, model$gr, control = steps))
  sdreport(model, result$par)
  result$objective
}

for (problem in commandArgs(TRUE)) {
  source(problem)
  seconds <- system.time(objective <- tryCatch(suppressWarnings(fit()), error = function(e) NaN))[["elapsed"]]
  cat("result", seconds, format(objective, digits = 12), "\n")
}
