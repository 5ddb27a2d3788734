"""Ross and Wakefield's Bayesian log-linear model: priors, posterior, samplers and diagnostics."""
