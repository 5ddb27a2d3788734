"""The roles of a study's variables, and its outcome model."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from engine import limits
from engine.errors import InputError, unknown
from engine.families import Binomial, Family, Logit
from engine.study.formula import Formula, quote
from engine.study.labels import Labels
from engine.study.outcome import class_names


@dataclass(frozen=True)
class Model:
    """Everything about a study but its data."""

    formula: Formula
    family: Family
    strata: tuple[str, ...] = ()
    randomized: str | None = None
    case_control: bool = False
    labels: Labels = field(default_factory=Labels)
    outcome_levels: tuple[object, object] = (0, 1)
    cheap: tuple[str, ...] = ()
    """The variables of the formula that are known for everyone, though they are not strata."""
    rebuilt: bool = False
    """Whether only the measured were given, so that nothing is known of the others but their cells."""

    @property
    def phase_two(self) -> list[str]:
        """The variables of the formula that are not in the strata."""
        return [name for name in self.formula.variables if name not in self.strata]

    @property
    def expensive(self) -> list[str]:
        """The variables of the formula that only phase two gives."""
        return [name for name in self.phase_two if name not in self.cheap]

    @property
    def is_binary(self) -> bool:
        """Whether the outcome is binary."""
        return isinstance(self.family, Binomial)

    @property
    def is_logistic(self) -> bool:
        """Whether the coefficients are log odds ratios."""
        return isinstance(self.family, Logit)

    @property
    def class_names(self) -> list[str]:
        """Words for the outcome classes."""
        if isinstance(self.family, Binomial):
            return ["Non-cases", "Cases"]
        return class_names(self.labels.variable(self.formula.outcome), self.family.cuts)


def match_columns(frame: pd.DataFrame, names: Iterable[str | None]) -> pd.DataFrame:
    """Rename any column that differs from a wanted name only in letter case."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError("The data must be a pandas DataFrame. engine.read_table reads one from a file.")
    names = list(names)
    absent = {name.casefold(): name for name in names if isinstance(name, str) and name not in frame.columns}
    near = {
        found: absent[str(found).casefold()]
        for found in frame.columns
        if str(found).casefold() in absent and found not in names
    }
    if not near:
        return frame
    renamed = frame.rename(columns=near)
    renamed.attrs["codes"] = {near.get(name, name): own for name, own in frame.attrs.get("codes", {}).items()}
    return renamed


def require_columns(frame: pd.DataFrame, names: Iterable[str], table: str = "") -> None:
    """Refuse a table that lacks one of the columns, or has it twice."""
    limits.require(len(frame), limits.ROWS, "rows", "Give counts in place of subjects.")
    for name in names:
        if name not in frame.columns:
            raise unknown(f"column{table and ' in ' + table} named", name, frame.columns)
        if isinstance(frame[name], pd.DataFrame):
            raise InputError(f"Two columns are named '{name}'. Rename one.")


def check_roles(model: Model, frame: pd.DataFrame) -> None:
    """Refuse a model whose variables are not in the table, or whose parts contradict each other."""
    named = [model.formula.outcome, *model.formula.variables, *model.strata, model.randomized]
    for name in model.formula.variables:
        if name not in frame.columns and (stata := re.fullmatch(r"(c|i|ib?(\d+))\.(.+)", name)):
            column, reference = quote(stata[3]), f", ref={stata[2]}" if stata[2] else ""
            spelling = column if stata[1] == "c" else f"C({column}{reference})"
            raise InputError(f"In the formula '{model.formula.text}', write Stata's {name} as {spelling}.")
    require_columns(frame, [name for name in named if name is not None])
    if model.formula.outcome in model.strata:
        raise InputError(
            f"The outcome '{model.formula.outcome}' already defines the cells; leave it out of the strata."
        )
    if model.randomized is not None and model.randomized not in model.strata:
        raise InputError(
            f"The randomized variable '{model.randomized}' must be known at phase one: add it to the strata."
        )
    if model.case_control and not (model.is_logistic and () in model.formula.products):
        raise InputError("A case-control phase one needs a logistic model with an intercept.")
