# Fits one sieve model with its variances, at the default tolerance. Prints the seconds, and the estimate for x.
# The file has y, x, any time, terms z1, z2, ... and the sieve's functions b1, b2, ...
suppressMessages(library(TwoPhaseReg))
d <- read.csv(commandArgs(TRUE)[1])
model <- commandArgs(TRUE)[2]
columns <- list(Y = "y", X = "x", Z = grep("^z", names(d), value = TRUE), Bspline_Z = grep("^b", names(d), value = TRUE))
if (model == "coxph") columns <- modifyList(columns, list(Y = "time", Delta = "y"))
taken <- system.time(fit <- do.call(smle, c(columns, list(data = d, model = model))))
cat("RESULT", taken[["elapsed"]], fit$coefficients["x", 1])
