"""Delimited text, however it was encoded, separated and titled."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter

import pyarrow as pa
from pyarrow import csv as arrow_csv

from engine.errors import InputError
from engine.reading.grid import HEAD_ROWS, Column, Grid, find_header, require_size

SEPARATORS = "\t;|, "
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_delimited(content: bytes, encoding: str | None, notes: list[str]) -> Grid:
    """Split a text file into cells."""
    text = decode(content, encoding, notes).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(
            "The file is not text, nor an Excel, Stata, SPSS, SAS or Parquet file. Save it as CSV."
        )
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    text = "\n" + text[declared.end() :] if declared else text
    start = "\n".join(text[:20_000_000].split("\n", HEAD_ROWS)[:HEAD_ROWS])
    separator = declared[1] if declared and declared[1] in SEPARATORS else _separator(start)
    if separator != " ":  # spaces may come in runs, so that counting them says little
        require_size(text.count("\n"), max(line.count(separator) for line in start.split("\n")))
    head = _rows(start, separator)
    header = find_header(head)
    stream = io.StringIO(start)
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    names = list(itertools.islice(reader, header + 1))[-1]
    body, first_row = text[stream.tell() :], reader.line_num + 1
    del text
    if header and any(cell.strip() for row in head[:header] for cell in row):
        notes.append(f"The header is in row {first_row - 1}; the text above it was not read.")
    below = [row for row in head[header + 1 : -1] if row]
    if below and all(len(row) == len(names) + 1 for row in below) and any(row[-1].strip() for row in below):
        names = ["", *names]  # R writes row names without a heading
    require_size(body.count("\n"), len(names))
    if not body.strip():
        raise InputError("The file has a header but no rows.")
    try:
        if separator == " " or f'{separator} "' in body or body.count('"') % 2:
            raise pa.ArrowInvalid
        table = _parse(body, separator, len(names))
    except pa.ArrowException:
        table = _parse(_squared(body, separator, len(names), first_row, notes), separator, len(names))
    return Grid(names, [Column.of(column) for column in table.columns], first_row, separator)


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """Text from bytes: by the user's word, the file's own mark, UTF-8, or else detection with a note."""
    marked = next((name for mark, name in MARKS.items() if content.startswith(mark)), None)
    if marked is None and content[:2000].count(0) > len(content[:2000]) / 4:
        marked = "utf-16-le" if content[1:2000:2].count(0) > content[:2000:2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(
            f"There is no text encoding named '{encoding}'. Try utf-8, cp1252 or utf-16."
        ) from None
    except ValueError:
        if encoding or marked:
            raise InputError(f"The file is damaged, or is not {encoding or marked} text.") from None
    start = content[:5_000_000].decode(errors="replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", start)) > 5 * start.count("\ufffd") > 0:
        row = start.count("\n", 0, start.index("\ufffd")) + 1
        raise InputError(f"The file is UTF-8 text, but row {row} has a damaged character. Retype it.")
    from charset_normalizer import from_bytes

    sample = b"\n".join(
        itertools.islice((line for line in content[:5_000_000].splitlines() if not line.isascii()), 200)
    )
    # Isolated accents in ASCII words are Western text, which detection often mistakes in so short a sample.
    western = not re.search(rb"[\x80-\xff]{3}", sample)
    guess = None if western else from_bytes(sample).best()
    mac = western and bool(re.search(rb"[a-z][\x81\x87-\x90\x9d-\x9f]", sample))
    encoding = guess.encoding if guess else "mac_roman" if mac else "cp1252"
    notes.append(
        f"The file is not UTF-8 and was read as {encoding}. If its letters look wrong, name the encoding."
    )
    return content.decode(encoding, errors="replace")


def _rows(text: str, separator: str) -> list[list[str]]:
    try:
        return list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"The file cannot be split into cells: {error}.") from None


def _separator(start: str) -> str:
    """The one that gives the most rows the same number of cells. A space is the last resort."""

    def regularity(separator: str) -> float:
        rows = [row for row in _rows(start, separator) if len(row) > 1] if separator in start else []
        if not rows:
            return 0
        # Rows of another width count for something, because some programs drop trailing blank cells.
        score: float = max(Counter(map(len, rows)).values()) + len(rows)
        if 2 * sum(any('"' in cell for cell in row) for row in rows) > len(rows):  # it splits quoted text
            score /= 4
        return 0.4 * score if separator == " " else score

    return max(SEPARATORS, key=regularity)


def _parse(body: str, separator: str, width: int) -> pa.Table:
    names = [str(index) for index in range(width)]
    return arrow_csv.read_csv(
        pa.BufferReader(body.encode(errors="replace")),
        arrow_csv.ReadOptions(column_names=names, block_size=2**26, use_threads=False),
        arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )


def _squared(body: str, separator: str, width: int, first_row: int, notes: list[str]) -> str:
    """The text again with every row as wide as the header."""
    output, short = io.StringIO(), []
    writer = csv.writer(output, delimiter=separator, lineterminator="\n")
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True)
    try:
        for number, row in enumerate(reader, start=first_row):
            if any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"Row {number} has {len(row)} cells, but the header has {width}. If a value holds the "
                    "separator, as 1,234 can, put it in quotes."
                )
            if len(row) < width and any(cell.count("\n") > 1 or cell.endswith("\n") for cell in row):
                raise InputError(f"A quote opens in row {number} and is not closed.")
            if len(row) < width and sum(bool(cell.strip()) for cell in row) > 1:
                short.append(number)
            writer.writerow(row[:width] + [""] * (width - len(row)))
    except csv.Error as error:
        raise InputError(
            f"The file cannot be split into cells near row {first_row + reader.line_num - 1}: {error}."
        ) from None
    if short:
        notes.append(
            f"{len(short):,} rows, the first being row {short[0]}, end early; their last cells were read as "
            "blank."
        )
    return output.getvalue()
