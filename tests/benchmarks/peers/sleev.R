# Fits one sieve model for error-prone data, with its variances. Prints the seconds, and the estimate for x.
# The file has y, x, their proxies y_star and x_star, z, and the sieve's functions b1, b2, ...
suppressMessages(library(sleev))
d <- read.csv(commandArgs(TRUE)[1])
attr(d, "bs_name") <- grep("^b", names(d), value = TRUE)
method <- if (commandArgs(TRUE)[2] == "linear") linear2ph else logistic2ph
taken <- system.time(fit <- method(y_unval = "y_star", y = "y", x_unval = "x_star", x = "x", z = "z", data = d))
cat("RESULT", taken[["elapsed"]], fit$coefficients[2])
