"""The verb `read_table`."""

import os
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from engine import limits
from engine.errors import InputError, listed
from engine.numerics.arrays import Array
from engine.reading import binary, values
from engine.reading.delimited import read_delimited
from engine.reading.grid import Column, Grid
from engine.reading.options import ReadOptions
from engine.reading.rows import data_rows, total_note
from engine.study.expressions import is_number
from engine.study.formula import natural_order


def read_table(
    source: str | os.PathLike[str] | bytes, name: str = "", *, catalog: bytes | None = None, **options: Any
) -> pd.DataFrame:
    """Read CSV or other delimited text, Excel, Stata, SPSS, SAS or Parquet, from a path or from bytes.

    The keyword arguments are the fields of `ReadOptions`, and `catalog` is the content of a SAS format
    catalog. The index holds each row's number in the file, and ``attrs["notes"]`` lists whatever was
    assumed or left out.
    """
    asked, notes = ReadOptions(**options), list[str]()
    content, name = (
        (source, name) if isinstance(source, bytes) else (read_bytes(source), name or os.fspath(source))
    )
    limits.require(
        len(content), limits.FILE_BYTES, "bytes in the file", "Give counts, or leave out unused columns."
    )
    kind = binary.kind_of(content, name)
    if kind in ("text", "Excel"):
        grid = (
            read_delimited(content, asked.encoding, notes)
            if kind == "text"
            else binary.read_workbook(content, asked.sheet, notes)
        )
        frame = _from_grid(grid, asked, notes)
    else:
        frame = (
            binary.read_parquet(content)
            if kind == "Parquet"
            else binary.read_statistical(content, kind, catalog, notes)
        )
        frame = _from_typed(frame, asked, notes)
    if frame.empty:
        raise InputError("The file has a header but no rows.")
    if asked.missing:
        notes.append(f"These codes were read as missing: {listed(asked.missing)}.")
    frame.attrs["notes"] = notes
    return frame


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's content, or an error that says why not."""
    try:
        limits.require(Path(path).stat().st_size, limits.FILE_BYTES, "bytes in the file")
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"The file '{path}' cannot be opened: {error.strerror}.") from None


def _from_grid(grid: Grid, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    texts = [values.examine(column.texts, options) for column in grid.columns]
    used = [i for i, found in enumerate(texts) if grid.names[i].strip() or not found.missing.all()]
    names, columns, texts = (
        _names([grid.names[i] for i in used]),
        [grid.columns[i] for i in used],
        [texts[i] for i in used],
    )
    kept, totals = data_rows(names, columns, texts, grid.first_row, notes)
    printed = {
        name: [column.texts[code] for code in column.codes[totals]]
        for name, column in zip(names, columns, strict=True)
    }
    if not kept.all():
        for index, column in enumerate(columns):
            present, codes = np.unique(column.codes[kept], return_inverse=True)
            columns[index] = Column(
                [column.texts[code] for code in present], codes.astype(column.codes.dtype)
            )
            texts[index] = values.examine(columns[index].texts, options)
    marks = {found.marks for found in texts if len(found.marks) == 1}
    data = {
        name: _typed(
            name,
            column,
            found,
            values.decimal_mark(name, found, marks, grid.separator, options, notes) if found.marks else "",
            options,
            notes,
        )
        for name, column, found in zip(names, columns, texts, strict=True)
    }
    frame = pd.DataFrame(data, index=grid.first_row + np.flatnonzero(kept), copy=False)
    if totals.any():
        notes.append(total_note(frame, printed, grid.first_row + np.flatnonzero(totals)))
    return frame


def _typed(
    name: str, column: Column, texts: values.Texts, mark: str, options: ReadOptions, notes: list[str]
) -> Any:
    if not mark:
        words = values.to_words(name, column, texts, options, notes)
        return (
            words.reorder_categories(sorted(words.categories, key=natural_order))
            if len(words.categories) < 10_000
            else words
        )
    return _whole_if_possible(values.to_numbers(texts, mark, options))[column.codes]


def _whole_if_possible(numbers: Array) -> Array:
    whole = (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
    return numbers.astype(np.int64) if whole else numbers


def _from_typed(source: pd.DataFrame, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    """Tidy a table whose columns came with types. Text is treated as in a text file."""
    data = {}
    for name, (original, column) in zip(
        _names([str(name) for name in source.columns]), source.items(), strict=True
    ):
        if is_number(column):
            numbers = column.to_numpy(float, na_value=np.nan)
            data[name] = _whole_if_possible(
                np.where(np.isin(numbers, values.numeric_codes(options)), np.nan, numbers)
            )
        elif isinstance(column.dtype, pd.CategoricalDtype) and original in source.attrs.get("own_order", ()):
            named = {code.casefold() for code in options.missing}
            words = column.cat.rename_categories(str)
            data[name] = words.cat.remove_categories(
                [word for word in words.cat.categories if word.casefold() in named]
            ).array
        else:
            codes, levels = pd.factorize(column)
            cells = Column([*map(str, levels), ""], np.where(codes < 0, len(levels), codes))
            found = values.examine(cells.texts, options)
            data[name] = _typed(
                name,
                cells,
                found,
                found.marks and values.decimal_mark(name, found, set(), "", options, notes),
                options,
                notes,
            )
    frame = pd.DataFrame(data, index=np.arange(1, len(source) + 1))
    frame.attrs["labels"] = source.attrs.get("labels", {})
    return frame


def _names(header: list[str]) -> list[str]:
    names = [
        " ".join(unicodedata.normalize("NFC", name).replace("`", "'").split()) or f"column {i + 1}"
        for i, name in enumerate(header)
    ]
    names = [name[1:] if name[:2] in ("'=", "'+", "'-", "'@") else name for name in names]
    if len(set(names)) < len(names):
        twice = pd.Index(names)[pd.Index(names).duplicated()][0]
        raise InputError(f"Two columns are named '{twice}'. Rename one.")
    return names
