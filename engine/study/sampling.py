"""How phase two was drawn. Each way gives weights and the variance of a weighted total, and nothing more."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.numerics.arrays import Array, group_sums, ratio, rows_of


@dataclass(frozen=True, eq=False)
class Sampling(ABC):
    """Each row's cell, its frequency, and whether it was measured. Other arrays are for the measured rows."""

    cell: Array
    cells: int
    frequency: Array
    measured: Array

    @cached_property
    def rows(self) -> Array:
        """The measured rows."""
        return np.flatnonzero(self.measured)

    @cached_property
    def phase_one(self) -> Array:
        """The size of each cell."""
        return np.bincount(self.cell, self.frequency, self.cells)

    @cached_property
    def phase_two(self) -> Array:
        """The number measured in each cell."""
        return np.bincount(self.cell[self.rows], self.frequency[self.rows], self.cells)

    @property
    def unrepresented(self) -> Array:
        """The cells for whose subjects no weight can stand."""
        return (self.phase_two == 0) & (self.phase_one > 0)

    @property
    @abstractmethod
    def weights(self) -> Array:
        """For how many subjects each measured one stands."""

    @abstractmethod
    def deviations(self, values: Array) -> Array:
        """What of the measured subjects' `values` varies from one draw to the next."""

    def variance(self, values: Array) -> Array:
        """What the sampling adds to the variance of the weighted total of `values`, (measured, any)."""
        weights, deviations = self.weights, self.deviations(values)
        return deviations.T @ (deviations * (self.frequency[self.rows] * weights * (weights - 1))[:, None])


class ByCells(Sampling):
    """A simple random sample of each cell."""

    @cached_property
    def weights(self) -> Array:
        return ratio(self.phase_one, self.phase_two)[self.cell[self.rows]]

    def deviations(self, values: Array) -> Array:
        cell = self.cell[self.rows]
        totals = group_sums(cell, values * self.frequency[self.rows, None], self.cells)
        return values - rows_of(ratio(totals, self.phase_two[:, None]), cell)


@dataclass(frozen=True, eq=False)
class ByChance(Sampling):
    """Each subject drawn independently, with a known `chance`: NaN where an unmeasured one's is not given."""

    chance: Array

    @property
    def unrepresented(self) -> Array:
        some_had_a_chance = np.bincount(self.cell, self.chance > 0, self.cells) > 0
        return super().unrepresented & ~some_had_a_chance

    @cached_property
    def weights(self) -> Array:
        return 1 / self.chance[self.rows]

    def deviations(self, values: Array) -> Array:
        return values
