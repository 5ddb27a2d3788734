"""A table as text, before its values have types; and finding its header."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from engine import limits
from engine.errors import InputError
from engine.numerics.arrays import Array

HEAD_ROWS = 60
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?")


class Column(NamedTuple):
    """A column's distinct texts, and which of them each row has."""

    texts: list[str]
    codes: Array

    @classmethod
    def of(cls, values: pa.Array | pa.ChunkedArray) -> "Column":
        """From an Arrow column of strings."""
        whole = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
        encoded = whole.dictionary_encode()
        codes = encoded.indices.to_numpy(zero_copy_only=False)
        return cls(encoded.dictionary.to_pylist(), codes.astype(np.min_scalar_type(len(encoded.dictionary))))


class Grid(NamedTuple):
    """The rows below the header. `first_row` is the number that the file gives the first of them."""

    names: list[str]
    columns: list[Column]
    first_row: int
    separator: str = ""


def require_size(rows: float, columns: float) -> None:
    """Refuse a table past the limits, before it is read."""
    limits.require(rows - HEAD_ROWS, limits.ROWS, "rows", "Give counts in place of subjects.")
    limits.require(columns, limits.COLUMNS, "columns")
    limits.require(
        rows * columns, limits.TABLE_CELLS, "cells in the table", "Leave out the columns that are not needed."
    )


def find_header(head: Sequence[Sequence[str]]) -> int:
    """Which of the first rows names the columns: the fullest row of words, which a title is not."""
    filled = {
        i: cells for i, row in enumerate(head) if (cells := [cell.strip() for cell in row if cell.strip()])
    }
    if not filled:
        raise InputError("The file is empty.")
    sizes = {i: len(cells) for i, cells in filled.items()}
    numbers = {i: sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) for i, cells in filled.items()}
    fullest, wordy = max(sizes.values()), [i for i in filled if not numbers[i]]
    index = max(wordy, key=sizes.__getitem__, default=-1)
    if index < 0 or 2 * sizes[index] <= fullest:  # some of the names are numbers
        index = next(i for i in filled if sizes[i] >= max(fullest - 1, min(fullest, 2)))
    # Where the data are words too, the header may be a cell short of them: an unnamed column, or one bad row.
    near = [i for i in filled if i < index and sizes[i] >= max(sizes[index] - 1, 2)]
    below = [i for i in filled if i > index]
    if near and not numbers[near[0]] and (len(near) > 2 or not any(numbers[i] for i in below)):
        index = near[0]
    elif (
        len(below) > 2
        and below[0] > index + 1
        and below[0] in wordy
        and sizes[below[0]] == sizes[index]
        and all(numbers[i] for i in below[1:])
    ):
        index = below[0]  # a title, set off by a blank row, that has as many parts as there are columns
    if numbers[index] == sizes[index]:
        raise InputError(
            f"Row {index + 1} holds numbers, and no row above it names the columns. Add a header row."
        )
    return index
