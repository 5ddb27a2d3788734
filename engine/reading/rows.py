"""Telling a table's data from its blank rows, totals, footnotes and repeated headers."""

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from engine.errors import listed
from engine.numerics.arrays import Array
from engine.reading import values
from engine.reading.grid import Column
from engine.reading.options import ReadOptions

TOTAL_WORDS = {"total", "totals", "grand total", "subtotal", "sum", "all", "overall"}


def data_rows(
    names: list[str], columns: list[Column], texts: list[values.Texts], first_row: int, notes: list[str]
) -> tuple[Array, Array]:
    """Which rows are data, and which are totals. The rest are blank, footnotes or repeats of the header."""

    def rows_with(index: int, words: set[str]) -> Array:
        hit = compute.is_in(
            compute.utf8_lower(compute.utf8_rtrim(texts[index].values, ":")), pa.array(list(words))
        )
        return hit.to_numpy(zero_copy_only=False)[columns[index].codes]

    filled = np.zeros(len(columns[0].codes), dtype=np.int32)
    for column, found in zip(columns, texts, strict=True):
        filled += ~found.missing[column.codes]
    kept, totals = filled > 0, np.zeros(len(filled), dtype=bool)
    wordy = [index for index, found in enumerate(texts) if not found.marks]
    if len(wordy) == len(names) > 1:
        repeats = np.all([rows_with(index, {name.lower()}) for index, name in enumerate(names[:20])], axis=0)
        kept &= ~repeats
        if repeats.any():
            notes.append(f"The header is repeated in row {first_row + repeats.argmax()}, which was left out.")
    if 0 in wordy and len(names) > 1 and (filled > 1).any():
        # Below the table, a lone text in the first column that no row of the table has is a footnote.
        end = np.flatnonzero(filled > 1)[-1] + 1
        footnotes = (
            kept[end:]
            & ~texts[0].missing[columns[0].codes[end:]]
            & ~np.isin(columns[0].codes[end:], columns[0].codes[:end])
        )
        kept[end:] &= ~footnotes
        if footnotes.any():
            notes.append(
                f"The text below the table, from row {first_row + end + footnotes.argmax()}, was not read."
            )
    last = np.arange(len(kept)) == (np.flatnonzero(kept)[-1] if kept.any() else -1)
    for index in wordy[:20]:
        hit = rows_with(index, TOTAL_WORDS) & kept
        # "All" or "Total" can be a level. It marks totals when it alone keeps a column from being numbers, or
        # ends the table.
        others = (
            [columns[index].texts[code] for code in np.unique(columns[index].codes[kept & ~hit])]
            if hit.any()
            else []
        )
        if others and values.examine(others, ReadOptions()).marks:
            totals |= hit
        elif hit.sum() == 1:
            totals |= rows_with(index, TOTAL_WORDS - {"all", "overall"}) & last
    return kept & ~totals, totals


def total_note(frame: pd.DataFrame, printed: dict[str, list[str]], rows: Array) -> str:
    """Say that rows of totals were left out, and whether the last of them adds up."""
    note = f"Row {listed(rows)} holds totals and was left out"
    stated = {name: "".join(filter(str.isdecimal, texts[-1])) for name, texts in printed.items()}
    wrong = [
        name
        for name, text in stated.items()
        if text and frame[name].dtype == np.int64 and int(text[:30]) != frame[name].sum()
    ]
    return (
        f"{note}, but '{wrong[0]}' adds up to {frame[wrong[0]].sum():,}, not to its {printed[wrong[0]][-1]}."
        if wrong
        else f"{note}."
    )
