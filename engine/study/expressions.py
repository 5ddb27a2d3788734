"""Arithmetic on columns. It is checked against an allow-list and interpreted here, never by `eval`.

Every number is a float, so no power or product can take long.
"""

import ast
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from engine.errors import InputError

FUNCTIONS: dict[str, Callable[..., Any]] = {"I": np.positive, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
REFERENCE_WORDS = ("ref", "reference", "base")
DEEPEST = 40
ALLOWED = "A formula may use C(), I(), log(), exp(), sqrt(), arithmetic and comparisons."


@dataclass(frozen=True)
class Expression:
    """One factor of a formula, such as `age`, `log(dose)` or `C(stage, ref=2)`."""

    text: str
    tree: ast.expr
    variables: tuple[str, ...]
    categorical: bool = False
    reference: object = None

    @classmethod
    def column(cls, name: str) -> "Expression":
        """A column as it stands."""
        return cls(name, ast.Name(name), (name,))

    @classmethod
    def parse(cls, code: str, quoted: dict[str, str]) -> "Expression":
        """Check `code`, in which the keys of `quoted` stand for names that were in backticks."""
        text = code
        for alias, name in quoted.items():
            text = text.replace(alias, f"`{name}`")
        try:
            tree = ast.parse(code.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(f"'{text}' cannot be read. {ALLOWED}") from None
        categorical, reference = False, None
        if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C" and tree.args:
            categorical, reference, tree = True, _reference(tree.args[1:], tree.keywords, text), tree.args[0]
        variables: list[str] = []
        _check(tree, text, quoted, variables, 0)
        if not variables:
            raise InputError(f"'{text}' in the formula uses no column.")
        return cls(text, tree, tuple(dict.fromkeys(variables)), categorical, reference)

    @property
    def is_column(self) -> bool:
        """Whether this is a column with no arithmetic."""
        return isinstance(self.tree, ast.Name)

    @property
    def is_call(self) -> bool:
        """Whether the whole expression is inside a function's brackets."""
        return isinstance(self.tree, ast.Call)

    def evaluate(self, frame: pd.DataFrame) -> pd.Series:
        """The value on each row."""
        if isinstance(self.tree, ast.Name):
            return frame[self.tree.id]
        with np.errstate(all="ignore"):
            values = np.broadcast_to(self._number(self.tree, frame), len(frame))
        if not np.isfinite(values).all():
            row = frame.iloc[int(np.argmin(np.isfinite(values)))]
            place = ", ".join(f"{name} = {row[name]}" for name in self.variables)
            raise InputError(f"'{self.text}' is not a finite number where {place}.")
        return pd.Series(values, index=frame.index)

    def _value(self, node: ast.expr, frame: pd.DataFrame) -> Any:
        if isinstance(node, ast.Name):
            column = frame[node.id]
            return column.to_numpy(float) if is_number(column) else column.astype(str).to_numpy(object)
        if isinstance(node, ast.Constant):
            return node.value if isinstance(node.value, str) else np.float64(str(node.value * 1))  # type: ignore[operator]
        if isinstance(node, ast.Compare):
            sides = [self._value(side, frame) for side in (node.left, *node.comparators)]
            if len({_is_text(side) for side in sides}) > 1:
                raise InputError(f"'{self.text}' compares text with a number.")
            truth = 1.0
            for comparison, left, right in zip(node.ops, sides, sides[1:], strict=False):
                truth = truth * COMPARISONS[type(comparison)](left, right)
            return truth
        if isinstance(node, ast.Call):
            return FUNCTIONS[ast.unparse(node.func)](self._number(node.args[0], frame))
        assert isinstance(node, ast.BinOp | ast.UnaryOp)
        return ARITHMETIC[type(node.op)](*(self._number(part, frame) for part in _operands(node) or ()))

    def _number(self, node: ast.expr, frame: pd.DataFrame) -> Any:
        value = self._value(node, frame)
        if _is_text(value):
            raise InputError(f"'{self.text}' does arithmetic on {ast.unparse(node)}, which holds text.")
        return np.asarray(value, dtype=float)


def is_number(column: pd.Series) -> bool:
    """Whether a column holds quantities, as against categories."""
    return bool(pd.api.types.is_numeric_dtype(column))


def _is_text(value: Any) -> bool:
    return isinstance(value, str) or np.asarray(value).dtype == object


def _operands(node: ast.expr) -> list[ast.expr] | None:
    """The parts of an allowed operation, or None if it is not allowed."""
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float | str):
        return []
    if isinstance(node, ast.BinOp) and type(node.op) in ARITHMETIC:
        return [node.left, node.right]
    if isinstance(node, ast.UnaryOp) and type(node.op) in ARITHMETIC:
        return [node.operand]
    if isinstance(node, ast.Compare) and all(type(op) in COMPARISONS for op in node.ops):
        return [node.left, *node.comparators]
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in FUNCTIONS:
        return node.args if len(node.args) == 1 and not node.keywords else None
    return None


def _check(node: ast.expr, text: str, quoted: dict[str, str], variables: list[str], depth: int) -> None:
    if depth > DEEPEST:
        raise InputError(f"'{text[:60]}…' is nested too deeply.")
    if isinstance(node, ast.Name):
        node.id = quoted.get(node.id, node.id)
        variables.append(node.id)
        return
    parts = _operands(node)
    if parts is None:
        power = " Write a power with **." if "^" in text else ""
        raise InputError(f"'{text}' is not allowed. {ALLOWED}{power}")
    for part in parts:
        _check(part, text, quoted, variables, depth + 1)


def _reference(arguments: list[ast.expr], keywords: list[ast.keyword], text: str) -> object:
    """The level in C(x, ref=…), or in patsy's and formulaic's spellings of the same."""
    given = [*arguments, *(keyword.value for keyword in keywords)]
    if not given:
        return None
    if len(given) == 1 and all(keyword.arg in REFERENCE_WORDS for keyword in keywords):
        node = given[0]
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("Treatment", "contr.treatment"):
            return _reference(node.args, node.keywords, text)
        if isinstance(node, ast.Constant | ast.UnaryOp):
            try:
                return ast.literal_eval(node)
            except ValueError:
                pass
    raise InputError(f"'{text}' is not allowed. Name a reference level as in C(stage, ref=2).")
