"""Binary outcomes under the logit, probit and complementary log-log links."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy import special

from engine.families.base import Derivatives
from engine.numerics.arrays import Array

NON_CASE, CASE = 0, 1


class Binomial(ABC):
    """A binary outcome, which is its own sampling class."""

    link_name: ClassVar[str]
    classes = 2
    scales = 0

    @abstractmethod
    def density(self, outcome: Array, eta: Array, log_sigma: Array | None) -> Derivatives:
        """The log probability of each outcome, with its derivatives."""

    @abstractmethod
    def risk(self, eta: Array) -> Array:
        """The probability of being a case."""

    @abstractmethod
    def link(self, risk: Array) -> Array:
        """The inverse of `risk`."""

    def class_density(self, outcome: Array, eta: Array, log_sigma: Array | None) -> Derivatives:
        """The log probability of each sampling class."""
        return self.density(outcome, eta, log_sigma)

    def classify(self, outcome: Array) -> Array:
        """The sampling class of each outcome."""
        return outcome.astype(np.intp)


class Logit(Binomial):
    """Coefficients are log odds ratios."""

    link_name = "logit"

    def density(self, outcome: Array, eta: Array, log_sigma: Array | None) -> Derivatives:
        log_total = np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))
        risk = np.exp(eta - log_total)
        return Derivatives(outcome * eta - log_total, (outcome - risk,), (risk * np.exp(-log_total),))

    def risk(self, eta: Array) -> Array:
        return special.expit(eta)

    def link(self, risk: Array) -> Array:
        return np.log(risk / (1 - risk))


class Probit(Binomial):
    """Coefficients are shifts of a standard normal liability."""

    link_name = "probit"

    def density(self, outcome: Array, eta: Array, log_sigma: Array | None) -> Derivatives:
        sign = 2 * outcome - 1
        margin = sign * eta
        log_density = special.log_ndtr(margin)
        mills = np.exp(-0.5 * (margin**2 + np.log(2 * np.pi)) - log_density)
        return Derivatives(log_density, (sign * mills,), (mills * (mills + margin),))

    def risk(self, eta: Array) -> Array:
        return special.ndtr(eta)

    def link(self, risk: Array) -> Array:
        return special.ndtri(risk)


class Cloglog(Binomial):
    """Coefficients are log hazard ratios."""

    link_name = "cloglog"

    def density(self, outcome: Array, eta: Array, log_sigma: Array | None) -> Derivatives:
        hazard = np.exp(np.clip(eta, -600, 300))
        risk = -np.expm1(-hazard)
        score = hazard * np.exp(-hazard) / risk
        case = outcome == CASE
        return Derivatives(
            np.where(case, np.log(risk), -hazard),
            (np.where(case, score, -hazard),),
            (np.where(case, score * (score + hazard - 1), hazard),),
        )

    def risk(self, eta: Array) -> Array:
        return -np.expm1(-np.exp(np.minimum(eta, 300)))

    def link(self, risk: Array) -> Array:
        return np.log(-np.log1p(-risk))
