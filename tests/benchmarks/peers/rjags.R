# Samples the two-phase posterior written the plain way, saves the draws, and prints the seconds taken.
suppressMessages(library(rjags))
folder <- commandArgs(TRUE)[1]
chains <- as.integer(commandArgs(TRUE)[2])
draws <- as.integer(commandArgs(TRUE)[3])
read <- function(name) drop(as.matrix(read.table(file.path(folder, name))))
data <- sapply(c("design", "measured", "everyone"), read, simplify = FALSE)
data <- c(data, list(size = rowSums(data$measured), levels = ncol(data$measured), terms = ncol(data$design)))
model <- "model {
  for (j in 1:terms) { beta[j] ~ dnorm(0, 0.01) }
  eta <- design %*% beta
  for (s in 1:2) {
    for (k in 1:levels) {
      count[s, k] ~ dnorm(0, 0.01)
      mu[s, k] <- exp(count[s, k])
      mu[s + 2, k] <- exp(count[s, k] + eta[(s - 1) * levels + k])
    }
  }
  for (c in 1:4) {
    measured[c, ] ~ dmulti(mu[c, ], size[c])
    everyone[c] ~ dpois(sum(mu[c, ]))
  }
}"
seeds <- lapply(seq_len(chains), function(i) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = i))
taken <- system.time({
  sampler <- jags.model(textConnection(model), data, seeds, n.chains = chains, n.adapt = 1000, quiet = TRUE)
  found <- coda.samples(sampler, "beta", draws, progress.bar = "none")
})
write.table(as.matrix(found), file.path(folder, "draws"), row.names = FALSE, col.names = FALSE)
cat("RESULT", taken[["elapsed"]])
