"""A table inside a workspace, and its form in JSON."""

import secrets
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field
from pydantic_core import core_schema

from engine import limits
from engine.errors import InputError
from engine.spec import Spec
from engine.study.expressions import is_number


class _Column(Spec):
    """Numbers as they are, with "inf" and "-inf" in words; or positions in `levels`. Null is missing."""

    name: str
    values: list[Any] = Field(max_length=limits.ROWS)
    levels: list[str] | None = None
    ordered: bool = False

    def array(self) -> Any:
        try:
            numbers = np.array(self.values, dtype=float).reshape(len(self.values))
            if self.levels is not None:
                return pd.Categorical.from_codes(
                    np.nan_to_num(numbers, nan=-1).astype(np.int64), self.levels, self.ordered
                )
            return (
                np.array(self.values, dtype=np.int64)
                if all(type(value) is int for value in self.values)
                else numbers
            )
        except (ValueError, TypeError, OverflowError):
            raise InputError(f"The saved column '{self.name}' is damaged.") from None


class _Saved(Spec):
    name: str
    rows: list[int] = Field(max_length=limits.ROWS)
    columns: list[_Column] = Field(min_length=1, max_length=limits.COLUMNS)
    notes: list[str] = Field(default_factory=list)
    labels: dict[str, str] = Field(default_factory=dict)


class StoredTable:
    """A named table that is never changed. Its `repr` identifies it, without its content, for caches."""

    def __init__(self, frame: pd.DataFrame, name: str) -> None:
        self.frame, self.name, self._token = frame, name, secrets.token_hex(8)

    def __repr__(self) -> str:
        return f"StoredTable({self.name!r}, {self._token})"

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(
            cls._load, serialization=core_schema.plain_serializer_function_ser_schema(cls._dump)
        )

    def _dump(self) -> dict[str, Any]:
        columns: list[dict[str, Any]] = []
        for name, column in self.frame.items():
            if is_number(column):
                values = column.to_numpy(object, copy=True)
                numbers = column.to_numpy(float, na_value=np.nan)
                values[np.isnan(numbers)], values[np.isinf(numbers)] = (
                    None,
                    numbers[np.isinf(numbers)].astype(str).tolist(),
                )
                columns.append({"name": name, "values": values.tolist()})
            else:
                words = column.astype("category").cat
                codes = [None if code < 0 else code for code in words.codes.tolist()]
                columns.append(
                    {
                        "name": name,
                        "levels": list(map(str, words.categories)),
                        "ordered": bool(words.ordered),
                        "values": codes,
                    }
                )
        extras = {key: self.frame.attrs[key] for key in ("notes", "labels") if self.frame.attrs.get(key)}
        return {"name": self.name, "rows": self.frame.index.tolist(), "columns": columns, **extras}

    @classmethod
    def _load(cls, value: Any) -> "StoredTable":
        if isinstance(value, cls):
            return value
        if not isinstance(value, dict) or "self" in value:
            raise InputError("A saved table is damaged.")
        saved = _Saved(**value)
        if any(len(column.values) != len(saved.rows) for column in saved.columns):
            raise InputError("A saved table is damaged: its columns differ in length.")
        frame = pd.DataFrame({column.name: column.array() for column in saved.columns}, index=saved.rows)
        frame.attrs = {"notes": saved.notes, "labels": saved.labels}
        return cls(frame, saved.name)
