"""Model formulas. formulaic expands the terms and chooses the contrasts; it evaluates none of the text."""

import keyword
import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser import DefaultFormulaParser

from engine import limits
from engine.errors import InputError, listed
from engine.numerics.arrays import Array
from engine.study.expressions import Expression, is_number
from engine.study.labels import Labels, plain

INTERCEPT = "Intercept"
EXAMPLE = "Write it as in 'relapse ~ C(stage) + uh'."
_STRING_OR_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`""")
_MOST_PRODUCTS = 5_000


def quote(name: str) -> str:
    """A column's name as it must be written in a formula."""
    simple = re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) and not keyword.iskeyword(name)
    return name if simple else f"`{name}`"


@dataclass(frozen=True)
class Formula:
    """A checked formula. Each of `products` lists the factors of one term; the intercept has none."""

    text: str
    outcome: str
    factors: tuple[Expression, ...]
    products: tuple[tuple[int, ...], ...]

    @property
    def variables(self) -> list[str]:
        """The columns on the right-hand side."""
        return list(dict.fromkeys(name for factor in self.factors for name in factor.variables))

    def bind(self, frame: pd.DataFrame) -> "Encoder":
        """Fix the levels of the categorical factors as those in `frame`."""
        levels = tuple(_levels(factor, frame) for factor in self.factors)
        widths = [max(len(found) - 1, 1) if found else 1 for found in levels]
        size = sum(math.prod([float(widths[i]) for i in product]) for product in self.products)
        advice = "Use fewer interactions, or fewer levels in the categorical variables."
        limits.require(size, limits.TERMS, "terms in the model", advice)
        shape = tuple(len(found) if found else 0 for found in levels)
        columns = _contrasts(self.products, shape)
        limits.require(len(columns), limits.TERMS, "terms in the model", advice)
        return Encoder(self, levels, columns)


@dataclass(frozen=True)
class Encoder:
    """Turns rows into rows of the design. A column is a product of (factor, level or None)."""

    formula: Formula
    levels: tuple[list[Any] | None, ...]
    columns: tuple[tuple[tuple[int, int | None, bool], ...], ...]

    def matrix(self, frame: pd.DataFrame) -> Array:
        """The design, (rows, terms)."""
        limits.require(len(frame) * len(self.columns), limits.DESIGN_ENTRIES, "patterns × terms")
        values = []
        for factor, levels in zip(self.formula.factors, self.levels, strict=True):
            column = factor.evaluate(frame)
            values.append(pd.Index(levels).get_indexer(column) if levels else column.to_numpy(float))
        design = np.ones((len(frame), len(self.columns)))
        for index, parts in enumerate(self.columns):
            for factor_index, level, _ in parts:
                design[:, index] *= values[factor_index] if level is None else values[factor_index] == level
        return design

    @property
    def terms(self) -> list[str]:
        """The name of each column, such as `C(stage)[T.3]:uh`."""
        return [
            ":".join(
                self.formula.factors[factor].text
                + ("" if level is None else f"[{'T.' * contrast}{plain(self._level(factor, level))}]")
                for factor, level, contrast in parts
            )
            or INTERCEPT
            for parts in self.columns
        ]

    def labels(self, labels: Labels) -> list[str]:
        """The words for each column, such as 'Stage III × Unfavourable histology'.

        A column that is part of an interaction says where it holds: 'Unfavourable histology (at Stage I)'.
        """
        factors = [{factor for factor, _, _ in parts} for parts in self.columns]

        def words(factor: int, level: int | None) -> str:
            name = self._name(factor)
            return labels.variable(name) if level is None else labels.level(name, self._level(factor, level))

        def baseline(own: set[int]) -> str:
            partners = sorted({factor for other in factors if own < other for factor in other - own})
            at = [labels.level(self._name(i), (self.levels[i] or [0])[0]) for i in partners]
            return f" (at {listed(at, 3)})" if at else ""

        return [
            " × ".join(words(f, level) for f, level, _ in parts) + baseline(own) if own else INTERCEPT
            for parts, own in zip(self.columns, factors, strict=True)
        ]

    def references(self, labels: Labels) -> list[str]:
        """The reference level of each categorical factor."""
        return [labels.level(self._name(i), found[0]) for i, found in enumerate(self.levels) if found]

    def uses(self, column: int) -> set[str]:
        """The variables on which a column depends."""
        return {name for part in self.columns[column] for name in self.formula.factors[part[0]].variables}

    def _level(self, factor: int, level: int) -> Any:
        return (self.levels[factor] or [])[level]

    def _name(self, index: int) -> str:
        factor = self.formula.factors[index]
        return factor.variables[0] if factor.is_column else factor.text


def parse_formula(text: str) -> Formula:
    """Read a formula, refusing whatever is not on the allow-list or would expand without bound."""
    if not isinstance(text, str) or "~" not in text:
        raise InputError(f"The formula needs an outcome, then ~, then its terms. {EXAMPLE}")
    limits.require(len(text), limits.FORMULA_CHARACTERS, "characters in the formula")
    quoted: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        known = {name: key for key, name in quoted.items()}
        key = known.get(match[1], f"quoted_{len(quoted)}_name")
        quoted[key] = match[1]
        return key

    outcome, terms = _expand(_STRING_OR_QUOTED.sub(alias, text), text)
    factors: dict[str, Expression] = {}
    products = []
    for term in terms:
        codes = [factor.expr for factor in term.factors if str(term) != "1"]
        for factor in term.factors if codes else ():
            if factor.eval_method.value == "lookup":
                factors[factor.expr] = Expression.column(quoted.get(factor.expr, factor.expr))
            else:
                factors[factor.expr] = Expression.parse(factor.expr, quoted)
        products.append(tuple(list(factors).index(code) for code in codes))
    formula = Formula(text.strip(), quoted.get(outcome, outcome), tuple(factors.values()), tuple(products))
    if formula.outcome in formula.variables:
        raise InputError(f"The outcome '{formula.outcome}' is also on the right of the formula.")
    return formula


def sorted_levels(column: pd.Series) -> list[Any]:
    """The values that occur: in a categorical's own order, and otherwise sorted."""
    found = list(column.dropna().unique())
    if isinstance(column.dtype, pd.CategoricalDtype):
        return sorted(found, key=column.cat.categories.get_loc)
    return sorted(found) if is_number(column) else sorted(found, key=natural_order)


def natural_order(value: object) -> tuple[list[Any], str]:
    """A sort key under which 'site 2' comes before 'Site 10'."""
    parts = re.split(r"([0-9]{1,18})", str(value).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(value)


def _expand(code: str, text: str) -> tuple[str, list[Any]]:
    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.TWOSIDED)
    try:
        if _product_bound(parser.get_ast(code)) > _MOST_PRODUCTS:
            raise InputError(f"The formula expands to more than the limit of {limits.TERMS} terms.")
        parsed: Any = formulaic.Formula(code, _parser=parser)
        left, right = list(parsed.lhs), list(parsed.rhs)
    except InputError:
        raise
    except Exception as error:  # formulaic passes on whatever Python's own parser raises
        cause = str(error).split("\n")[0][:150].rstrip(".")
        raise InputError(f"The formula '{text[:200]}' cannot be read: {cause}. {EXAMPLE}") from None
    if len(left) != 1 or [factor.eval_method.value for factor in left[0].factors] != ["lookup"]:
        raise InputError(f"The left of the formula must be the name of one column. {EXAMPLE}")
    if not right:
        raise InputError(f"The formula has no terms. {EXAMPLE}")
    limits.require(len(right), limits.TERMS, "terms in the model")
    return left[0].factors[0].expr, right


def _product_bound(node: Any) -> float:
    """An upper bound on the products that formulaic would form, found without forming them."""
    if not hasattr(node, "operator"):
        return 1.0
    sizes, symbol = [_product_bound(argument) for argument in node.args], node.operator.symbol
    if symbol in ("**", "^"):
        return min(max(sizes[0], 2.0), 1e6) ** min(float(str(node.args[1])), 30)
    if symbol == "*":
        return sizes[0] * sizes[1] + sum(sizes)
    if symbol == ".":
        raise InputError(f"Name each term in place of '.'. {EXAMPLE}")
    return sizes[0] * sizes[1] + (symbol != ":") * sum(sizes) if symbol in (":", "/", "in") else sum(sizes)


def _levels(factor: Expression, frame: pd.DataFrame) -> list[Any] | None:
    """The levels of a categorical factor with its reference first, or None for a number."""
    column = factor.evaluate(frame)
    if is_number(column) and not factor.categorical:
        return None
    if column.nunique() > limits.TERMS:
        text = [value for value in column.unique()[:1000] if pd.isna(pd.to_numeric(value, errors="coerce"))]
        hint = f" It holds text, such as '{text[0]}'." if text else ""
        raise InputError(
            f"'{factor.text}' has {column.nunique():,} levels, more than the limit of {limits.TERMS} terms."
            f"{hint} Group it, or enter it as a number."
        )
    levels = sorted_levels(column)
    if len(levels) < 2:
        raise InputError(f"'{factor.text}' has only the level {listed(levels)}, so it cannot be a term.")
    if factor.reference is None:
        return levels
    names, wanted = [plain(level) for level in levels], plain(factor.reference)
    if wanted not in names:
        names, wanted = [name.casefold() for name in names], wanted.casefold()
    if wanted not in names:
        raise InputError(f"The reference of '{factor.text}' is not among: {listed(map(plain, levels))}.")
    return [levels.pop(names.index(wanted)), *levels]


@lru_cache(maxsize=64)
def _contrasts(
    products: tuple[tuple[int, ...], ...], shape: tuple[int, ...]
) -> tuple[tuple[tuple[int, int | None, bool], ...], ...]:
    """Ask formulaic, on a stand-in table, which columns give the model full rank."""
    stand_in = pd.DataFrame(
        {f"f{i}": pd.Categorical([0], range(size)) if size else [0.0] for i, size in enumerate(shape)},
        index=[0],
    )
    code = " + ".join(["0", *(":".join(f"f{i}" for i in product) or "1" for product in products)])
    names = formulaic.model_matrix(code, stand_in, output="numpy", context={}).model_spec.column_names
    return tuple(
        tuple(
            (int(factor), int(level) if level else None, bool(contrast))
            for factor, contrast, level in re.findall(r"f(\d+)(?:\[(T\.)?(\d+)\])?", name)
        )
        for name in names
    )
