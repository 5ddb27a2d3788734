"""Bisection on many increasing functions at once."""

from collections.abc import Callable

import numpy as np

from engine.numerics.arrays import Array


def bisect(
    increasing: Callable[[Array], Array], low: Array | float, high: Array | float, steps: int = 60
) -> Array:
    """Where each entry of `increasing` crosses zero, or the end of the range that comes nearest."""
    low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    for _ in range(steps):
        middle = (low + high) / 2
        above = increasing(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2
