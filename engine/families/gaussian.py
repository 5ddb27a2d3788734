"""The normal linear model, sampled in classes of the outcome."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from engine.families.base import Derivatives
from engine.numerics.arrays import Array

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
FAR = 1e3
"""Standard deviations that stand in for an infinite class limit."""


@dataclass(frozen=True)
class Gaussian:
    """A continuous outcome. A value equal to a cut belongs to the class below it."""

    cuts: tuple[float, ...] = ()
    link_name: ClassVar[str] = "identity"
    scales: ClassVar[int] = 1

    @property
    def classes(self) -> int:
        """The number of sampling classes."""
        return len(self.cuts) + 1

    def classify(self, outcome: Array) -> Array:
        """The sampling class of each outcome."""
        return np.searchsorted(self.cuts, outcome, side="left")

    def density(self, outcome: Array, eta: Array, log_sigma: Array | None) -> Derivatives:
        """The log density of each outcome, with its derivatives."""
        assert log_sigma is not None
        precision = np.exp(-log_sigma)
        residual = (outcome - eta) * precision
        square, slope = residual**2, residual * precision
        return Derivatives(
            -0.5 * square - (log_sigma + LOG_ROOT_TWO_PI),
            (slope, square - 1),
            (precision**2, 2 * slope, 2 * square),
        )

    def class_density(self, outcome: Array, eta: Array, log_sigma: Array | None) -> Derivatives:
        """The log probability of the classes numbered by `outcome`, with its derivatives."""
        assert log_sigma is not None
        precision = np.exp(-log_sigma)
        edges, number = np.array([-np.inf, *self.cuts, np.inf]), outcome.astype(np.intp)
        low, high = (np.clip((edges[number + i] - eta) * precision, -FAR, FAR) for i in (0, 1))
        # Work in the lower tail, where the normal distribution function keeps its digits.
        upper = low + high > 0
        near = special.log_ndtr(np.where(upper, -low, high))
        far = special.log_ndtr(np.where(upper, -high, low))
        log_density = near + np.log1p(-np.exp(np.minimum(far - near, -1e-15)))
        at_low, at_high = (np.exp(-0.5 * z**2 - LOG_ROOT_TWO_PI - log_density) for z in (low, high))
        m0, m1, m2, m3 = (at_low * low**k - at_high * high**k for k in range(4))
        return Derivatives(
            log_density,
            (m0 * precision, m1),
            ((m0**2 - m1) * precision**2, (m0 * m1 + m0 - m2) * precision, m1**2 + m1 - m3),
        )
