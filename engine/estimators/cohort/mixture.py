"""A likelihood summed over the possible values of the expensive variables, with its derivatives.

Arrays are (points, subjects). Every linear predictor is a sum of blocks, each the product of something
about the subject and something about the point, so nothing is ever points × subjects × terms.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from engine import allowance
from engine.families.base import Density, Derivatives
from engine.families.risk_sets import Totals, Windows
from engine.numerics.arrays import Array
from engine.numerics.climb import Point

CHUNK_ENTRIES = 100_000


class Block(NamedTuple):
    """Adds `by_point` × (`by_subject` · the parameters at `places`) to a predictor."""

    by_subject: Array  # (subjects, columns)
    by_point: Array  # (points,)
    places: Array  # (columns,)


class Factor(NamedTuple):
    """One factor of the density. `outcome` and each of `offsets` broadcast to (points, subjects).

    Its density's second argument is the parameter at `scale`, or else the sum of the baseline hazard's jumps
    over each subject's `windows`. The logs of those jumps are the last parameters.
    """

    density: Density
    blocks: list[Block]
    outcome: Array
    offsets: tuple[Array, ...] = ()
    scale: int | None = None
    windows: Windows | None = None


class _Channel(NamedTuple):
    """One argument of one factor's density, in a chunk of subjects."""

    factor: int
    argument: int
    parts: Derivatives
    blocks: list[Block]


def exponential(outcome: Array, eta: Array, log_sigma: Array | None) -> Derivatives:
    """The density of a log-linear model, before it is made to sum to 1."""
    return Derivatives(eta, (np.ones(1),), (np.zeros(1),))


