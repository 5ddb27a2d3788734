"""A first guess at each column's role, from its name and from who was measured, for the user to correct."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from engine.errors import InputError
from engine.numerics.arrays import Array
from engine.reading import evidence
from engine.reading.drawn import DrawnDesign, is_bookkeeping, recognise
from engine.reading.evidence import FEW_LEVELS
from engine.reading.join import join_on_id
from engine.reading.recipe import Recipe
from engine.study.columns import is_named_like_a_selection, is_named_like_an_id, is_number
from engine.study.formula import quote
from engine.study.labels import plain
from engine.study.outcome import usual_case
from engine.study.quantities import split_levels

WORDS = {
    "count": r"n|count|counts|freq|frequency|number",
    "cases": r"cases?|deaths?|events?|diseased",
    "controls": r"controls?|non.?cases?|survivors?|healthy",
    "totals": r"n|totals?|population|at.risk",
    "outcome": r"y|d|outcome|case|status|event|disease|rel|relapse|death|dead|died|response",
    "treatment": r"arm|treat.*|trt|tx|hrt.*|random.*",
    "time": r"(.*[ _.])?(time|days|fu|follow.?up|entry|exit|tte|pyears)([ _.].*)?|edrel|futime|survtime",
}
MOST_COLUMNS = 300
MOST_ROWS = 200_000
FEW_COVARIATES = 5


def guess_recipe(frame: pd.DataFrame, second: pd.DataFrame | None = None) -> Recipe:
    """A recipe that is likely to give a result. It never assumes randomization."""
    key = None if second is None else _join_key(frame, second)
    totals = second if key is None else None
    if second is not None and key is not None:
        frame = join_on_id(frame, second, key, [])
    design, layout = recognise(frame), _layout(frame, totals)
    frame = frame.iloc[:: len(frame) // MOST_ROWS + 1, :MOST_COLUMNS]
    aside = {key, *layout.values()}
    names = [
        name
        for name in frame.columns
        if not (
            name in aside or name == "column 1" or is_named_like_an_id(name) or is_bookkeeping(name, design)
        )
        and frame[name].nunique() > 1
    ]
    flags = [name for name in names if frame[name].nunique() == 2 and is_named_like_a_selection(name)]
    usable = [name for name in names if name not in flags and _could_be_a_term(frame[name])]
    known = [name for name in usable if frame[name].notna().all() and (totals is None or name in totals)]
    if any(layout.values()) or totals is not None:
        return _for_counts(frame, usable, known, layout).changed(join_on=key)
    return _for_subjects(frame, usable, known, flags, design).changed(join_on=key)


def guess_outcome(frame: pd.DataFrame, known: list[str], measured: Array | None = None) -> str:
    """The likeliest outcome among the columns that are `known` for everyone."""
    possible = [name for name in known if frame[name].nunique() == 2 or is_number(frame[name])]
    if not possible:
        raise InputError(
            "No column can be the outcome: it must be known for everyone, with two values or numbers."
        )
    if named := _named(possible, "outcome"):
        return named
    possible = [
        name for name in possible if not (_named([name], "treatment") or _named([name], "time"))
    ] or possible
    binary = [name for name in possible if frame[name].nunique() == 2]
    if measured is not None:
        nobody = np.zeros(len(frame), dtype=np.intp)
        gains = {name: evidence.gain(measured, nobody, evidence.groups_of(frame[name])) for name in possible}
        telling = [name for name in possible if gains[name]]
        if telling:
            return max([name for name in telling if name in binary] or telling, key=gains.__getitem__)
    return (binary or possible)[0]


def _named(names: Sequence[str], role: str) -> str | None:
    return next((name for name in names if re.fullmatch(WORDS[role], name, re.IGNORECASE)), None)


def _join_key(frame: pd.DataFrame, second: pd.DataFrame) -> str | None:
    shared = [name for name in frame.columns if name in second.columns]
    ids = [n for n in shared if frame[n].is_unique and second[n].is_unique and not _named([n], "count")]
    return next((name for name in ids if is_named_like_an_id(name) or len(shared) == 1), None)


def _layout(frame: pd.DataFrame, totals: pd.DataFrame | None) -> dict[str, str | None]:
    """The columns of a cross-table, or of counts."""
    whole = [
        name for name in frame.columns[:MOST_COLUMNS] if is_number(frame[name]) and frame[name].notna().all()
    ]
    tallies = [name for name in whole if frame[name].max() > 2]
    cases, controls, total = (_named(tallies, role) for role in ("cases", "controls", "totals"))
    if cases and (controls or total):
        return {"cases": cases, "controls": controls, "totals": None if controls else total}
    return {"count": _named([*whole, *(() if totals is None else totals.columns)], "count")}


def _could_be_a_term(column: pd.Series) -> bool:
    """Numbers with a few stray words count, so that the study points at the words and nothing is dropped."""
    return is_number(column) or column.nunique() <= 50 or len(split_levels(column)[1]) <= FEW_LEVELS


def _for_counts(frame: pd.DataFrame, usable: list[str], known: list[str], layout: dict[str, Any]) -> Recipe:
    """A table of counts was tabulated by its strata."""
    outcome = layout.get("cases") or guess_outcome(frame, known)
    usable = [name for name in usable if name != outcome]
    expensive = _expensive(frame, usable, known) or usable[-1:]
    strata = [n for n in usable if n in known and n not in expensive and frame[n].nunique() <= FEW_LEVELS]
    kind = {} if layout.get("cases") else _kind(frame[outcome])
    return Recipe(formula=_formula(frame, outcome, [*strata, *expensive]), strata=strata, **layout, **kind)


def _for_subjects(
    frame: pd.DataFrame, usable: list[str], known: list[str], flags: list[str], design: DrawnDesign | None
) -> Recipe:
    expensive = _expensive(frame, usable, known)
    measured = frame[expensive].notna().all(axis=1).to_numpy()
    proxies = [
        n for n in known if any(evidence.agreement(frame[n], frame[x]) > evidence.PROXY for x in expensive)
    ]
    outcome = None if design is None else design.outcome
    if outcome is None:
        draws = [n for n in known if expensive and evidence.is_random_draw(n, frame[known[:30]], measured)]
        likely = [name for name in known if _named([name], "outcome") or name not in (*proxies, *draws)]
        outcome = guess_outcome(frame, likely or known, measured)
        known = [name for name in known if name not in draws]
    known = [name for name in known if name != outcome and not _named([name], "time")]
    roles = _kind(frame[outcome])
    if design is not None:
        roles |= {"selected": design.columns["selected"], **({"case": design.case} if design.case else {})}
        recipe = Recipe(formula=_formula(frame, outcome, []), **roles).with_design(design)
        return recipe.changed(formula=_formula(frame, outcome, [*(design.strata or ()), *expensive]))
    classes = evidence.groups_of(frame[outcome])
    if "family" in roles:
        roles["cuts"] = evidence.sampling_cuts(frame[outcome].to_numpy(float), measured)
        classes = np.searchsorted(roles["cuts"], frame[outcome])
    found = {*evidence.sampling_strata(frame[known], measured, classes), _named(known, "treatment")}
    strata = [name for name in known if name in found and frame[name].nunique() <= FEW_LEVELS]
    covariates = [name for name in known if name not in proxies]
    covariates = covariates if len(covariates) <= FEW_COVARIATES else [n for n in covariates if n in strata]
    formula = _formula(frame, outcome, [*covariates, *expensive])
    return Recipe(formula=formula, strata=strata, selected=_marker(frame, flags, measured), **roles)


def _expensive(frame: pd.DataFrame, usable: list[str], known: list[str]) -> list[str]:
    """A few blanks are ordinary missing data; the phase-two variables are those with the most."""
    blanks = {name: frame[name].isna().mean() for name in usable if name not in known}
    found = [name for name in blanks if blanks[name] >= 0.5 * max(blanks.values())]
    return found if len(found) <= 4 else found[:1]


def _marker(frame: pd.DataFrame, flags: list[str], measured: Array) -> str | None:
    """A column that marks all of phase two. A subcohort's flag would leave out the other cases."""
    return next((name for name in flags if frame[name][measured].nunique() == 1), None)


def _kind(outcome: pd.Series) -> dict[str, Any]:
    if outcome.nunique() > 2:
        return {"family": "gaussian"}
    return {"case": plain(outcome.value_counts().index[-1])} if usual_case(outcome) is None else {}


def _formula(frame: pd.DataFrame, outcome: str, names: list[str]) -> str:
    def term(name: str) -> str:
        column = frame[name].dropna()
        is_coded = is_number(column) and 2 < column.nunique() <= 6 and (column % 1 == 0).all()
        return f"C({quote(name)})" if is_coded else quote(name)

    return f"{quote(outcome)} ~ {' + '.join(map(term, names)) or 1}"
