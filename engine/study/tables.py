"""Checks on the user's tables, and the joining of phase-one totals with measured rows."""

import re

import numpy as np
import pandas as pd

from engine import limits
from engine.errors import InputError
from engine.numerics.arrays import Array
from engine.study.expressions import is_number
from engine.study.labels import Labels, plain
from engine.study.layout import number_rows
from engine.study.outcome import numbers

_NEVER_A_LEVEL = re.compile(r"#.*|[\W_]*|\(\d*[.,]\d+\)|\d*[.,]\d+-")
"""A spreadsheet's error, bare punctuation, or a negative number as accountants write it."""


def require_known(frame: pd.DataFrame, name: str, role: str) -> None:
    """Refuse a blank in a column that must be known for everyone."""
    blank = frame[name].isna().to_numpy()
    if blank.any():
        others = f" and {blank.sum() - 1:,} more" if blank.sum() > 1 else ""
        raise InputError(
            f"The {role} '{name}' is blank in row {frame.index[blank.argmax()]}{others}. "
            "It must be known for everyone: fill it in, or remove those rows."
        )


def require_finite(frame: pd.DataFrame, name: str) -> None:
    """Refuse an infinite value, and a stray word in what is otherwise a column of measurements."""
    column = frame[name].dropna()
    if is_number(column):
        numbers(column, "variable")
        return
    numeric, words = split_levels(column)
    if len(numeric) <= max(12, 4 * len(words)):
        words = [word for word in words if _NEVER_A_LEVEL.fullmatch(word)]
    if len(numeric) > 1 and words:
        raise InputError(
            f"In row {column.index[np.argmax(column.astype(str) == words[0])]}, '{name}' is '{words[0]}', "
            "among numbers. Correct it or, if it means that the value is missing, name it as a missing "
            "code."
        )


def split_levels(column: pd.Series) -> tuple[list[str], list[str]]:
    """A text column's values that look like numbers, and its others."""
    levels = pd.Series(column.dropna().unique()).astype(str)
    numeric = levels.str.fullmatch(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
    return list(levels[numeric]), list(levels[~numeric])


def frequencies(frame: pd.DataFrame, count: str | None) -> Array:
    """How many subjects each row stands for."""
    if count is None or count not in frame.columns:
        return np.ones(len(frame))
    values = numbers(frame[count], "count")
    wrong = (values < 0) | (values != np.round(values))
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"In row {frame.index[row]}, the count '{count}' is {plain(values[row])}. "
            "A count must be a whole number and not negative."
        )
    limits.require(values.sum(), limits.SUBJECTS, "subjects")
    return values


def refuse_unnamed_totals(phase_one: pd.DataFrame, keys: list[str]) -> None:
    """Refuse to take a table with one row a cell for a list of subjects."""
    others = [name for name in phase_one.columns if name not in keys and is_number(phase_one[name])]
    if others and not phase_one.duplicated(keys).any():
        raise InputError(
            f"The phase-one table has one row for each cell, so it seems to hold totals. Name their column, "
            f"such as '{others[-1]}', as the count."
        )


def add_unmeasured(
    rows: pd.DataFrame, weight: Array, totals: pd.DataFrame, total: Array, keys: list[str], inclusive: bool
) -> tuple[pd.DataFrame, Array]:
    """Append to the phase-two rows what is left of the phase-one totals. `keys` starts with the outcome."""
    totals = totals.assign(**{name: _spelled_like(totals[name], rows[name]) for name in keys})
    for name in keys:
        if is_number(rows[name]) != is_number(totals[name]):
            raise InputError(f"'{name}' holds numbers in one table and text in the other. Code both alike.")
    both = pd.concat([rows[keys], totals[keys]], ignore_index=True)
    stratum = number_rows(both, keys[1:])[0]
    absent = ~np.isin(stratum[: len(rows)], stratum[len(rows) :])
    if absent.any():
        place = Labels().rows(both[keys[1:]].iloc[[absent.argmax()]])[0]
        raise InputError(
            f"The stratum {place} is in row {rows.index[absent.argmax()]} of the measured rows "
            "but is missing from phase one. Add its totals."
        )
    cell, first = number_rows(both, keys)
    seen = np.bincount(cell[: len(rows)], weight, minlength=len(first))
    everyone = np.bincount(cell[len(rows) :], total, minlength=len(first))
    rest = everyone - seen * inclusive
    if (rest < 0).any():
        worst = int(rest.argmin())
        raise InputError(
            f"{seen[worst]:,.0f} were measured with {Labels().rows(both.iloc[[first[worst]]])[0]}, but phase "
            f"one has only {everyone[worst]:,.0f}. Correct the counts, or say that the totals exclude the "
            "measured."
        )
    return pd.concat([rows, both.iloc[first[rest > 0]]]), np.concatenate([weight, rest[rest > 0]])


def _spelled_like(column: pd.Series, model: pd.Series) -> pd.Series:
    """A text column in another table's letter case."""
    if is_number(column) or is_number(model):
        return column
    known = set(model.unique())
    spelling = {str(level).casefold(): level for level in known}
    changes = {
        level: spelling.get(str(level).casefold(), level) for level in column.unique() if level not in known
    }
    return column.astype(object).replace(changes) if set(changes) != set(changes.values()) else column
