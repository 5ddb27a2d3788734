"""A test of the assumption that the randomized variable is independent of the other covariates."""

from dataclasses import replace

import numpy as np
from scipy import special

from engine.estimators.counted.likelihood import inverse_probability_weights
from engine.estimators.counted.sandwich import weighted_total
from engine.numerics.linalg import independent_columns
from engine.study.counts import Counts

LEVEL = 0.01


def independence_p_value(counts: Counts) -> float:
    """Wald's test that the covariates have the same weighted means in every arm of one study."""
    arms, counts = counts.layout.arms, replace(counts, probability=None)
    assert arms is not None
    mass = inverse_probability_weights(counts)[0].sum(axis=0)
    groups = arms.patterns.index[:, None] == np.arange(min(arms.patterns.size, 30))
    candidates = np.column_stack([np.ones(len(mass)), *arms.design[:2], groups])
    features = independent_columns(candidates)[1][:, 1:]
    member = arms.arm[counts.strata.index] == np.arange(len(arms.stratum))[:, None]  # (arms, patterns)
    size = member @ mass
    if not features.size or not size.all():
        return 1.0
    means = (member * mass) @ features / size[:, None]
    # Centring on the pooled mean, which is right under independence, keeps the test's level in small samples.
    linear = (member / size[:, None])[:, None] * (features - mass @ features / mass.sum()).T
    contrast = (means[1:] - means[0]).ravel()
    values = (linear[1:] - linear[0]).reshape(1, len(contrast), 1, -1)
    variance = weighted_total(counts, values).variance(counts)[0]
    statistic = contrast @ np.linalg.pinv(variance, hermitian=True) @ contrast
    return float(special.chdtrc(np.linalg.matrix_rank(variance, hermitian=True), statistic))


def doubt_independence(counts: Counts) -> str | None:
    """A warning when the data contradict independence."""
    if counts.unsampled.any() or not (p := counts.once(independence_p_value)) < LEVEL:
        return None
    return (
        f"The covariates differ between the arms of '{counts.layout.model.randomized}' (p = {p:.1g}), which "
        "contradicts independence. The methods that rely on randomization may be badly biased."
    )
