"""What `fit` and `compare` return."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from engine.bayes.posterior import Posterior
from engine.errors import NoEstimateError, unknown
from engine.estimators.base import Estimates
from engine.estimators.run import Z_95, intervals, standard_errors
from engine.study.layout import Layout

COLUMNS = ["method", "term", "estimate", "se", "lower", "upper", "p"]


@dataclass(frozen=True)
class Fit:
    """One method's estimate, or in `reason` a sentence on why it has none."""

    method: str
    layout: Layout = field(repr=False)
    _estimates: Estimates | None = field(default=None, repr=False)
    reason: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether there is an estimate."""
        return self.reason is None

    @property
    def coef(self) -> pd.Series:
        """The estimates by term. Raises `NoEstimateError` if there are none."""
        return pd.Series(self._found.coef[0], index=self.layout.terms).dropna()

    @property
    def se(self) -> pd.Series:
        """The standard errors by term."""
        return pd.Series(standard_errors(self._found)[0], index=self.layout.terms).dropna()

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        terms, kept = self.layout.terms, self.coef.index
        return pd.DataFrame(self._found.covariance[0], index=terms, columns=terms).loc[kept, kept]

    @property
    def posterior(self) -> Posterior | None:
        """The draws and diagnostics of a Bayesian fit."""
        return self._found.detail

    def table(self) -> pd.DataFrame:
        """A row a term, with the 95% interval and two-sided p-value; no rows if there is no estimate."""
        if not self.ok:
            return pd.DataFrame(columns=COLUMNS).astype(dict.fromkeys(COLUMNS[2:], float))
        coef, se = self._found.coef[0], standard_errors(self._found)[0]
        lower, upper = (limit[0].copy() for limit in intervals(self._found))
        p = 2 * special.ndtr(-np.abs(coef / se)) if self.posterior is None else np.full(len(coef), np.nan)
        if self.layout.model.family.scales:  # σ is positive, and no test of σ = 0 makes sense
            factor = np.exp(Z_95 * se[-1] / coef[-1])
            lower[-1], upper[-1], p[-1] = coef[-1] / factor, coef[-1] * factor, np.nan
        table = pd.DataFrame(
            dict(zip(COLUMNS, (self.method, self.layout.terms, coef, se, lower, upper, p), strict=True))
        )
        return table if np.isfinite(coef).all() else table[np.isfinite(coef)].reset_index(drop=True)

    @property
    def _found(self) -> Estimates:
        if self._estimates is None:
            raise NoEstimateError(self.reason)
        return self._estimates


@dataclass(frozen=True)
class Comparison:
    """Several methods' fits to one study. `comparison["ml"]` is one of them."""

    fits: tuple[Fit, ...]

    @property
    def failures(self) -> dict[str, str]:
        """Why each method without an estimate has none."""
        return {fit.method: fit.reason for fit in self.fits if fit.reason}

    @property
    def warnings(self) -> list[str]:
        """The methods' warnings, each once."""
        return list(dict.fromkeys(warning for fit in self.fits for warning in fit.warnings))

    @property
    def unconverged(self) -> bool:
        """Whether a Bayesian fit among these has not converged."""
        return any(fit.ok and fit.posterior is not None and not fit.posterior.converged for fit in self.fits)

    def plus(self, fit: Fit | None) -> "Comparison":
        """These fits and one more, if there is one."""
        return self if fit is None else Comparison((*self.fits, fit))

    def table(self) -> pd.DataFrame:
        """The tables of all the fits, one below the other."""
        return pd.concat(
            [fit.table() for fit in self.fits if fit.ok] or [self.fits[0].table()], ignore_index=True
        )

    def __getitem__(self, method: str) -> Fit:
        for fit in self.fits:
            if fit.method == method:
                return fit
        raise unknown("fitted method", method, [fit.method for fit in self.fits])

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)
