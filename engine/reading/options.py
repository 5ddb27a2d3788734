"""The answers that a file cannot give by itself."""

from typing import Literal

from engine.spec import Spec


class ReadOptions(Spec):
    """How to read a file. Everything is detected unless given.

    Attributes
    ----------
    sheet
        The worksheet of a workbook that has several.
    missing
        Further codes for a missing value, such as "-99".
    decimal
        The decimal mark, where numbers such as 1,234 leave it open.
    encoding
        The text encoding, such as "cp1251".
    keep_case
        Keep values that differ only in letter case apart.
    """

    sheet: str | None = None
    missing: tuple[str, ...] = ()
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    keep_case: bool = False
