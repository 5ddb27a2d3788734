"""A first guess at each column's role, for the user to correct."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from engine.errors import InputError
from engine.reading.recipe import Recipe
from engine.reading.reshape import join_on_id
from engine.study.expressions import is_number
from engine.study.formula import quote
from engine.study.labels import plain
from engine.study.outcome import usual_case
from engine.study.tables import split_levels

WORDS = {
    "count": r"n|count|counts|freq|frequency|number",
    "cases": r"cases?|deaths?|events?|diseased",
    "controls": r"controls?|non.?cases?|survivors?|healthy",
    "totals": r"n|totals?|population|at.risk",
    "selected": r"phase|phase.?(2|two|ii)|selected|sampled|in.?(sub)?sample|subcohort",
    "id": r"id|.*[ _.]id|id[ _.].*|subject|patient|column 1",
    "outcome": r"y|d|outcome|case|status|event|disease|relapse|death|dead|response",
    "treatment": r"arm|treat.*|trt|tx|hrt.*|random.*",
    "bookkeeping": r"cell|to_measure|probability|weight",
}
FEW_LEVELS = 12
MOST_COLUMNS = 300


def guess_recipe(frame: pd.DataFrame, second: pd.DataFrame | None = None) -> Recipe:
    """A recipe that is likely to give a result. It never assumes randomization."""
    roles: dict[str, Any] = {}
    keys = None
    if second is not None:
        shared = [name for name in frame.columns if name in second.columns]
        ids = [
            name
            for name in shared
            if frame[name].is_unique and second[name].is_unique and not _named([name], "count")
        ]
        if key := _named(ids, "id") or next((name for name in ids if len(shared) == 1), None):
            roles["join_on"], frame = key, join_on_id(frame, second, key, [])
        else:
            keys = shared
    names = list(frame.columns[:MOST_COLUMNS])
    whole = [name for name in names if is_number(frame[name]) and frame[name].notna().all()]
    tallies = [name for name in whole if frame[name].max() > 2]
    cases, controls, totals = (_named(tallies, role) for role in ("cases", "controls", "totals"))
    if cases and (controls or totals):
        roles |= {"cases": cases, "controls": controls, "totals": None if controls else totals}
    else:
        in_totals = list(second.columns) if second is not None and keys is not None else []
        roles["count"], cases, controls, totals = _named(whole + in_totals, "count"), None, None, None
    roles["selected"] = _named([name for name in names if frame[name].nunique() <= 2], "selected")
    drawn = roles["selected"] and "to_measure" in names
    aside = {
        *roles.values(),
        controls,
        totals,
        *(name for name in names if _named([name], "id") or (drawn and _named([name], "bookkeeping"))),
    }
    names = [name for name in names if name not in aside and frame[name].nunique() > 1]
    known = [name for name in names if frame[name].notna().all() and (keys is None or name in keys)]
    outcome = cases or guess_outcome(frame, known)
    if not cases and frame[outcome].nunique() > 2:
        roles["family"] = "gaussian"
    elif not cases and usual_case(frame[outcome]) is None:
        roles["case"] = plain(frame[outcome].value_counts().index[-1])
    usable = [name for name in names if name != outcome and _could_be_a_term(frame[name])]
    strata, terms = _model(frame, usable, known, bool(roles.get("count") or cases or keys))
    return Recipe(formula=f"{quote(outcome)} ~ {' + '.join(terms) or 1}", strata=tuple(strata), **roles)


def _named(names: Sequence[str], role: str) -> str | None:
    return next((name for name in names if re.fullmatch(WORDS[role], name, re.IGNORECASE)), None)


def _could_be_a_term(column: pd.Series) -> bool:
    """Numbers with a few stray words count, so that the study points at the words and nothing is dropped."""
    return is_number(column) or column.nunique() <= 50 or len(split_levels(column)[1]) <= FEW_LEVELS


def guess_outcome(frame: pd.DataFrame, known: list[str]) -> str:
    """The likeliest outcome among the columns that are `known` for everyone."""
    possible = [name for name in known if frame[name].nunique() == 2 or is_number(frame[name])]
    if not possible:
        raise InputError(
            "No column can be the outcome: it must be known for everyone, with two values or numbers."
        )
    binary = [name for name in possible if frame[name].nunique() == 2 and not _named([name], "treatment")]
    return _named(possible, "outcome") or (binary or possible)[0]


def _model(
    frame: pd.DataFrame, usable: list[str], known: list[str], is_counts: bool
) -> tuple[list[str], list[str]]:
    """The strata, and the formula's terms."""
    expensive = [name for name in usable if name not in known]
    # A few blanks are ordinary missing data; the phase-two variables are those with the most.
    blanks = {name: frame[name].isna().mean() for name in expensive}
    expensive = [name for name in expensive if blanks[name] >= 0.5 * max(blanks.values())] or usable[-1:]
    expensive = expensive if len(expensive) <= 4 else expensive[:1]
    discrete = [
        name
        for name in usable
        if name in known and name not in expensive and frame[name].nunique() <= FEW_LEVELS
    ]
    # A table of counts was tabulated by its strata; among subjects' many columns only one is a safe guess.
    strata = discrete if is_counts or len(discrete) <= 2 else [_named(discrete, "treatment") or discrete[0]]

    def term(name: str) -> str:
        coded = (
            is_number(frame[name])
            and 2 < frame[name].nunique() <= 6
            and (frame[name].dropna() % 1 == 0).all()
        )
        return f"C({quote(name)})" if coded else quote(name)

    return strata, [term(name) for name in (*strata, *expensive)]
