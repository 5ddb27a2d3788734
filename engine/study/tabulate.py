"""Compression of subjects to counts.

A continuous outcome is carried by Gauss rules. Three nodes for each pattern and class keep five
moments, which is exact for the normal likelihood and its sandwich. An unmeasured subject's
likelihood is smooth in the outcome, so three nodes for each narrow bin carry any number of them.
"""

from typing import NamedTuple

import numpy as np

from engine.families import Gaussian
from engine.numerics.arrays import Array, ratio
from engine.numerics.quadrature import gauss_rule
from engine.study.counts import Counts
from engine.study.layout import Layout

ORDER = 3
BIN_WIDTH = 0.75
"""In residual standard deviations."""
MOST_BINS = 150


class Entries(NamedTuple):
    """Subjects or groups of them, one an entry. `pattern` is −1 for the unmeasured."""

    stratum: Array
    pattern: Array
    outcome: Array
    weight: Array
    replicate: Array | int = 0


def tabulate(
    layout: Layout,
    entries: Entries,
    batch: int = 1,
    *,
    spread: float | None = None,
    everyone_unmeasured: bool = False,
) -> Counts:
    """Count the subjects of each replicate, or what they would be if nobody had been measured.

    `spread` sets the width of the bins in place of the residual SD.
    """
    stratum, pattern, outcome, weight = entries[:4]
    replicate = np.broadcast_to(entries.replicate, len(outcome))
    family, seen = layout.model.family, (pattern >= 0) & (not everyone_unmeasured)
    outcome_class, every_class = family.classify(outcome), np.arange(family.classes)

    def index(rows: Array, level: Array, levels: int, column: Array, columns: int) -> tuple[Array, list[int]]:
        return ((replicate * levels + level) * columns + column)[rows], [batch, levels, columns]

    def count(rows: Array, column: Array, columns: int) -> Array:
        group, shape = index(rows, outcome_class, family.classes, column, columns)
        return np.bincount(group, weight[rows], minlength=np.prod(shape)).reshape(shape).astype(float)

    patterns, strata = len(layout.design), layout.strata.size
    if not isinstance(family, Gaussian):
        return Counts.binary(layout, count(seen, pattern, patterns), count(~seen, stratum, strata))
    edges = np.array([-np.inf, *family.cuts, np.inf])[:, None]

    def compress(
        rows: Array, level: Array, classes: Array, column: Array, columns: int
    ) -> tuple[Array, Array, Array]:
        group, shape = index(rows, level, len(classes), column, columns)
        order = int(np.clip(np.bincount(group).max(initial=1), 1, ORDER))
        rule = gauss_rule(group, outcome[rows], weight[rows], int(np.prod(shape)), order)
        nodes, masses = (
            part.reshape(*shape, order).swapaxes(2, 3).reshape(batch, -1, columns) for part in rule
        )
        # Rounding must not carry a node that lies on a cut into the next class.
        classes = np.repeat(classes, order)
        return np.clip(nodes, np.nextafter(edges[classes], np.inf), edges[classes + 1]), masses, classes

    width = BIN_WIDTH * (spread or residual_sd(layout, entries))
    bins = np.zeros(len(outcome), dtype=np.intp)
    bins[~seen], bin_class = _bins(outcome[~seen], outcome_class[~seen], width)
    slots = compress(seen, outcome_class, every_class, pattern, patterns)
    return Counts.of(layout, slots, compress(~seen, bins, bin_class, stratum, strata))


def _bins(outcome: Array, outcome_class: Array, width: float) -> tuple[Array, Array]:
    """Number the occupied bins, none of which straddles a cut. Also returns each bin's class."""
    if not len(outcome):
        return outcome_class, np.zeros(1, dtype=np.intp)
    while True:
        position = np.floor((outcome - outcome.min()) / width)
        span = position.max() + 1
        occupied, number = np.unique(outcome_class * span + position, return_inverse=True)
        if len(occupied) <= MOST_BINS:
            return number, (occupied // span).astype(np.intp)
        width *= 1.5


def residual_sd(layout: Layout, entries: Entries) -> float:
    """A rough σ from weighted least squares, which sets the width of the bins."""
    seen = entries.pattern >= 0
    cell = layout.model.family.classify(entries.outcome) * layout.strata.size + entries.stratum
    inflation = ratio(np.bincount(cell, entries.weight), np.bincount(cell, entries.weight * seen))
    weight = (entries.weight * inflation[cell])[seen]
    pattern, outcome = entries.pattern[seen], entries.outcome[seen]
    total = np.bincount(pattern, weight, minlength=len(layout.design))
    mean = ratio(np.bincount(pattern, weight * outcome, minlength=len(total)), total)
    coef = np.linalg.lstsq(layout.design * np.sqrt(total)[:, None], mean * np.sqrt(total))[0]
    variance = ratio(weight @ (outcome - (layout.design @ coef)[pattern]) ** 2, weight.sum())
    return max(float(np.sqrt(variance)), 1e-6 * float(np.ptp(entries.outcome)), 1e-300)
