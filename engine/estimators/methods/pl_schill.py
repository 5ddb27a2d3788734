"""Schill's pseudo-likelihood: each stratum's phase-one log odds is estimated jointly with the model.

Schill, Jöckel, Drescher and Timm (1993); equation 3.3 of Schill's methods notes. At the maximum, a
stratum's fitted number of phase-one cases is the observed number less the excess.
"""

import numpy as np

from engine.estimators.base import Estimates, Estimator, Options, logistic
from engine.estimators.counted.offsets import SIGN, OffsetModel, Offsets, both, difference, solve_offsets
from engine.numerics.arrays import Array, ratio
from engine.study.counts import Counts

CERTAIN = 50.0
"""Stands in for the infinite offset of a stratum in which everyone has the same outcome."""


def offsets(counts: Counts, excess: Array) -> Offsets:
    mixed = counts.phase_one.min(axis=1, keepdims=True) > 0
    measured = np.where(mixed, counts.measured_by_cell, 1.0)
    fitted = np.where(mixed, counts.phase_one - SIGN * excess[:, None], 1.0)
    value = difference(np.log(measured / fitted) + CERTAIN * (counts.phase_one > 0))
    by_phase_one = ratio(mixed, fitted)
    return Offsets(value, -both(by_phase_one), ratio(mixed, measured), by_phase_one)


def fit(counts: Counts, options: Options) -> Estimates:
    parameters, status = solve_offsets(counts, offsets)
    return OffsetModel(counts, offsets, parameters).estimates(status, options)


ESTIMATOR = Estimator(
    "pl_schill",
    "Schill pseudo-likelihood",
    "Assumes the logistic model is right in every stratum, and estimates the sampling offsets along with it.",
    "Schill, Jöckel, Drescher and Timm (1993), Biometrika 80, 339–352",
    fit,
    requires=(logistic,),
    blocking_cells=lambda counts: counts.unsampled,
)
