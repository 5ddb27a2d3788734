"""An allocation problem: the criterion to lower, each cell's limits, and each cell's cost."""

from dataclasses import dataclass

import numpy as np

from engine import limits
from engine.errors import InputError
from engine.estimators.base import Estimates, Estimator
from engine.estimators.registry import efficient, estimator, plannable
from engine.estimators.run import standard_errors
from engine.numerics.arrays import Array
from engine.planning import allocation
from engine.planning.population import Population
from engine.planning.precision import expected_fits
from engine.planning.request import DETERMINANT, PlanRequest
from engine.study.formula import INTERCEPT
from engine.study.layout import SIGMA

USUAL_MINIMUM = 10


@dataclass(frozen=True, eq=False)
class Problem:
    """Allocations are flat here: (…, cells), every stratum of the first class and then of the next."""

    population: Population
    method: Estimator
    weights: Array  # (parameters,): of each variance in the criterion, or of each term in the determinant
    determinant: bool
    already: Array
    lower: Array
    cost: Array

    @classmethod
    def of(cls, population: Population, request: PlanRequest, already: Array | None = None) -> "Problem":
        """Check a request against a population."""
        layout, upper = population.layout, population.cells.ravel()
        limits.require(len(upper), limits.PLAN_CELLS, "cells to allocate", "Merge some strata.")
        method = estimator(request.method or efficient(layout))
        if reason := method.obstacle(layout):
            raise InputError(reason)
        if not method.frequentist:
            raise InputError(
                f"The {method.label} method has no closed-form precision. Plan for maximum likelihood."
            )
        weights, target = np.zeros(len(layout.terms)), request.target or layout.main_term
        determinant = target == DETERMINANT and DETERMINANT not in layout.terms
        if determinant:
            target = {term: 1.0 for term in layout.terms if term not in (INTERCEPT, SIGMA)} or layout.terms[0]
        for term, weight in ({target: 1.0} if isinstance(target, str) else target).items():
            weights[layout.term_index(term)] = weight
        if np.size(request.cost_phase_two) not in (1, len(upper)):
            raise InputError(f"Give one phase-two cost, or one for each of the {len(upper)} cells.")
        # A size is a budget in which every measurement costs 1.
        cost = np.ones(len(upper)) * (request.cost_phase_two if request.size is None else 1.0)
        if already is None or not np.any(already):
            already = 0 * upper
        else:
            already = allocation.checked(already, population.cells, layout.cell_names).ravel()
        minimum = request.min_per_cell
        if minimum is None:
            affordable = request.size or (request.budget or np.inf) / cost.mean()
            minimum = int(np.clip(affordable / (2 * len(upper)), 1, USUAL_MINIMUM))
        lower = np.maximum(np.minimum(minimum, upper), already)
        problem = cls(population, method, weights / weights.sum(), determinant, already, lower, cost)
        problem._require_estimable()
        return problem

    @property
    def upper(self) -> Array:
        """Each cell's size."""
        return self.population.cells.ravel()

    @property
    def term(self) -> int:
        """The term for which power is given: the target, or the weightiest of several."""
        main = self.population.layout.term_index(self.population.layout.main_term)
        return main if self.weights[main] == self.weights.max() else int(self.weights.argmax())

    def fits(self, sizes: Array) -> Estimates:
        """The expected fit under each allocation, (batch, cells)."""
        fraction = self.population.fractions(sizes.reshape(-1, *self.population.cells.shape))
        return expected_fits(self.population, self.method, fraction)

    def se(self, sizes: Array) -> Array:
        """The expected SE of `term` under each allocation; infinite where there would be no estimate."""
        return np.nan_to_num(standard_errors(self.fits(sizes))[:, self.term], nan=np.inf).reshape(
            sizes.shape[:-1]
        )

    def __call__(self, sizes: Array) -> Array:
        """The criterion, as a log variance; infinite where there would be no estimate."""
        used = np.flatnonzero(self.weights)
        covariance = self.fits(sizes).covariance[:, used[:, None], used]
        with np.errstate(invalid="ignore"):
            if self.determinant:
                value = np.linalg.slogdet(covariance)[1] / len(used)
            else:
                value = np.log(np.einsum("bii,i->b", covariance, self.weights[used]))
        return np.where(np.isfinite(value), value, np.inf).reshape(sizes.shape[:-1])

    def presets(self, budget: Array, lower: Array | None = None) -> Array:
        """The standard allocations that cost each budget, unrounded, (budgets, presets, cells)."""
        share = np.array(
            [allocation.shares(name, self.population.cells).ravel() for name in allocation.PRESETS]
        )
        lower = self.lower if lower is None else lower[:, None]
        return allocation.fill(share, budget[:, None], lower, self.upper, self.cost)

    def _require_estimable(self) -> None:
        layout, _ = self.population.layout, self.population.truth
        coef = self.fits(self.upper).coef[0]
        if (missing := np.isnan(coef) & (self.weights > 0)).any():
            others = ", ".join(method.label for method in plannable(layout) if method is not self.method)
            raise InputError(
                f"{self.method.label} would not estimate '{layout.terms[missing.argmax()]}' even with "
                f"everyone measured. Choose another target, or one of: {others}."
            )
