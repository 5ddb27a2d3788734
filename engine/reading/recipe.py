"""Everything needed to turn a table as read into a study."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from engine.errors import InputError
from engine.reading.reshape import Derived, from_cross_table, join_on_id
from engine.spec import Level, Spec
from engine.study.formula import parse_formula
from engine.study.model import match_columns, require_columns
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
    "totals_include_measured",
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
    totals_include_measured: bool = True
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
        notes, count, totals = list[str](), self.count, None if self.join_on else second
        if self.join_on:
            if second is None:
                raise InputError(f"Joining on '{self.join_on}' needs a second table.")
            frame = join_on_id(
                match_columns(frame, [self.join_on]),
                match_columns(second, [self.join_on]),
                self.join_on,
                notes,
            )
        if self.cases:
            count = CROSS_TABLE_COUNT
            frame, totals = (
                table
                if table is None
                else from_cross_table(
                    match_columns(table, [self.cases, self.controls, self.totals]),
                    self.cases,
                    self.controls,
                    self.totals,
                    count,
                )
                for table in (frame, totals)
            )
        if self.derived:
            frame, totals = self._with_derived(frame, totals, count)
        options = {name: getattr(self, name) for name in STUDY_FIELDS}
        labels = {**frame.attrs.get("labels", {}), **self.labels}
        return (
            frame,
            {
                **options,
                "strata": self.strata,
                "count": count,
                "phase_one": totals,
                "cuts": self.cuts or None,
                "labels": labels,
            },
            notes,
        )

    def study(self, frame: pd.DataFrame, second: pd.DataFrame | None = None) -> Study:
        """The study. Its notes start with those of the reader."""
        read = [
            note for table in (frame, second) if table is not None for note in table.attrs.get("notes", ())
        ]
        prepared, arguments, notes = self.arguments(frame, second)
        study = Study(prepared, self.formula, **arguments)
        study.notes[:0] = read + notes
        return study

    def _with_derived(
        self, frame: pd.DataFrame, totals: pd.DataFrame | None, count: str | None
    ) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Make the variables in both tables at once, so that their levels match."""
        formula = parse_formula(self.formula)
        both = frame if totals is None else pd.concat([frame, totals])
        require_columns(both, [formula.outcome])
        weight = np.concatenate([frequencies(table, count) for table in (frame, totals) if table is not None])
        outcome_class = pd.factorize(both[formula.outcome])[0] * (self.family == "binomial")
        for step in self.derived:
            sources = [
                name
                for name in (*formula.variables, *(c for d in self.derived for c in d.columns))
                if name in both.columns
            ]
            both = both.assign(
                **{
                    step.name: step.values(
                        both, weight, outcome_class, both[sources].notna().all(axis=1).to_numpy()
                    )
                }
            )
        made = [step.name for step in self.derived]
        frame = frame.assign(**{name: both[name].array[: len(frame)] for name in made})
        return frame, None if totals is None else totals.assign(
            **{name: both[name].array[len(frame) :] for name in made}
        )
