"""Weighted likelihood: each measured subject stands for N/n subjects of the same cell.

Flanders and Greenland (1991); Reilly and Pepe (1995). Its variance is always the sandwich.
"""

from engine.estimators.base import Estimates, Estimator, Options
from engine.estimators.likelihood import Measured, inverse_probability_weights, weighted_fit
from engine.estimators.sandwich import sandwich, weighted_total
from engine.numerics.linalg import inverse
from engine.study.counts import Counts


def fit(counts: Counts, options: Options) -> Estimates:
    coef, status = counts.once(weighted_fit)
    model = Measured(counts, coef)
    bread = inverse(model.information(counts.once(inverse_probability_weights)))
    return Estimates(coef, sandwich(bread, weighted_total(counts, model.scores).variance(counts)), status)


ESTIMATOR = Estimator(
    "wl",
    "Weighted likelihood",
    "Assumes only random sampling within cells. If the model is wrong, it still estimates the fit with "
    "everyone measured.",
    "Flanders and Greenland (1991), Statistics in Medicine 10, 739–747; Reilly and Pepe (1995), Biometrika "
    "82, 299–314",
    fit,
)
