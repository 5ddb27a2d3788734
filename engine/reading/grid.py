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
    """Which of the first rows names the columns: the first that is as full as any, which a title is not."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in head]
    fullest = max(map(len, filled), default=0)
    if not fullest:
        raise InputError("The file is empty.")
    numbers = [sum(bool(_NUMBER.fullmatch(cell)) for cell in row) for row in filled]
    index = next(i for i, row in enumerate(filled) if len(row) == fullest)
    above = [i for i in range(index) if filled[i]]
    if (
        above
        and not numbers[above[-1]]
        and (numbers[index] or len(filled[above[-1]]) > 1)
        and len(filled[above[-1]]) >= fullest - 2
    ):
        # A header with an unnamed column, unless the full row is itself a row of names above numbers.
        names_follow = not numbers[index] and any(numbers[index + 1 :])
        index = index if names_follow else above[-1]
    following = [i for i in range(index + 1, len(head)) if filled[i]]
    if (
        len(following) > 2
        and len(filled[following[0]]) == fullest
        and not numbers[following[0]]
        and all(numbers[i] for i in following[1:])
    ):
        index = following[0]  # the title happened to have as many parts as there are columns
    if numbers[index] == len(filled[index]):
        raise InputError(
            f"Row {index + 1} holds numbers, and no row above it names the columns. Add a header row."
        )
    return index
