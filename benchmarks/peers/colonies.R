# Rscript colonies.R COUNTS.csv: compile colonies.cpp in the current folder if need be, and fit it by Laplace.
# Prints "result seconds objective", and writes every standard error to errors.txt.
suppressMessages(library(TMB))
if (!file.exists(dynlib("colonies"))) invisible(capture.output(compile("colonies.cpp", "-O2 -w")))
dyn.load(dynlib("colonies"))

count <- round(t(as.matrix(read.csv(commandArgs(TRUE)[1])[, -1])))
storage.mode(count) <- "double"
start <- list(
  mean_drift = 0, log_sd_drift = -3, log_sd_year = -2, log_sd_process = -1, drift = numeric(nrow(count)),
  year = numeric(ncol(count) - 1), log_size = matrix(log(rowMeans(count, na.rm = TRUE) + 1), nrow(count), ncol(count))
)
seconds <- system.time({
  model <- MakeADFun(list(count = count), start, random = c("drift", "year", "log_size"), DLL = "colonies", silent = TRUE)
  best <- nlminb(model$par, model$fn, model$gr)
  report <- sdreport(model, best$par)
})[["elapsed"]]
errors <- as.list(report, "Std")
errors$log_size <- t(errors$log_size)
write(unlist(errors), "errors.txt", ncolumns = 1)
cat("result", seconds, format(best$objective, digits = 12), "\n")
