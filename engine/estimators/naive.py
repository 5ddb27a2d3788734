"""Complete-case analysis: the regression on the measured subjects, as if they were a random sample."""

from engine.estimators.base import Estimates, Estimator, Options, no_cell
from engine.estimators.likelihood import Measured, regression
from engine.estimators.sandwich import outer_sum, sandwich
from engine.numerics.linalg import inverse
from engine.study.counts import Counts


def fit(counts: Counts, options: Options) -> Estimates:
    coef, status = regression(counts, counts.measured)
    model = Measured(counts, coef)
    covariance = inverse(model.information(counts.measured))
    if options.robust:
        covariance = sandwich(covariance, outer_sum(model.scores, counts.measured))
    return Estimates(coef, covariance, status)


ESTIMATOR = Estimator(
    "naive",
    "Phase two only",
    "Ignores the design, so it is biased when sampling depended on the outcome, above all if on the strata "
    "too.",
    "Complete-case analysis",
    fit,
    blocking_cells=no_cell,
)
