"""A two-phase study: the user's tables and formula, checked and laid out for the estimators."""

import re
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from engine.errors import InputError, listed
from engine.numerics.arrays import Array
from engine.study import misreading, proxies, times, warnings
from engine.study.counts import Counts
from engine.study.designs import chance_by_cell, with_design
from engine.study.encoding import encode, response_of
from engine.study.formula import Formula
from engine.study.labels import in_words
from engine.study.layout import lay_out
from engine.study.observed import Observed
from engine.study.roles import Names, Roles
from engine.study.rows import MEMBER, Rows
from engine.study.sampling import ByCells
from engine.study.subjects import Subjects
from engine.study.tabulate import Entries

OUR_COLUMNS = re.compile(r"(phase2_|wave\d+_)*(wave|cell|selected|to_measure|probability|weight)")


class Study:
    """What was observed at both phases, with its formula.

    Parameters
    ----------
    frame
        One row a subject, or a group of subjects if `count` is given. A row with a blank expensive
        variable was not measured.
    formula
        For example ``"relapse ~ C(stage) * uh"`` or ``"Surv(days, relapse) ~ uh + age"``.
    strata
        The discrete phase-one variables within which phase two was sampled.
    **roles
        What else the columns mean: the fields of `engine.study.roles.Roles`.
    """

    def __init__(self, frame: pd.DataFrame, formula: str | Formula, strata: Names = (), **roles: Any) -> None:
        given = Roles(**roles)
        self.rows = rows = Rows(frame, given.model(formula, strata), given)
        self._lay_out()
        if rows.model.formula.time is not None:
            times.check_times(
                rows.model.formula, rows.frame, response_of(self.layout, rows.frame, rows.outcome)
            )
        if given.sets or given.subcohort:
            _ = self.subjects  # a design that cannot be right is refused now
        used = {*rows.named, MEMBER}
        self.unused = [name for name in rows.columns if name not in used]
        """The columns that have no role."""
        self.notes = rows.remarks.notes + self._closing_notes()
        """What was assumed or left out."""

    @property
    def terms(self) -> list[str]:
        """The names of the coefficients, with `sigma` last for a continuous outcome."""
        return list(self.layout.terms)

    @property
    def counts(self) -> Counts:
        """The study as a table, which the four papers' methods read."""
        if self.observed.counts is None:
            raise InputError(
                f"This needs a study that a table of counts can describe, but {self.layout.model.uncounted}."
            )
        return self.observed.counts

    @property
    def subjects(self) -> Subjects:
        """The study as a row for each subject."""
        assert self.observed.subjects is not None
        return self.observed.subjects

    @property
    def summary(self) -> str:
        """The sizes of the phases, and which variables were taken as expensive."""
        model, observed = self.layout.model, self.observed
        if model.sampled_by == "sets" and (sets := self.subjects.sets) is not None:
            return (
                f"There are {sets.is_case.sum():,} cases and {(~sets.is_case).sum():,} controls in "
                f"{len(np.unique(sets.number)):,} matched sets, and no cohort."
            )
        cases = f", of whom {observed.phase_one[1].sum():,.0f} are cases" if model.has_cases else ""
        return (
            f"Phase one has {observed.phase_one.sum():,.0f} subjects{cases}, and "
            f"{observed.measured.sum():,.0f} were measured. Taken as expensive: "
            f"{listed(model.expensive) or 'nothing'}."
        )

    @cached_property
    def warnings(self) -> list[str]:
        """Signs that a column was misread, or that the strata are not those of the sampling."""
        rows, model = self.rows, self.layout.model
        found = rows.remarks.warnings + misreading.likely_codes(rows.frame, self.layout)
        found += times.ignored_censoring(model.formula, rows.frame)
        if model.sampled_by == "sets":
            return found
        if rows.roles.count is None and not model.rebuilt:
            found += misreading.repeated_ids(rows.frame[self.unused])
        if self.observed.is_complete:
            return [*found, misreading.everyone_measured(rows.frame[self.unused], self.cell)]
        return found + self._sampling_warnings()

    def table(self) -> pd.DataFrame:
        """The phase-one and measured count of each cell."""
        sizes = {"phase_one": self.observed.phase_one, "phase_two": self.observed.measured}
        return self.layout.cells(**{name: np.rint(size).astype(np.int64) for name, size in sizes.items()})

    def __repr__(self) -> str:
        return f"<Study {self.layout.model.formula.text!r}: {self.observed.sizes} measured>"

    def _lay_out(self) -> None:
        rows = self.rows
        self.layout, stratum, pattern = lay_out(rows.model, rows.frame, rows.measured)
        self.entries = Entries(stratum, pattern, rows.outcome, rows.weight)
        self.cell: Array = rows.model.classify(rows.outcome, stratum) * self.layout.strata.size + stratum
        self._cells = ByCells(self.cell, len(self.layout.cell_names), rows.weight, rows.measured)
        probability = None if rows.chance is None else chance_by_cell(self._cells, rows.chance)
        if rows.chance is not None and probability is None:
            self.layout = replace(self.layout, model=replace(rows.model, sampled_by="probability"))
        self.observed = Observed.of_entries(self.layout, self.entries, self.cell, self._make_subjects)
        if probability is not None and self.observed.counts is not None:
            counts = replace(self.counts, probability=probability.reshape(self.counts.phase_one.shape))
            self.observed = replace(self.observed, counts=counts)

    def _make_subjects(self) -> Subjects:
        return with_design(encode(self.layout, self.rows.frame, self.rows.outcome, self._cells), self.rows)

    def _sampling_warnings(self) -> list[str]:
        rows, model, observed = self.rows, self.layout.model, self.observed
        if (thin := warnings.thin_strata(observed)) or model.rebuilt:
            return thin
        rescaled = proxies.rescaled_variables(model, rows.frame, self.cell, rows.measured)
        found = list(rescaled.values())
        if model.sampled_by == "probability" or model.bookkeeping:
            classes = 0 * self.cell if model.unknown_outcome else model.family.classify(rows.outcome)
            spare = rows.frame[[name for name in self.unused if not OUR_COLUMNS.fullmatch(str(name))]]
            found += warnings.unmodelled_sampling_variables(spare, classes, rows.measured, rows.weight)
        if model.sampled_by != "cells":
            return found
        if rows.chance is None:
            found += warnings.lone_measurements(observed)
        elif observed.counts is not None:
            found += warnings.unlikely_sizes(observed.counts)
        aside = [
            model.formula.outcome,
            *model.strata,
            *model.expensive,
            *rows.roles.design_columns,
            *rescaled,
        ]
        others = rows.frame.drop(columns=[*aside, rows.roles.count], errors="ignore")
        return found + warnings.omitted_sampling_variables(others, self.cell, rows.measured, rows.weight)

    def _closing_notes(self) -> list[str]:
        rows, model, observed = self.rows, self.layout.model, self.observed
        notes = model.formula.notes() + proxies.blanks(model, rows.frame, rows.weight, rows.measured)
        notes += misreading.unmeasured_levels(rows.frame, rows.weight, rows.measured, self.layout)
        is_one_table = rows.roles.count and rows.roles.phase_one is None and not rows.roles.blanks_are_totals
        if is_one_table and not model.rebuilt and (2 * observed.measured <= observed.phase_one).all():
            notes.append(
                "Rows with a blank are counted as further subjects. If they hold the phase-one totals, "
                "measured included, say that the blanks are totals."
            )
        if references := self.layout.encoder.references(model.labels):
            notes.append(f"Reference levels: {listed(references)}.")
        if (model.sampled_by == "probability" or model.bookkeeping) and not model.rebuilt:
            known = model.predictors if model.unknown_outcome else ["the outcome", *model.predictors]
            notes.append(
                "Sieve likelihood and imputation take the sampling to have used nothing but "
                f"{in_words(known) or 'chance'}."
            )
        if model.case_control:
            notes.append("Phase one is a case-control sample, so the intercept is not a log odds of disease.")
        return notes
