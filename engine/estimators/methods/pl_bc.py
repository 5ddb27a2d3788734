"""Breslow–Cain pseudo-likelihood: logistic regression on phase two, offset for the sampling.

Breslow and Cain (1988), Biometrika 75, 11–20.
"""

from engine.estimators.base import Estimates, Estimator, Options, logistic
from engine.estimators.counted.offsets import OffsetModel, breslow_cain, sampling_offsets
from engine.study.counts import Counts


def fit(counts: Counts, options: Options) -> Estimates:
    parameters, status = counts.once(breslow_cain)
    return OffsetModel(counts, sampling_offsets, parameters).estimates(status, options)


ESTIMATOR = Estimator(
    "pl_bc",
    "Breslow–Cain",
    "Assumes the logistic model is right in every stratum, and corrects phase two by the sampling fractions.",
    "Breslow and Cain (1988), Biometrika 75, 11–20",
    fit,
    requires=(logistic,),
    blocking_cells=lambda counts: counts.unsampled,
)