class Mixture:
    """The sum over subjects of log Σ over points of the product of the factors."""

    def __init__(self, factors: list[Factor], frequency: Array, points: int, size: int) -> None:
        self.factors, self.frequency, self.points, self.size = factors, frequency, points, size
        self.windows = next((factor.windows for factor in factors if factor.windows is not None), None)
        self.finite = size - (0 if self.windows is None else self.windows.times)
        """The parameters before the hazard's. Within a chunk, the cumulative hazard takes the next place."""

    def chunks(self) -> Iterator[slice]:
        """Runs of subjects whose arrays stay in the processor's cache."""
        step = max(CHUNK_ENTRIES // self.points, 16)
        for start in range(0, len(self.frequency), step):
            allowance.check()
            yield slice(start, start + step)

    def densities(self, parameters: Array, rows: slice) -> tuple[Array, Array]:
        """The product of the factors, scaled to a largest of 1 for each subject, and the log scale."""
        return self._scaled(self._channels(parameters, rows))

    def evaluate(
        self, parameters: Array, prior: Callable[[slice], Array] | None = None, basis: Array | None = None
    ) -> tuple[Point, Array | None]:
        """The value and derivatives. `prior` gives each subject's weights for the points, if they are not 1.

        Where those are `basis` (subjects, functions) times a table (points, functions), this also gives
        the gradient's derivative in that table, (parameters, points, functions).
        """
        local = self.finite + (self.windows is not None)
        value, gradient, information = 0.0, np.zeros(local), np.zeros((local, local))
        cross = None if basis is None else np.zeros((self.size, self.points, basis.shape[1]))
        by_hazard = None if self.windows is None else np.zeros((len(self.frequency), local + 1))
        for rows in self.chunks():
            channels, frequency = self._channels(parameters, rows), self.frequency[rows]
            density, log_scale = self._scaled(channels)
            weights = density if prior is None else density * prior(rows)
            total = np.maximum(weights.sum(axis=0), 1e-300)
            value += frequency @ (np.log(total) + log_scale)
            weights = weights / total
            weighted = [weights * channel.parts.score[channel.argument] for channel in channels]
            means = self._mean_scores(channels, weighted, local)
            gradient += frequency @ means
            information += means.T @ (means * frequency[:, None])
            edge = self._add_curvature(information, channels, weights, weighted, frequency)
            if by_hazard is not None:
                by_hazard[rows] = (
                    np.column_stack([edge + means * means[:, -1:], means[:, -1]]) * frequency[:, None]
                )
            if cross is not None and basis is not None:
                self._add_cross(cross, channels, density * (frequency / total), means, basis[rows], rows)
        if self.windows is None or by_hazard is None:
            return Point(value, gradient, information), cross
        jumps = np.exp(parameters[self.finite :])
        if cross is not None:
            cross[self.finite :] *= jumps[:, None, None]
        return self._with_jumps(Point(value, gradient, information), by_hazard, self.windows, jumps), cross

    def _channels(self, parameters: Array, rows: slice) -> list[_Channel]:
        channels = []
        for number, factor in enumerate(self.factors):
            blocks = [block._replace(by_subject=block.by_subject[rows]) for block in factor.blocks]
            by_subject = np.array([block.by_subject @ parameters[block.places] for block in blocks])
            eta = np.column_stack([block.by_point for block in blocks]) @ by_subject
            for offset in factor.offsets:
                eta += _of(offset, rows)
            second, place = None, factor.scale
            if factor.scale is not None:
                second = parameters[factor.scale][None]
            elif factor.windows is not None:
                own = Windows(factor.windows.first[rows], factor.windows.end[rows], factor.windows.times)
                second, place = own.over(np.exp(parameters[self.finite :])), self.finite
            parts = factor.density(_of(factor.outcome, rows), eta, second)
            channels.append(_Channel(number, 0, parts, blocks))
            if place is not None:
                constant = Block(np.ones((eta.shape[1], 1)), np.ones(self.points), np.array([place]))
                channels.append(_Channel(number, 1, parts, [constant]))
        return channels

    def _scaled(self, channels: list[_Channel]) -> tuple[Array, Array]:
        first, *others = (channel.parts.log_density for channel in channels if channel.argument == 0)
        log_density = sum(others, first)
        largest = log_density.max(axis=0)
        return np.exp(log_density - largest), largest

    def _mean_scores(self, channels: list[_Channel], weighted: list[Array], local: int) -> Array:
        """Each subject's score, averaged over the points, (subjects, local parameters)."""
        means = np.zeros((weighted[0].shape[1], local))
        for channel, scores in zip(channels, weighted, strict=True):
            moments = np.array([block.by_point for block in channel.blocks]) @ scores
            for block, moment in zip(channel.blocks, moments, strict=True):
                means[:, block.places] += block.by_subject * moment[:, None]
        return means

    def _add_curvature(
        self,
        information: Array,
        channels: list[_Channel],
        weights: Array,
        weighted: list[Array],
        frequency: Array,
    ) -> Array:
        """Add the mean information less the mean squared score. Returns the rows for the hazard."""
        edge = np.zeros((len(frequency), len(information) if self.windows is not None else 0))
        for (i, first), (j, second) in itertools.combinations_with_replacement(enumerate(channels), 2):
            curvature = weighted[i] * -second.parts.score[second.argument]
            if (
                first.factor == second.factor
                and (own := first.parts.information[first.argument + second.argument]).any()
            ):
                curvature += weights * own
            pairs = list(
                itertools.combinations_with_replacement(first.blocks, 2)
                if i == j
                else itertools.product(first.blocks, second.blocks)
            )
            moments = np.array([a.by_point * b.by_point for a, b in pairs]) @ curvature
            for (a, b), moment in zip(pairs, moments, strict=True):
                product = a.by_subject.T @ (b.by_subject * (moment * frequency)[:, None])
                information[a.places[:, None], b.places] += product
                if a is not b:
                    information[b.places[:, None], a.places] += product.T
                if self.finite in (a.places[0], b.places[0]):
                    other = a if b.places[0] == self.finite else b
                    edge[:, other.places] += other.by_subject * moment[:, None]
        return edge

    def _add_cross(
        self, cross: Array, channels: list[_Channel], share: Array, means: Array, basis: Array, rows: slice
    ) -> None:
        def spread(by_point: Array, columns: Array) -> Array:
            both = (columns[:, :, None] * basis[:, None]).reshape(len(basis), -1)
            return (by_point @ both).reshape(self.points, -1, basis.shape[1]).swapaxes(0, 1)

        cross[: self.finite] -= spread(share, means[:, : self.finite])
        for channel in channels:
            scores = share * channel.parts.score[channel.argument]
            for block in channel.blocks:
                if block.places[0] < self.finite:
                    cross[block.places] += spread(scores, block.by_subject) * block.by_point[:, None]
                elif self.windows is not None:
                    totals = Totals(
                        Windows(self.windows.first[rows], self.windows.end[rows], self.windows.times)
                    )
                    centred = (scores - share * means[:, -1]).T
                    for function, column in enumerate(basis.T):
                        cross[self.finite :, :, function] += totals(centred * column[:, None])

    def _with_jumps(self, local: Point, by_hazard: Array, windows: Windows, jumps: Array) -> Point:
        """The chain rule from each subject's cumulative hazard to the logs of its jumps."""
        finite, sums = self.finite, Totals(windows)(by_hazard) * jumps[:, None]
        information = np.empty((self.size, self.size))
        information[:finite, :finite], information[finite:, :finite] = (
            local.information[:-1, :-1],
            sums[:, :finite],
        )
        information[:finite, finite:] = sums[:, :finite].T
        among = windows.gram(by_hazard[:, finite]) * jumps * jumps[:, None] if self.points > 1 else 0
        information[finite:, finite:] = among - np.diag(sums[:, -1])
        return Point(local.value, np.concatenate([local.gradient[:-1], sums[:, -1]]), information)


def added(*points: Point) -> Point:
    """The sum of functions."""
    value, gradient, information = (np.sum(parts, axis=0) for parts in zip(*points, strict=True))
    return Point(value, gradient, information)


def _of(values: Array, rows: slice) -> Array:
    """Some subjects of an array that may not vary by subject."""
    return values[:, rows] if values.shape[1] > 1 else values
