# Samples the two-phase log-linear posterior, writes the draws, and prints the seconds taken.
suppressMessages(library(rjags))
folder <- commandArgs(TRUE)[1]
chains <- as.integer(commandArgs(TRUE)[2])
draws <- as.integer(commandArgs(TRUE)[3])
read <- function(name) drop(as.matrix(read.table(file.path(folder, name))))
data <- sapply(c("loading", "precision", "measured", "everyone"), read, simplify = FALSE)
data <- c(data, list(size = rowSums(data$measured), total = sum(data$everyone),
                     cells = nrow(data$measured), levels = ncol(data$measured)))
model <- "model {
  for (j in 1:length(precision)) { theta[j] ~ dnorm(0, precision[j]) }
  linear <- theta %*% loading
  for (c in 1:cells) {
    for (k in 1:levels) { mu[c, k] <- exp(linear[(c - 1) * levels + k]) }
    margin[c] <- sum(mu[c, ])
    measured[c, ] ~ dmulti(mu[c, ], size[c])
  }
  everyone ~ dmulti(margin, total)
}"
seeds <- lapply(seq_len(chains), function(i) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = i))
taken <- system.time({
  sampler <- jags.model(textConnection(model), data, seeds, n.chains = chains, n.adapt = 1000, quiet = TRUE)
  found <- coda.samples(sampler, "theta", draws, progress.bar = "none")
})
write.table(as.matrix(found), file.path(folder, "draws"), row.names = FALSE, col.names = FALSE)
cat("RESULT", taken[["elapsed"]])
