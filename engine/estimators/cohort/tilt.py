"""A model for expensive variables of any kind, given predictors known for everyone.

Each point of the support has the chance that it has among the measured, times exp(t′Γz + b′α): t holds the
point's values, z the predictors, and b further shape. This is Chen's (2004) odds-ratio model, which includes
logistic, multinomial and normal linear regression. A weak prior keeps it finite under separation.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from engine.estimators.cohort.mixture import Block, Factor, Mixture, exponential
from engine.estimators.cohort.support import Support, continuous_among, is_skewed, normal_scores
from engine.numerics.arrays import Array
from engine.numerics.climb import Point, Summit, climb
from engine.numerics.linalg import independent_columns
from engine.study.subjects import Subjects


@dataclass(frozen=True, eq=False)
class Tilt:
    """Its parameters start at `first` in a longer vector: each feature's slopes, and then the shape."""

    support: Support
    features: Array  # (points, features)
    shape: Array  # (points, any)
    predictors: Array  # (rows, predictors), the first being 1
    prior_sd: Array | float
    first: int = 0

    @classmethod
    def of(
        cls,
        subjects: Subjects,
        support: Support,
        predictors: Array,
        prior_sd: float,
        first: int = 0,
        curved: bool = False,
    ) -> "Tilt":
        """With `curved`, the spread of a continuous variable depends on the predictors too."""
        features: list[Array] = []
        shape: list[Array] = []
        continuous = continuous_among(subjects, support.values)
        for name, values in support.values.items():
            if subjects.is_nominal(name):
                features += [values == level for level in np.unique(values)[1:]]
                continue
            features.append(values)
            if name in continuous:
                scores = normal_scores(values, values[support.point])
                features += [scores] if is_skewed(values[support.point]) else []
                (features if curved else shape).append(np.clip(_standard(values, support), -4, 4) ** 2)
                shape += [scores**2, scores**3]
            else:
                shape += [values == level for level in np.unique(values)[2:]]
        features = [_standard(feature.astype(float), support) for feature in features]
        shape += [a * b for a, b in itertools.combinations(features, 2)]
        columns = np.column_stack([np.ones(len(support.mass)), *features, *shape]).astype(float)
        kept = independent_columns(columns, 1e-6)[0][1:]
        split = sum(index <= len(features) for index in kept)
        scaled = np.column_stack(
            [np.empty((len(columns), 0)), *(_standard(columns[:, index], support) for index in kept)]
        )
        ones = np.ones((len(predictors), 1))
        return cls(
            support, scaled[:, :split], scaled[:, split:], np.hstack([ones, predictors]), prior_sd, first
        )

    @property
    def size(self) -> int:
        """The number of its parameters."""
        return self.features.shape[1] * self.predictors.shape[1] + self.shape.shape[1]

    def factor(self, rows: Array, copies: int = 1) -> Factor:
        """Its factor of some rows' density, before that sums to 1. The points may come in `copies`."""
        predictors, place = self.predictors[rows], self.first
        blocks = []
        for columns, by_subject in ((self.features, predictors), (self.shape, predictors[:, :1])):
            for by_point in columns.T:
                blocks.append(
                    Block(by_subject, np.tile(by_point, copies), place + np.arange(by_subject.shape[1]))
                )
                place += by_subject.shape[1]
        return Factor(
            exponential, blocks, np.zeros((1, 1)), (np.tile(np.log(self.support.mass), copies)[:, None],)
        )

    def likelihood(self, measured: Array, rows: Array, frequency: Array, size: int) -> "TiltLikelihood":
        """What the `measured` rows' own points add, less what makes the chances of all `rows` sum to 1."""
        own, point = frequency[measured], self.support.point
        totals = np.zeros(size)
        slopes = (self.features[point] * own[:, None]).T @ self.predictors[measured]
        totals[self.first : self.first + self.size] = np.concatenate(
            [slopes.ravel(), own @ self.shape[point]]
        )
        precision = np.zeros(size)
        precision[self.first : self.first + self.size] = self.prior_sd**-2
        return TiltLikelihood(
            Mixture([self.factor(rows)], frequency[rows], len(self.features), size), totals, precision
        )

    def fit(self, subjects: Subjects, weighted: bool = False, start: Array | None = None) -> Summit:
        """To the measured alone. Unless `weighted`, the predictors must include what the sampling used."""
        rows, frequency = subjects.sampling.rows, subjects.frequency
        if weighted:  # the weights keep the sample's size, so that the prior counts for as much
            frequency, weights = frequency.copy(), subjects.sampling.weights
            frequency[rows] *= weights / np.average(weights, weights=frequency[rows])
        start = np.zeros(self.size) if start is None else start
        return climb(self.likelihood(rows, rows, frequency, self.size), start, tolerance=1e-3)

    def chances(self, parameters: Array, rows: Array | slice) -> Array:
        """(points, rows)."""
        own = parameters[self.first : self.first + self.size]
        slopes = own[: self.size - self.shape.shape[1]].reshape(
            self.features.shape[1], self.predictors.shape[1]
        )
        base = np.log(self.support.mass) + self.shape @ own[slopes.size :]
        chances = self.features @ (slopes @ self.predictors[rows].T) + base[:, None]
        chances -= chances.max(axis=0)
        np.exp(chances, out=chances)
        return np.divide(chances, chances.sum(axis=0), out=chances)


@dataclass(frozen=True, eq=False)
class TiltLikelihood:
    """With its prior."""

    normaliser: Mixture
    totals: Array
    precision: Array

    def __call__(self, parameters: Array) -> Point:
        spent, pull = self.normaliser.evaluate(parameters)[0], self.precision * parameters
        return Point(
            (self.totals - pull / 2) @ parameters - spent.value,
            self.totals - pull - spent.gradient,
            np.diag(self.precision) - spent.information,
        )


def _standard(values: Array, support: Support) -> Array:
    centred = values - np.average(values, weights=support.mass)
    return centred / max(np.sqrt(np.average(centred**2, weights=support.mass)), 1e-300)
