"""Newton's method with step halving, for a batch in which each replicate stops on its own."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from engine import allowance
from engine.numerics.arrays import Array, Rows

TOLERANCE = 1e-10
"""On the Newton decrement, which is the squared length of the last step in standard errors."""

LONGEST_STEP = 5.0
RUNAWAY_STEP = 0.01


class Status(IntEnum):
    """How the fit of one replicate ended."""

    OK = 0
    EMPTY_CELL = 1
    SINGULAR = 2
    SEPARATION = 3
    NO_CONVERGENCE = 4
    MULTIPLE_ROOTS = 5
    NO_VARIANCE = 6


class Step(NamedTuple):
    """What a problem reports at a point. The merit is what the steps must not lower."""

    merit: Array
    direction: Array
    decrement: Array


class Solution(NamedTuple):
    """Parameters (batch, size) and the `Status` of each replicate."""

    parameters: Array
    status: Array

    def replace_failures(self, retry: Callable[[Array], "Solution"]) -> "Solution":
        """Give the replicates that failed a second chance; `retry` receives their rows."""
        rows = np.flatnonzero(self.status != Status.OK)
        if not len(rows):
            return self
        parameters, status = self.parameters.copy(), self.status.copy()
        parameters[rows], status[rows] = retry(rows)
        return Solution(parameters, status)


Stepper = Callable[[Array], Step]


def newton(
    problem: Callable[[Rows], Stepper],
    start: Array,
    *,
    iterations: int = 100,
    coefficients: int | None = None,
    move: Callable[[Array, Array], Array] = np.add,
) -> Solution:
    """Climb from `start`. `problem(rows)` gives the step function for those replicates.

    The first `coefficients` parameters are on a scale where 1 is large. Their steps are capped,
    and one that is still long when the merit has stopped rising is a run to infinity.
    """
    parameters = start.copy()
    status = np.full(len(start), Status.NO_CONVERGENCE, dtype=np.int8)
    rows = np.arange(len(start))
    stepper = problem(slice(None))
    point, accepted, direction = start, start, np.zeros_like(start)
    merit, scale = np.full(len(start), -np.inf), np.ones(len(start))
    active = np.ones(len(start), dtype=bool)
    for iteration in range(iterations):
        allowance.check()
        step = stepper(point)
        better = step.merit >= merit - 1e-11 * np.abs(merit) - 1e-9
        length = np.abs(step.direction[:, :coefficients]).max(axis=1)
        stuck = ~np.isfinite(step.decrement) & (better | (iteration == 0))
        flat = better & (np.abs(step.decrement) < TOLERANCE)
        finished = active & (stuck | flat | (scale < 1e-9))
        if finished.any():
            ended = np.where(flat & (length < RUNAWAY_STEP), Status.OK, Status.SEPARATION)
            ended[stuck] = Status.SEPARATION if iteration else Status.SINGULAR
            ended[~stuck & ~flat] = Status.NO_CONVERGENCE
            status[rows[finished]] = ended[finished]
            parameters[rows[finished]] = move(point[finished], step.direction[finished])
            active &= ~finished
            if not active.any():
                break
        if better.all():
            accepted, direction, merit = point, step.direction, step.merit
        else:
            accepted = np.where(better[:, None], point, accepted)
            direction = np.where(better[:, None], step.direction, direction)
            merit = np.where(better, step.merit, merit)
        scale = np.where(better, LONGEST_STEP / np.maximum(length, LONGEST_STEP), scale / 2)
        if active.mean() < 0.7:
            rows, accepted, direction = rows[active], accepted[active], direction[active]
            merit, scale, active = merit[active], scale[active], active[active]
            stepper = problem(rows)
        point = move(accepted, direction * scale[:, None])
    return Solution(parameters, status)
