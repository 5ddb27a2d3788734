"""One estimator a file. The registry lists them."""
