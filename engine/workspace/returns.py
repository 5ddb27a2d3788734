"""Checking a laboratory's results against the list, and putting them in it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from engine.errors import InputError, listed
from engine.numerics.arrays import Array
from engine.reading.written import as_text
from engine.study.columns import is_number
from engine.study.labels import plain
from engine.study.misreading import NO_VALUE
from engine.study.model import match_columns, require_columns
from engine.study.tables import require_known
from engine.workspace.record import Fieldwork
from engine.workspace.stored import StoredTable

BINARY = {
    **dict.fromkeys(("0", "no", "n", "false", "negative", "neg", "absent"), 0.0),
    **dict.fromkeys(("1", "yes", "y", "true", "positive", "pos", "present"), 1.0),
}


def merged(
    data: StoredTable, results: pd.DataFrame, fieldwork: Fieldwork, drawn: Array, ours: Sequence[str]
) -> StoredTable:
    """The data with the results. Any problem refuses them all, and lists the IDs concerned."""
    frame, key, names = data.frame, fieldwork.id, list(fieldwork.expensive)
    results = match_columns(results, [key, *names])
    require_columns(results, [key, *names], "the results")
    require_known(results, key, "ID")
    ids, values = as_text(results[key]), results[names].apply(_without_failures).apply(_yes_as_one)
    row = _rows(as_text(frame[key]), ids)
    known, has_value = row >= 0, values.notna().any(axis=1).to_numpy()
    shared = [name for name in results if name in frame and name not in (key, *names, *ours)]
    changed = {name: _differs(frame[name].iloc[row], results[name]) & known for name in shared}
    earlier = [
        _differs(frame[name].iloc[row], values[name]) & frame[name].iloc[row].notna().to_numpy()
        for name in names
    ]
    columns = listed(f"'{name}'" for name, differs in changed.items() if differs.any())
    problems = {
        "are not in the cohort": ~known,
        "appear more than once": pd.Series(ids).duplicated().to_numpy(),
        "have a result but were not selected": known & has_value & ~drawn[row],
        "are coded unlike the earlier results": np.any(
            [_is_unlike(frame[n], values[n]) for n in names], axis=0
        ),
        "already have another result": known & np.any(earlier, axis=0),
        f"have changed since the last wave, in {columns}": np.any([known & False, *changed.values()], axis=0),
    }
    found = [
        f"{wrong.sum():,} IDs {what}: {listed(ids[wrong], 10)}."
        for what, wrong in problems.items()
        if wrong.any()
    ]
    if found or not has_value.any():
        cause = " ".join(found) or f"The file has no value of {listed(names)}."
        raise InputError(f"{cause} Nothing was changed; correct the file and bring it again.")
    filled = {name: _put(frame[name], row, values[name]) for name in names}
    return data.replaced(frame.assign(**filled), names)


def _rows(known: Array, wanted: Array) -> Array:
    """IDs match as written or, where that is unambiguous, without the zeros that a spreadsheet drops."""
    row, bare = pd.Index(known).get_indexer(wanted), pd.Index(known, dtype="str").str.lstrip("0")
    if (row < 0).any() and bare.is_unique:
        return np.where(row < 0, bare.get_indexer(pd.Index(wanted, dtype="str").str.lstrip("0")), row)
    return row


def _without_failures(column: pd.Series) -> pd.Series:
    """Words such as "failed" as blanks, and what is left as numbers if it all is."""
    if is_number(column):
        return column
    kept = column.astype(object).mask(
        column.astype(object).map(lambda value: bool(NO_VALUE.fullmatch(str(value))))
    )
    numbers = pd.to_numeric(kept, errors="coerce")
    return numbers if numbers.count() == kept.count() else kept


def _yes_as_one(column: pd.Series) -> pd.Series:
    """So that waves agree with each other and the plan, however a laboratory spells a binary result."""
    if is_number(column):
        return column
    codes = column.astype(object).map(lambda value: BINARY.get(plain(value).casefold()))
    return codes.astype(float) if codes.count() == column.count() else column


def _is_unlike(old: pd.Series, new: pd.Series) -> Array:
    """Words among numbers, or numbers among words. A value below a detection limit is a number."""

    def is_quantity(column: pd.Series) -> pd.Series:
        return pd.to_numeric(column.astype(str).str.lstrip("<>≤≥= "), errors="coerce").notna()

    earlier = is_quantity(old.dropna())
    if earlier.empty or earlier.any() != earlier.all():
        return np.zeros(len(new), dtype=bool)
    return (new.notna() & (is_quantity(new) != earlier.all())).to_numpy()


def _differs(old: pd.Series, new: pd.Series) -> Array:
    """Where a new value is given and is not the old one."""
    if is_number(old) and is_number(new):
        return new.notna().to_numpy() & ~np.isclose(
            old.to_numpy(float), new.to_numpy(float), rtol=1e-6, atol=0
        )
    bare = [pd.Index(as_text(column), dtype="str").str.casefold().str.lstrip("0") for column in (old, new)]
    return new.notna().to_numpy() & (bare[0] != bare[1])


def _put(old: pd.Series, row: Array, new: pd.Series) -> pd.Series:
    given, are_numbers = new.notna().to_numpy(), is_number(old) and is_number(new)
    values, own = (c.to_numpy(float, copy=True) if are_numbers else as_text(c) for c in (old, new))
    values[row[given]] = own[given]
    return (
        pd.Series(values, old.index)
        if are_numbers
        else pd.Series(values, old.index).replace("", None).astype("category")
    )
