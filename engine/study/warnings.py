"""Signs that the cells do not describe how phase two was sampled, or cannot support an estimate."""

import numpy as np
import pandas as pd

from engine.errors import listed
from engine.numerics.arrays import Array, ratio
from engine.study.columns import is_named_like_a_selection, is_named_like_an_id, is_number
from engine.study.counts import Counts
from engine.study.observed import Observed

MOST_COLUMNS = 40
THRESHOLD = 4.5
"""Standard errors. It is high because many columns may be looked at."""


def thin_strata(observed: Observed) -> list[str]:
    """Warn when a typical stratum holds hardly anyone."""
    sizes = observed.phase_one.sum(axis=0)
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


def lone_measurements(observed: Observed) -> list[str]:
    """Warn of a cell in which one subject stands for others, so that its variance cannot be estimated."""
    everyone = observed.phase_one.ravel()
    lone = np.flatnonzero((observed.measured.ravel() == 1) & (everyone > 1))
    if not len(lone):
        return []
    cells = "; ".join(f"{observed.layout.cell_names[cell]} (1 of {everyone[cell]:,.0f})" for cell in lone[:4])
    more = f", and in {len(lone) - 4:,} more cells" if len(lone) > 4 else ""
    return [
        f"Only one subject was measured among {cells}{more}. One value shows no variation, so the weighted "
        "methods' standard errors are too small. Measure more there, or report a likelihood method."
    ]


def omitted_sampling_variables(
    others: pd.DataFrame, cell: Array, measured: Array, weight: Array
) -> list[str]:
    """Warn of columns known for everyone that predict who was measured within cells."""
    return [
        f"Within cells, the measured differ from the unmeasured in {listed(names)}. If the sampling used "
        f"such a variable, {way_out} it to the strata, or the estimates may be biased."
        for way_out, names in _suspects(others, cell, measured, weight).items()
    ]


def unmodelled_sampling_variables(
    others: pd.DataFrame, outcome_class: Array, measured: Array, weight: Array
) -> list[str]:
    """The same where weights allow for the sampling, but a likelihood knows only the named variables."""
    names = [name for names in _suspects(others, outcome_class, measured, weight).values() for name in names]
    if not names:
        return []
    return [
        f"The sampling seems to have used {listed(names)}. The weights allow for that, but sieve likelihood "
        "and imputation are biased unless such a variable is in the model or named as an auxiliary."
    ]


def _suspects(others: pd.DataFrame, cell: Array, measured: Array, weight: Array) -> dict[str, list[str]]:
    """By Mantel's test, and grouped by what it would take to make them strata."""
    size = np.bincount(cell, weight)
    share = ratio(np.bincount(cell, weight * measured), size)[cell]

    def predicts(values: Array) -> bool:
        centred = values - ratio(np.bincount(cell, weight * values), size)[cell]
        variance = (weight * share * (1 - share)) @ centred**2
        varies = variance > 1e-12 * (weight @ values**2)
        return bool(varies and abs((weight * measured) @ centred) > THRESHOLD * np.sqrt(variance))

    suspects: dict[str, list[str]] = {}
    for name, column in others.iloc[:, :MOST_COLUMNS].items():
        if column.isna().any() or is_named_like_an_id(name) or is_named_like_a_selection(name):
            continue
        codes, levels = pd.factorize(column)
        if len(levels) <= 10:
            features = [(codes == level).astype(float) for level in range(len(levels))]
            if any(_marks_the_unselected(feature > 0, cell, measured, weight) for feature in features):
                continue
            crossed = pd.factorize(cell * len(levels) + codes)[0]
            leaves_a_gap = (np.bincount(crossed, measured * (share > 0)) == 0)[crossed][share > 0].any()
            way_out = (
                "merge its levels until each has some measured in every cell, and add"
                if leaves_a_gap
                else "add"
            )
        elif is_number(column) and not (len(levels) == len(column) and (column % 1 == 0).all()):
            features, way_out = [column.to_numpy(float)], "cut it where the sampling changed, and add"
        else:
            continue
        with np.errstate(all="ignore"):
            if any(predicts(feature) for feature in features):
                suspects.setdefault(way_out, []).append(f"'{name}'")
    return suspects


def _marks_the_unselected(at_level: Array, cell: Array, measured: Array, weight: Array) -> bool:
    """Whether a level only records who was not drawn, as being outside the subcohort does.

    Most subjects at the other levels were measured, and in some cell hardly any at this one.
    """
    if (weight * measured)[~at_level].sum() < 0.6 * weight[~at_level].sum():
        return False
    there, seen = (np.bincount(cell, weight * at_level * chosen) for chosen in (1, measured))
    return bool(((there >= 10) & (seen <= 0.01 * there)).any())
