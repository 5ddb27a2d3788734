"""The jackknife variance for weighted fits, and when to suggest it.

Leaving out a subject moves an estimate by about their influence over one less their leverage (MacKinnon and
White 1985). The degrees of freedom are Satterthwaite's (1946), from each cell's share of the variance.
"""

import numpy as np

from engine.numerics.arrays import Array, ratio

MOST_LEVERAGE = 0.9
FEW = 15
EXTREME = 0.03
"""The share of phase one for which one measured subject may stand before the usual variance is in doubt."""


def inflation(leverage: Array) -> Array:
    """What leaving a subject out multiplies their influence by."""
    return 1 / (1 - np.clip(leverage, 0, MOST_LEVERAGE))


def degrees_of_freedom(total: Array, by_cell: Array, measured: Array) -> Array:
    """`total` is (…, parameters), and `by_cell` (…, parameters, cells) what each cell's sample adds."""
    noise = (by_cell**2 / np.maximum(measured - 1, 1)[..., None, :]).sum(axis=-1)
    return np.clip(np.where(noise > 0, ratio(total**2, noise), np.inf), 2, 1e9)


def suggestion(phase_one: Array, measured: Array, largest_weight: float) -> str | None:
    """Advice to use the jackknife, if cells are small or weights extreme."""
    sampled = measured[(measured > 0) & (measured < phase_one - 0.5)]
    if len(sampled) and sampled.min() < FEW:
        cause = f"A sampled cell has only {sampled.min():.0f} measured"
    elif largest_weight > EXTREME * phase_one.sum() or largest_weight > 10 * phase_one.sum() / measured.sum():
        cause = f"One measured subject stands for {largest_weight:,.0f}"
    else:
        return None
    return (
        f"{cause}, so the weighted methods' intervals may be too narrow. "
        "Jackknife standard errors allow for that."
    )
