"""Naming what makes a coefficient infinite."""

import itertools

import numpy as np
import pandas as pd

from engine.errors import listed
from engine.numerics.arrays import Array
from engine.study.counts import Counts
from engine.study.layout import Layout, number_rows

FEW_LEVELS = 30


def separating(counts: Counts) -> str:
    """The terms behind a separation and, where a count of zero causes it, the levels."""
    layout, measured = counts.layout, counts.measured[0]
    if not layout.model.is_binary:
        return "the terms predict the measured outcomes perfectly"
    terms = listed((layout.term_labels[i] for i in _runaway_terms(layout.design, measured)), 4)
    cause = _empty_level(layout, measured) or "the measured cases and non-cases do not overlap"
    return f"{cause} (separation){f', which affects {terms}' if terms else ''}"


def _empty_level(layout: Layout, measured: Array) -> str | None:
    """The simplest level, or combination within a term, at which the measured all have one outcome."""
    formula = layout.model.formula
    values = {
        factor.name: factor.evaluate(layout.pattern_table)
        for factor in formula.factors
        if not factor.is_basis
    }
    table = pd.DataFrame(values)
    discrete = [
        factor.name
        for factor, levels in zip(formula.factors, layout.encoder.levels, strict=True)
        if factor.name in table and table[factor.name].nunique() <= (FEW_LEVELS if levels else 2)
    ]
    products = [[formula.factors[i].name for i in product] for product in formula.products if product]
    for names in sorted((names for names in products if set(names) <= set(discrete)), key=len):
        group, first = number_rows(table, names)
        sizes = np.array([np.bincount(group, row) for row in measured])
        for outcome, level in itertools.product(range(2), range(len(first))):
            if sizes[outcome, level] == 0 < sizes[1 - outcome, level]:
                columns = [name for name in (*layout.pattern_table, *table) if name in names]
                words = layout.model.labels.rows(table[list(dict.fromkeys(columns))].iloc[[first[level]]])[0]
                return f"no measured {layout.model.class_names[outcome].lower()} have {words}"
    return None


def _runaway_terms(design: Array, measured: Array) -> list[int]:
    """A sparse direction in which the likelihood never falls (Konis 2007), by linear programming."""
    from scipy.optimize import linprog

    scaled = design / np.abs(design).max(axis=0).clip(1e-300)
    signed = np.vstack([-scaled[measured[0] > 0], scaled[measured[1] > 0]])[:20_000]
    both = np.hstack([signed, -signed])
    found = linprog(
        np.ones(both.shape[1]),
        -both,
        np.zeros(len(both)),
        both.sum(axis=0)[None],
        [1.0],
        options={"time_limit": 2},
    )
    if not found.success:
        return []
    direction = np.abs(np.subtract(*found.x.reshape(2, -1)))
    terms = np.flatnonzero(direction > 1e-6 * direction.max())
    return [int(i) for i in terms if np.ptp(design[:, i]) > 0]
