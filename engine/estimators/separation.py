"""Naming what makes a coefficient infinite."""

import itertools

import numpy as np
import pandas as pd

from engine.errors import listed
from engine.numerics.arrays import Array
from engine.study.layout import Layout, number_rows
from engine.study.matched import at_risk
from engine.study.observed import Observed

FEW_LEVELS = 30


def separating(observed: Observed) -> str:
    """The terms behind a separation and, where a count of zero causes it, the levels."""
    layout, measured = observed.layout, observed.by_pattern
    if layout.model.family.scales or len(measured) != 2:
        return "the terms predict the measured outcomes perfectly"
    terms = listed((layout.term_labels[i] for i in _runaway_terms(observed)), 4)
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
        for outcome, level in itertools.product((1, 0), range(len(first))):
            if sizes[outcome, level] == 0 < sizes[1 - outcome, level]:
                columns = [name for name in (*layout.pattern_table, *table) if name in names]
                words = layout.model.labels.rows(table[list(dict.fromkeys(columns))].iloc[[first[level]]])[0]
                return f"no measured {('non-cases', 'cases')[outcome]} have {words}"
    return None


def _runaway_terms(observed: Observed) -> list[int]:
    """A sparse direction in which the likelihood never falls (Konis 2007), by linear programming."""
    from scipy.optimize import linprog

    design = observed.layout.design
    signed = _contrasts(observed)[:20_000] / np.abs(design).max(axis=0).clip(1e-300)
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


def _contrasts(observed: Observed) -> Array:
    """Rows whose product with such a direction cannot be negative."""
    design, (non_cases, cases) = observed.layout.design, observed.by_pattern > 0
    model, subjects = observed.layout.model, observed.subjects
    if subjects is not None and (sets := subjects.sets) is not None:
        members = subjects.design(sets.row)
        return members[sets.is_case][np.searchsorted(sets.number[sets.is_case], sets.number)] - members
    if subjects is not None and model.formula.time is not None:
        response, members = subjects.response(subjects.sampling.rows), subjects.design(subjects.sampling.rows)
        events = np.flatnonzero(response.value)
        generator = np.random.default_rng(0)
        case, other = generator.choice(events, 40_000), generator.integers(len(members), size=40_000)
        assert response.time is not None
        return (members[case] - members[other])[at_risk(response, other, response.time[case])]
    if model.family.has_cases:
        return np.vstack([-design[non_cases], design[cases]])
    return np.vstack([-design, design[cases]])
