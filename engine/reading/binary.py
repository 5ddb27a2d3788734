"""Workbooks, statistical packages' files and Parquet. Each is measured before it is unpacked."""

import io
import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from engine import limits
from engine.errors import InputError, listed, unknown
from engine.reading.grid import HEAD_ROWS, Column, Grid, find_header, require_size
from engine.study.labels import plain

_CELL = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{0,7})(\d{1,12})["']""")


def kind_of(content: bytes, name: str) -> str:
    """The file's format, from its first bytes where they tell."""
    signatures = {
        b"PK\x03\x04": "Excel",
        b"\xd0\xcf\x11\xe0": "Excel",
        b"PAR1": "Parquet",
        b"<stata_dta>": "Stata",
        b"$FL2": "SPSS",
        b"$FL3": "SPSS",
        b"HEADER RECORD*******LIB": "SAS transport",
        bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    }
    found = next((kind for signature, kind in signatures.items() if content.startswith(signature)), "text")
    return "Stata" if found == "text" and name.casefold().endswith(".dta") else found


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has errors of its own, and Rust's panics are not Exceptions
        raise InputError(
            f"The file cannot be read as {kind}; it may be damaged or protected. ({str(error)[:120]})"
        ) from None


def sheet_names(content: bytes) -> list[str]:
    """The visible sheets of a workbook that hold something."""
    with _reading("Excel"):
        book = _open_workbook(content)
        visible = [sheet.name for sheet in book.sheets_metadata if str(sheet.visible).endswith(".Visible")]
        return [name for name in visible if len(visible) == 1 or book.get_sheet_by_name(name).height]


def read_workbook(content: bytes, sheet: str | None, notes: list[str]) -> Grid:
    """One sheet, as text. Numbers are written so that they cannot be taken for grouped thousands."""
    if sheet is None:
        names = sheet_names(content)
        if len(names) != 1:
            raise InputError(
                f"Which sheet holds the data: {listed(names)}?" if names else "The workbook is empty."
            )
        sheet = names[0]
    with _reading("Excel"):
        book = _open_workbook(content)
        if sheet not in book.sheet_names:
            raise unknown("sheet", sheet, book.sheet_names)
        rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)

    def text(value: Any) -> str:
        return (
            repr(value) + "e0" * ("e" not in repr(value))
            if isinstance(value, float) and value % 1
            else plain_cell(value)
        )

    def plain_cell(value: Any) -> str:
        return f"{value:.0f}" if isinstance(value, float) else str(value)

    header = find_header([[plain(value) for value in row] for row in rows[:HEAD_ROWS]])
    if any(value != "" for row in rows[:header] for value in row):
        notes.append(f"The header is in row {header + 1}; the text above it was not read.")
    if header + 1 == len(rows):
        raise InputError("The sheet has a header but no rows.")
    columns = [
        Column.of(pa.array([text(value) for value in column]))
        for column in zip(*rows[header + 1 :], strict=True)
    ]
    return Grid([plain(value) for value in rows[header]], columns, header + 2)


def read_parquet(content: bytes) -> pd.DataFrame:
    """A Parquet file's columns."""
    from pyarrow import parquet

    with _reading("Parquet"):
        file = parquet.ParquetFile(pa.BufferReader(content))
        metadata, schema = file.metadata, file.schema_arrow
        require_size(metadata.num_rows, metadata.num_columns)
        unpacked = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
        limits.require(unpacked, limits.UNPACKED_BYTES, "bytes once unpacked")
        if nested := [field.name for field in schema if pa.types.is_nested(field.type)]:
            raise InputError(f"The column '{nested[0]}' holds lists or records. Save a flat table.")
        # Kept as a dictionary, a long text that is repeated a million times stays one text.
        texts = [field.name for field in schema if "string" in str(field.type) or "binary" in str(field.type)]
        frame = parquet.ParquetFile(pa.BufferReader(content), read_dictionary=texts).read().to_pandas()
        frame = frame.reset_index(drop=frame.index.name is None)
        frame.attrs = {"own_order": [field.name for field in schema if pa.types.is_dictionary(field.type)]}
        return frame


def read_statistical(content: bytes, kind: str, catalog: bytes | None, notes: list[str]) -> pd.DataFrame:
    """A Stata, SPSS or SAS file. A fully labelled variable becomes a category in the order of its codes."""
    import pyreadstat

    readers: dict[str, Any] = {
        "Stata": pyreadstat.read_dta,
        "SPSS": pyreadstat.read_sav,
        "SAS": pyreadstat.read_sas7bdat,
        "SAS transport": pyreadstat.read_xport,
    }
    with _reading(kind), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(content)
        metadata = readers[kind](str(path), metadataonly=True)[1]
        require_size(max(metadata.number_rows or 0, 0), metadata.number_columns)
        most = min(limits.ROWS, limits.TABLE_CELLS // max(metadata.number_columns, 1))
        frame, metadata = readers[kind](
            str(path), row_limit=0 if (metadata.number_rows or 0) > 0 else min(most + 1, len(content))
        )
        limits.require(len(frame), most, "rows")
        labels = dict(metadata.variable_value_labels)
        if catalog is not None:
            path.write_bytes(catalog)
            formats = pyreadstat.read_sas7bcat(str(path))[1].value_labels
            labels = {
                name: formats[form] for name, form in metadata.variable_to_label.items() if form in formats
            }
    for name, words in labels.items():
        codes = sorted(frame[name].dropna().unique())
        if all(code in words for code in codes) and len({words[code] for code in codes}) == len(codes):
            # An ordered pair tells the study that the second is the case.
            frame[name] = pd.Categorical(
                frame[name].map(words), [words[code] for code in codes], ordered=codes == [0, 1]
            )
        elif used := [f"{plain(code)} = {words[code]}" for code in codes if code in words]:
            notes.append(
                f"Only some values of '{name}' have labels ({listed(used, 4)}), so it was read as its codes."
            )
    names = {name: label for name, label in metadata.column_names_to_labels.items() if label}
    frame.attrs = {"labels": names, "own_order": list(labels)}
    return frame


def _open_workbook(content: bytes) -> Any:
    from python_calamine import CalamineWorkbook

    if content.startswith(b"PK"):
        _measure_archive(content)
    return CalamineWorkbook.from_filelike(io.BytesIO(content))


def _measure_archive(content: bytes) -> None:
    """Refuse a workbook that unpacks to too much, or whose farthest cell would span too large a table."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("The file is an archive but not an .xlsx workbook. Save it as .xlsx or CSV.")
        limits.require(
            sum(entry.file_size for entry in archive.infolist()), limits.UNPACKED_BYTES, "bytes once unpacked"
        )
        for entry in archive.infolist():
            rows, letters, tail = 0, b"", b""
            with archive.open(entry) as stream:
                while piece := stream.read(2**22):  # reading to the end also checks the stated size
                    if found := _CELL.findall(tail + piece):
                        rows = max(rows, *(int(row) for row in {row for _, row in found}))
                        letters = max(
                            letters,
                            *{column.upper() for column, _ in found},
                            key=lambda name: (len(name), name),
                        )
                    tail = piece[-40:]
            require_size(
                rows, sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
            )
