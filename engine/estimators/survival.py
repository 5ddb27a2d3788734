"""Weighted survival curves, and a check of proportional hazards, with variances that follow the design."""

import numpy as np
import pandas as pd
from scipy import special

from engine.errors import InputError, NoEstimateError, unknown
from engine.estimators.cohort.weighted import Weighting
from engine.estimators.groups import groups_of
from engine.estimators.run import Z_95
from engine.families import Cox
from engine.families.cox import Baseline
from engine.numerics.arrays import Array
from engine.numerics.newton import Status

MOST_STEPS = 150


def curves(weighting: Weighting, by: str | None) -> pd.DataFrame:
    """Kaplan and Meier's (1958) estimate with weights. Its interval is found for log(−log S)."""
    subjects, family = weighting.subjects, Cox("breslow")
    _require_times(weighting)
    if by is not None and by not in subjects.columns:
        raise unknown("variable of the study named", by, subjects.columns)
    group, names = groups_of(subjects, by, subjects.sampling.rows, weighting.row_weights)
    response, no_terms = weighting.response._replace(baseline=group, offset=None), weighting.design[:, :0]
    solved = family.fit(no_terms, response, weighting.row_weights)
    baseline: Baseline = solved.baseline
    assert response.time is not None

    tables = []
    for number, name in enumerate(names):
        own = np.flatnonzero(baseline.times.group == number)
        survival = np.cumprod(1 - np.minimum(baseline.steps[own, 0], 1))
        shown = np.unique(np.linspace(0, len(own) - 1, min(len(own), MOST_STEPS)).round().astype(np.intp))
        counted = np.zeros((len(baseline.times), len(shown)))
        counted[own] = np.arange(len(own))[:, None] <= shown
        influence = family.hazard_influence(solved, no_terms, response, counted)
        spread = np.sqrt(weighting.variance(influence).diagonal()) / (baseline.steps[:, 0] @ counted)

        times = response.time[group == number]
        start = 0.0 if response.entry is None else response.entry[group == number].min()
        level = np.concatenate([[1.0], survival[shown]])
        factor = np.exp(Z_95 * np.concatenate([[0.0], spread]))
        steps = {
            "time": np.concatenate([[start], baseline.times.time[own][shown]]),
            "survival": level,
            "lower": level**factor,
            "upper": level ** (1 / factor),
        }
        table = pd.DataFrame({"group": name, **steps})
        tables += [table, table.tail(1).assign(time=times.max())]
    return pd.concat(tables, ignore_index=True)


def proportional_hazards(weighting: Weighting) -> pd.DataFrame:
    """Score tests that a variable's effect changes with the rank of time (Grambsch and Therneau 1994)."""
    family, solved = _require_times(weighting), weighting.solved
    if solved.status != Status.OK:
        raise NoEstimateError("The weighted fit has no estimate, so there is nothing to check.")
    baseline: Baseline = solved.baseline
    order = np.argsort(baseline.times.time, kind="stable")
    rank = np.empty(len(order))
    rank[order] = (np.cumsum(baseline.events[order]) - baseline.events[order] / 2) / baseline.events.sum()

    fitted = family.scores(solved, weighting.design, weighting.response)
    scores = family.scores(solved, weighting.design, weighting.response, rank - 0.5)
    unit = np.sqrt(solved.covariance.diagonal())
    fitted, scores = fitted * unit, scores * unit
    root = np.sqrt(weighting.row_weights)[:, None]
    scores -= fitted @ np.linalg.lstsq(fitted * root, scores * root)[0]  # what estimating β has used up
    total, variance = weighting.row_weights @ scores, weighting.variance(scores)

    encoder, terms = weighting.subjects.layout.encoder, np.arange(len(total))
    tests: dict[str, Array] = {
        name: terms[[name in encoder.uses(term) for term in terms.tolist()]]
        for name in encoder.formula.variables
    }
    if len(tests) > 1:
        tests["All terms"] = terms
    rows = [
        (name, total[own] @ np.linalg.lstsq(variance[np.ix_(own, own)], total[own])[0], len(own))
        for name, own in tests.items()
    ]
    table = pd.DataFrame(rows, columns=["test", "statistic", "df"])
    return table.assign(p=special.chdtrc(table["df"], table["statistic"]))


def _require_times(weighting: Weighting) -> Cox:
    if not isinstance(family := weighting.subjects.model.family, Cox):
        raise InputError("This needs a time to event. Write the formula's left side as Surv(time, event).")
    return family
