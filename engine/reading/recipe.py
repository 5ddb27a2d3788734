"""Everything needed to turn a table as read into a study."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from engine.errors import InputError
from engine.reading.drawn import DrawnDesign
from engine.reading.join import join_on_id
from engine.reading.reshape import Derived, from_cross_table
from engine.spec import Level, Spec
from engine.study.formula import Formula, parse_formula
from engine.study.model import match_columns, require_columns
from engine.study.quantities import unpadded
from engine.study.study import Study
from engine.study.tables import frequencies

CROSS_TABLE_COUNT = "subjects in row"
STUDY_FIELDS = (
    "sampling",
    "family",
    "link",
    "randomized",
    "case",
    "selected",
    "probability",
    "weights",
    "totals_include_measured",
    "blanks_are_totals",
)


class Recipe(Spec):
    """The arguments of `Study`, and the steps that come before it.

    Attributes
    ----------
    cases, controls, totals
        The columns of a cross-table. The formula's outcome is then the column of cases.
    join_on
        The ID on which a second table is joined. Without it, a second table holds phase-one totals.
    derived
        Variables to make, in order.
    """

    formula: str
    strata: tuple[str, ...] = ()
    count: str | None = None
    sampling: Literal["cohort", "case-control"] = "cohort"
    family: Literal["binomial", "gaussian"] = "binomial"
    link: Literal["logit", "probit", "cloglog", "identity"] | None = None
    cuts: tuple[float | str, ...] = ()
    randomized: str | None = None
    case: Level | None = None
    selected: str | None = None
    probability: str | None = None
    weights: str | None = None
    totals_include_measured: bool = True
    blanks_are_totals: bool = False
    labels: dict[str, str] = Field(default_factory=dict)
    cases: str | None = None
    controls: str | None = None
    totals: str | None = None
    join_on: str | None = None
    derived: tuple[Derived, ...] = Field((), max_length=50)

    def arguments(
        self, frame: pd.DataFrame, second: pd.DataFrame | None = None
    ) -> tuple[pd.DataFrame, dict[str, Any], list[str]]:
        """The prepared table, the other arguments of `Study`, and notes on what was done."""
        notes: list[str] = []
        tables = [frame] if second is None else [frame, second]
        if self.join_on:
            if second is None:
                raise InputError(f"Joining on '{self.join_on}' needs a second table.")
            first, second = (match_columns(table, [self.join_on]) for table in tables)
            tables = [join_on_id(first, second, self.join_on, notes)]
        labels = {**tables[0].attrs.get("labels", {}), **self.labels}
        if self.cases:
            tables = [self._from_cross_table(table, self.cases) for table in tables]
        count = CROSS_TABLE_COUNT if self.cases else self.count
        if self.derived:
            tables = self._with_derived(tables, count)
        arguments = {name: getattr(self, name) for name in STUDY_FIELDS}
        arguments |= {"strata": self.strata, "count": count, "cuts": self.cuts or None, "labels": labels}
        return tables[0], {**arguments, "phase_one": tables[1] if len(tables) > 1 else None}, notes

    def study(
        self, frame: pd.DataFrame, second: pd.DataFrame | None = None, formula: Formula | None = None
    ) -> Study:
        """The study, whose notes start with the reader's. `formula` is ours, with another study's knots."""
        read = [
            note for table in (frame, second) if table is not None for note in table.attrs.get("notes", ())
        ]
        prepared, arguments, notes = self.arguments(frame, second)
        study = Study(prepared, formula or self.formula, **arguments)
        study.notes[:0] = read + notes
        return study

    def with_design(self, design: DrawnDesign) -> "Recipe":
        """With the strata, cuts and selection that a drawn list records, where this recipe has none."""
        if parse_formula(self.formula).outcome != design.outcome or self.strata or self.derived:
            return self
        cell, fields = design.columns["cell"], dict[str, Any]()
        if design.strata is None:
            fields["derived"] = [Derived(name=f"{cell} stratum", kind="cell", columns=[cell])]
        if self.family == "gaussian" and not self.cuts:
            fields["cuts"] = design.cuts
        return self.changed(strata=[f"{cell} stratum"] if design.strata is None else design.strata, **fields)

    def _from_cross_table(self, table: pd.DataFrame, cases: str) -> pd.DataFrame:
        names = [cases, self.controls, self.totals]
        table = unpadded(match_columns(table, names), names)
        return from_cross_table(table, cases, self.controls, self.totals, CROSS_TABLE_COUNT)

    def _with_derived(self, tables: list[pd.DataFrame], count: str | None) -> list[pd.DataFrame]:
        """Make the variables in all the tables at once, so that their levels match."""
        formula = parse_formula(self.formula)
        both = pd.concat(tables)
        require_columns(both, [formula.outcome])
        weight = np.concatenate([frequencies(table, count) for table in tables])
        outcome_class = np.zeros(len(both), dtype=np.intp)
        if self.family == "binomial":
            outcome_class = pd.factorize(both[formula.outcome])[0]
        sources = [*formula.variables, *(name for step in self.derived for name in step.columns)]
        for step in self.derived:
            measured = both[both.columns.intersection(sources)].notna().all(axis=1).to_numpy()
            both[step.name] = step.values(both, weight, outcome_class, measured)
        made, starts = [step.name for step in self.derived], [0, len(tables[0])]
        return [
            table.assign(**{name: both[name].array[start : start + len(table)] for name in made})
            for table, start in zip(tables, starts, strict=False)
        ]
