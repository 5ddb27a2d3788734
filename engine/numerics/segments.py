"""Sums and products over groups of patterns, such as the patterns of each stratum."""

from functools import cached_property

import numpy as np

from engine.numerics.arrays import Array, transposed


class Segments:
    """A partition of an axis into groups, each of which is one unbroken run (or empty)."""

    def __init__(self, index: Array, size: int) -> None:
        self.index = index
        self.size = size
        self._starts = np.flatnonzero(np.diff(index, prepend=-1))
        ends = [*self._starts[1:], len(index)]
        self._runs = [(int(index[a]), slice(a, b)) for a, b in zip(self._starts, ends, strict=False)]
        if len({group for group, _ in self._runs}) < len(self._runs):
            raise ValueError("each group must be one run")

    @cached_property
    def _padding(self) -> tuple[Array, Array] | None:
        """For many short runs, each group's members as one row of a table, and which entries are real."""
        lengths = np.bincount(self.index, minlength=self.size)
        if self.size <= 8 or lengths.max() > 8 or (np.diff(self.index) < 0).any():
            return None
        starts = np.zeros(self.size, dtype=np.intp)
        starts[self.index[self._starts]] = self._starts
        is_real = np.arange(lengths.max()) < lengths[:, None]
        return np.where(is_real, starts[:, None] + np.arange(lengths.max()), 0), is_real

    @cached_property
    def _indicator(self) -> Array:
        return (self.index[:, None] == np.arange(self.size)).astype(float)

    def sum(self, values: Array) -> Array:
        """(..., members) to (..., groups)."""
        if self.size <= 32:
            flat = values.reshape(-1, values.shape[-1]) @ self._indicator
            return flat.reshape(*values.shape[:-1], self.size)
        total = np.zeros((*values.shape[:-1], self.size))
        total[..., self.index[self._starts]] = np.add.reduceat(values, self._starts, axis=-1)
        return total

    def max(self, values: Array) -> Array:
        """(..., members) to (..., groups), with 0 for a group that has no finite value."""
        top = np.zeros((*values.shape[:-1], self.size))
        top[..., self.index[self._starts]] = np.maximum.reduceat(values, self._starts, axis=-1)
        return np.where(np.isfinite(top), top, 0.0)

    def expand(self, values: Array) -> Array:
        """(..., groups) to (..., members)."""
        return values.take(self.index, axis=-1)

    def cross(self, left: Array, right: Array) -> Array:
        """Each group's own matrix product: (..., n, members), (..., members, r) to (..., groups, n, r)."""
        if self._padding is not None:
            places, is_real = self._padding
            lefts = np.where(is_real, left[..., places], 0)  # (..., n, groups, members)
            return lefts.swapaxes(-3, -2) @ right[..., places, :]
        batch = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
        result = np.zeros((*batch, self.size, left.shape[-2], right.shape[-1]))
        for group, run in self._runs:
            result[..., group, :, :] = left[..., run] @ right[..., run, :]
        return result

    def spread(self, left: Array, by_group: Array) -> Array:
        """The adjoint of `cross`: (batch, n, members), (batch, groups, n, r) to (batch, members, r)."""
        if self._padding is not None:
            places, is_real = self._padding
            products = left[..., places].transpose(0, 2, 3, 1) @ by_group
            return products.reshape(len(products), is_real.size, -1).take(np.flatnonzero(is_real), axis=1)
        result = np.empty((len(by_group), len(self.index), by_group.shape[-1]))
        for group, run in self._runs:
            result[:, run] = transposed(left[..., run]) @ by_group[:, group]
        return result

    def solve(self, diagonal: Array, factors: Array, right: Array) -> Array:
        """Solve (diag(diagonal) + each group's factors' × factors) x = right by Woodbury's identity.

        `diagonal` is (batch, members) and positive, `factors` (batch, n, members) and `right`
        (batch, members, r). No members × members matrix is formed.
        """
        scaled = factors / diagonal[:, None]
        core = self.cross(scaled, transposed(factors)) + np.eye(factors.shape[1])
        # A replicate that has run off to infinity must not make LAPACK refuse the whole batch.
        core[~(np.abs(core).max(axis=(-2, -1)) < 1e14)] = np.nan
        inner = np.linalg.solve(core, self.cross(scaled, right))
        return right / diagonal[..., None] - self.spread(scaled, inner)
