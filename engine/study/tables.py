"""Checks on the user's tables, and the joining of phase-one totals with measured rows."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from engine import limits
from engine.errors import InputError, unknown
from engine.numerics.arrays import Array
from engine.study.expressions import is_number
from engine.study.labels import Labels, plain
from engine.study.layout import number_rows
from engine.study.outcome import numbers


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
    elif not isinstance(column.dtype, pd.CategoricalDtype):
        readable = pd.to_numeric(pd.Series(column.unique()), errors="coerce").notna()
        if readable.sum() > 12 and 0.8 < readable.mean() < 1:
            numbers(column, "variable")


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


def add_unmeasured(
    rows: pd.DataFrame, weight: Array, totals: pd.DataFrame, total: Array, keys: list[str], inclusive: bool
) -> tuple[pd.DataFrame, Array]:
    """Append to the phase-two rows what is left of the phase-one totals. `keys` starts with the outcome."""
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
            f"one has only {everyone[worst]:,.0f}. Correct the counts, or say that the totals exclude the measured."
        )
    return pd.concat([rows, both.iloc[first[rest > 0]]]), np.concatenate([weight, rest[rest > 0]])
