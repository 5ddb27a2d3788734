"""The user's choices for the Bayesian analysis."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator

from engine.errors import InputError
from engine.numerics.arrays import Array
from engine.spec import Level, Spec

FLAT_SD = 10.0
INFORMATIVE_SD = math.log(5) / 1.96
"""Ross and Wakefield's informative prior: odds ratios lie between 1/5 and 5 with probability 95%."""


def _positive(sd: float) -> float:
    if not 1e-6 <= sd <= 1e4:
        raise InputError(f"A prior SD must be positive (from 0.000001 to 10,000), not {sd:g}.")
    return sd


class Prior(Spec):
    """A normal prior for one coefficient."""

    mean: float = Field(0.0, ge=-100, le=100)
    sd: float = FLAT_SD

    _check = field_validator("sd")(_positive)

    @classmethod
    def from_odds_ratios(cls, low: float, high: float) -> Self:
        """The prior under which the odds ratio lies between `low` and `high` with probability 95%."""
        if not 0 < low < high:
            raise InputError(
                f"Odds ratio limits must be positive with the lower first, not {low:g} and {high:g}."
            )
        return cls(mean=math.log(low * high) / 2, sd=math.log(high / low) / (2 * 1.96))

    def density(self, values: Array) -> Array:
        """The prior density."""
        return np.exp(-0.5 * ((values - self.mean) / self.sd) ** 2) / (self.sd * math.sqrt(2 * math.pi))

    @property
    def odds_ratios(self) -> tuple[float, float]:
        """The inverse of `from_odds_ratios`."""
        return math.exp(self.mean - min(1.96 * self.sd, 500)), math.exp(self.mean + min(1.96 * self.sd, 500))


class BayesSettings(Spec):
    """Priors, covariate model and sampler.

    Attributes
    ----------
    prior_sd, priors
        The slopes' prior SD (the intercept's is 10), and priors for single terms that override both.
    k
        The paper's constant, which scales the prior variance of the log-linear parameters.
    loglinear
        "saturated", "two-way", "main", or terms such as "ih * uh + stage". "auto" is saturated up to
        64 cells, and "two-way" beyond.
    structural_zeros
        Impossible combinations of levels, such as ``[{"sex": "male", "parity": 1}]``.
    random_effects, area, neighbours, effect_sd
        Effects on the log odds for each level of `area` (by default, each stratum). "spatial" needs
        pairs of neighbouring levels. Their SDs have half-normal priors with scale `effect_sd`.
    sampler, chains, warmup, draws
        Lengths are for each chain. Without `draws`, "hmc" runs until every bulk ESS is 4,000.
    """

    prior_sd: float = FLAT_SD
    priors: dict[str, Prior] = Field(default_factory=dict)
    k: float = Field(1.0, ge=1e-4, le=1e4)
    loglinear: str = "auto"
    structural_zeros: tuple[dict[str, Level], ...] = ()
    random_effects: Literal["none", "independent", "spatial"] = "none"
    area: str | None = None
    neighbours: tuple[tuple[Level, Level], ...] = ()
    effect_sd: float = 1.0
    sampler: Literal["hmc", "metropolis", "auxiliary"] = "hmc"
    chains: int | None = Field(None, ge=1, le=256)
    warmup: int | None = Field(None, ge=20, le=200_000)
    draws: int | None = Field(None, ge=10, le=1_000_000)

    _check = field_validator("prior_sd", "effect_sd")(_positive)

    def prior(self, term: str) -> Prior:
        """The prior of one coefficient."""
        return self.priors.get(term) or Prior(sd=FLAT_SD if term == "Intercept" else self.prior_sd)
