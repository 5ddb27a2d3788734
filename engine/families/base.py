"""What every outcome model provides."""

from typing import NamedTuple, Protocol

from engine.numerics.arrays import Array


class Derivatives(NamedTuple):
    """A log density with its derivatives in the linear predictor η and, if there is one, log σ.

    `score` is (η) or (η, σ). `information` holds the negative second derivatives: (ηη) or (ηη, ησ, σσ).
    All entries broadcast against `log_density`.
    """

    log_density: Array
    score: tuple[Array, ...]
    information: tuple[Array, ...]


class Density(Protocol):
    """A model for an outcome, or for its class. `log_sigma` is None for a binary outcome."""

    def __call__(self, outcome: Array, eta: Array, log_sigma: Array | None) -> Derivatives: ...
