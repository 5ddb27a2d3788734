"""Signs that the strata do not describe how phase two was sampled, or that a column was misread."""

import numpy as np
import pandas as pd

from engine.errors import listed
from engine.numerics.arrays import Array, ratio
from engine.study.counts import Counts
from engine.study.expressions import is_number
from engine.study.layout import Layout
from engine.study.tables import split_levels

MOST_COLUMNS = 40
THRESHOLD = 4.5
"""Standard errors. It is high because many columns may be looked at."""


def thin_strata(counts: Counts) -> list[str]:
    """Warn when a typical stratum holds hardly anyone."""
    sizes = counts.phase_one[0].sum(axis=0)
    if len(sizes) < 10 or np.median(sizes) > 3:
        return []
    return [
        f"The strata are all but unique to a subject: {len(sizes):,} strata for {sizes.sum():,.0f} subjects. "
        "Cut a continuous variable into a few groups, or merge the thin strata."
    ]


def unlikely_sizes(counts: Counts) -> list[str]:
    """Warn when the stated sampling probabilities could hardly have given the number measured."""
    if counts.probability is None:
        return []
    expected, measured = (counts.phase_one * counts.probability).ravel(), counts.measured_by_cell.ravel()
    excess = (
        np.abs(measured - expected) - THRESHOLD * np.sqrt(expected * (1 - counts.probability.ravel())) - 2
    )
    if excess[cell := int(excess.argmax())] <= 0:
        return []
    return [
        f"The sampling probabilities imply about {expected[cell]:,.0f} measured among "
        f"{counts.layout.cell_names[cell]}, but there are {measured[cell]:,.0f}. The methods that use them "
        "will be biased; leave them out to use the observed fractions."
    ]


def mixed_levels(layout: Layout) -> list[str]:
    """Warn of a variable of the model with both numbers and words, which may be a code for 'not measured'."""
    found = []
    for name in layout.model.formula.variables:
        numeric, words = (
            ([], []) if is_number(layout.pattern_table[name]) else split_levels(layout.pattern_table[name])
        )
        if len(numeric) > 1 and words:
            found.append(
                f"'{name}' mixes numbers with '{words[0]}', which is taken as a level. If it means missing, "
                "name it as a missing code."
            )
    return found


def omitted_sampling_variables(
    others: pd.DataFrame, cell: Array, measured: Array, weight: Array
) -> list[str]:
    """Warn of columns known for everyone that predict who was measured within cells (Mantel's test)."""
    size = np.bincount(cell, weight)
    share = ratio(np.bincount(cell, weight * measured), size)[cell]

    def predicts(values: Array) -> bool:
        centred = values - ratio(np.bincount(cell, weight * values), size)[cell]
        variance = (weight * share * (1 - share)) @ centred**2
        varies = variance > 1e-12 * (weight @ values**2)
        return bool(varies and abs((weight * measured) @ centred) > THRESHOLD * np.sqrt(variance))

    suspects = []
    for name, column in others.iloc[:, :MOST_COLUMNS].items():
        if column.isna().any():
            continue
        codes, levels = pd.factorize(column)
        if len(levels) <= 10:
            features = [(codes == level).astype(float) for level in range(len(levels))]
            # A column that only marks phase two says nothing of the strata.
            features = [] if any((feature[measured] == 1).all() for feature in features) else features
        elif is_number(column) and not (len(levels) == len(column) and (column % 1 == 0).all()):
            features = [column.to_numpy(float)]
        else:
            continue
        with np.errstate(all="ignore"):
            if any(predicts(feature) for feature in features):
                suspects.append(f"'{name}'")
    if not suspects:
        return []
    return [
        f"Within cells, the measured differ from the unmeasured in {listed(suspects)}. If the sampling used "
        "such a variable, add it to the strata, or the estimates may be biased."
    ]
