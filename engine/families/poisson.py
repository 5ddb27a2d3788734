"""Counts under the log link: rate ratios with an offset of log time, and risk ratios for a 0/1 outcome.

Zou (2004), American Journal of Epidemiology 159, 702–706, for the second use.
"""

from dataclasses import dataclass

import numpy as np

from engine.families.base import Derivatives, Family, Response
from engine.numerics.arrays import Array


@dataclass(frozen=True)
class Poisson(Family):
    """Its sampling classes are zero and above zero, unless there are other cuts."""

    cuts: tuple[float, ...] = (0.0,)
    regression = "Poisson"
    link_name = "log"
    ratio = "rate ratio"

    def with_cuts(self, cuts: tuple[float, ...]) -> "Poisson":
        return type(self)(cuts or (0.0,))

    def refusal(self, outcome: Array) -> tuple[Array, str]:
        return outcome < 0, "A count cannot be negative"

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, 300))

    def density(self, outcome: Array, eta: Array, log_sigma: Array | None) -> Derivatives:
        mean = self.mean(eta)
        return Derivatives(outcome * eta - mean, (outcome - mean,), (mean,))

    def start(self, design: Array, response: Response, weight: Array) -> Array:
        """The same rate for everyone, as nearly as the terms allow."""
        exposure = np.ones(len(weight)) if response.offset is None else np.exp(response.offset)
        rate = max(float(weight @ response.value), 1e-9) / (weight @ exposure)
        return np.linalg.lstsq(design, np.full(len(weight), np.log(rate)))[0]


class RiskRatios(Poisson):
    """Poisson regression of a 0/1 outcome without an offset, whose variance must be the sandwich."""

    ratio = "risk ratio"
    mean_name = "risk"
    is_likelihood = False
