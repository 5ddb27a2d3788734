"""A two-phase study: checked tables and a formula, compressed to counts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from engine.errors import InputError, listed, unknown
from engine.families import Gaussian, choose_family
from engine.numerics.arrays import Array
from engine.study import misreading, quantities, selection, tables, warnings
from engine.study.formula import Formula, parse_formula
from engine.study.labels import Labels, plain
from engine.study.layout import lay_out
from engine.study.model import Model, check_roles, match_columns, require_columns
from engine.study.outcome import Cuts, binary_levels, class_names, numbers, quantiles_of, resolve_cuts
from engine.study.tabulate import Subjects, tabulate

SAMPLING = ("cohort", "case-control")


class Study:
    """What was observed at both phases, with its formula.

    Parameters
    ----------
    frame
        One row a subject, or a group of subjects if `count` is given. A row with a blank phase-two
        variable was not measured.
    formula
        For example ``"relapse ~ C(stage) * uh"``.
    strata
        The discrete phase-one variables within which phase two was sampled.
    count
        The column of frequencies.
    phase_one
        Phase-one totals, or subjects. `frame` then holds the phase-two rows only.
    totals_include_measured
        Whether `phase_one` counts the rows of `frame` too.
    blanks_are_totals
        Whether the rows of `frame` with a blank hold phase-one totals, which count the measured too.
    sampling
        How phase one was drawn: "cohort" or "case-control".
    family, link, cuts
        "binomial" with the "logit", "probit" or "cloglog" link; or "gaussian", sampled in the classes
        that `cuts` gives as values or as quantiles such as "90%".
    randomized
        A strata variable that is independent of all other covariates by design.
    case
        The outcome value that marks a case, where it is not plain.
    selected
        A column that marks phase two with one of its two values.
    probability, weights
        A column of the design's sampling probabilities, or of their inverses, used in place of the observed
        fractions. `frame` may then hold the measured alone.
    labels
        Display names for columns (``"stage"``) and levels (``"stage=3"``).
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        formula: str | Formula,
        strata: Sequence[str] | str = (),
        *,
        count: str | None = None,
        phase_one: pd.DataFrame | None = None,
        totals_include_measured: bool = True,
        sampling: str = "cohort",
        family: str = "binomial",
        link: str | None = None,
        cuts: Cuts | None = None,
        randomized: str | None = None,
        case: object = None,
        selected: str | None = None,
        probability: str | None = None,
        labels: Mapping[str, str] | None = None,
        weights: str | None = None,
        blanks_are_totals: bool = False,
    ) -> None:
        if sampling not in SAMPLING:
            raise unknown("phase-one sampling", sampling, SAMPLING)
        if probability is not None and weights is not None:
            raise InputError("Name either the sampling probabilities or the weights, not both.")
        self._model = Model(
            formula if isinstance(formula, Formula) else parse_formula(formula),
            choose_family(family, link),
            tuple(dict.fromkeys([strata] if isinstance(strata, str) else strata)),
            randomized,
            sampling == "case-control",
            Labels(dict(labels or {})),
        )
        self._remarks = selection.Remarks()
        self._roles = [count, selected, probability or weights]
        frame = self._matched(frame)
        if blanks_are_totals:
            frame, phase_one = self._split_off_totals(frame, phase_one)
        self._take_rows(frame, count, has_totals=phase_one is not None)
        self._find_measured(selected)
        if phase_one is not None:
            self._add_totals(phase_one, count, totals_include_measured or blanks_are_totals)
        self._read_outcome(case, cuts)
        self._read_probabilities(probability, weights)
        self._compress()
        self.unused = [name for name in frame.columns if name not in self._named]
        """The columns that have no role."""
        self.notes = self._remarks.notes + self._closing_notes(count is not None and phase_one is None)
        """What was assumed or left out."""

    @property
    def terms(self) -> list[str]:
        """The names of the coefficients, with `sigma` last for a continuous outcome."""
        return list(self.layout.terms)

    @property
    def summary(self) -> str:
        """The sizes of the phases, and which variables were taken as expensive."""
        model, everyone = self.layout.model, self.counts.phase_one.sum()
        cases = f", of whom {self.counts.phase_one[0, 1].sum():,.0f} are cases" if model.is_binary else ""
        return (
            f"Phase one has {everyone:,.0f} subjects{cases}, and {self.counts.measured.sum():,.0f} were "
            f"measured. Taken as expensive: {listed(model.expensive) or 'nothing'}."
        )

    @cached_property
    def warnings(self) -> list[str]:
        """Signs that a column was misread, or that the strata are not those of the sampling."""
        model, counts = self.layout.model, self.counts
        aside = [model.formula.outcome, *model.strata, *self._roles]
        others = self._frame.drop(columns=aside, errors="ignore")
        found = self._remarks.warnings + misreading.likely_codes(self._frame, self.layout)
        if self._roles[0] is None and not model.rebuilt:
            found += misreading.repeated_ids(others)
        if not counts.unmeasured.any():
            found.append(misreading.everyone_measured(others[self.unused], self._cell))
        thin = warnings.thin_strata(counts)
        if not (model.rebuilt or thin):
            found += warnings.unlikely_sizes(counts)
            found += warnings.omitted_sampling_variables(others, self._cell, self._measured, self._weight)
        return found + (thin or warnings.lone_measurements(counts))

    def table(self) -> pd.DataFrame:
        """The phase-one and measured count of each cell."""
        sizes = {"phase_one": self.counts.phase_one, "phase_two": self.counts.measured_by_cell}
        return self.layout.cells(**{name: np.rint(size[0]).astype(np.int64) for name, size in sizes.items()})

    def __repr__(self) -> str:
        measured, everyone = self.counts.measured.sum(), self.counts.phase_one.sum()
        return f"<Study {self.layout.model.formula.text!r}: {measured:,.0f} of {everyone:,.0f} measured>"

    @property
    def _named(self) -> list[str | None]:
        formula = self._model.formula
        return [formula.outcome, *formula.variables, *self._model.strata, *self._roles]

    def _matched(self, frame: pd.DataFrame) -> pd.DataFrame:
        return quantities.unpadded(match_columns(frame, self._named), self._named)

    def _split_off_totals(
        self, frame: pd.DataFrame, phase_one: pd.DataFrame | None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        check_roles(self._model, frame)
        blank = frame[self._model.phase_two].isna().any(axis=1)
        if phase_one is not None or not blank.any():
            raise InputError("Blank rows can hold the totals only if there are some, and no second table.")
        return frame[~blank], frame[blank]

    def _take_rows(self, frame: pd.DataFrame, count: str | None, has_totals: bool) -> None:
        """Check the columns that have a role, and keep the rows that stand for somebody."""
        model = self._model
        check_roles(model, frame)
        require_columns(frame, filter(None, self._roles[1:] if has_totals else self._roles))
        frame, self._weight = tables.checked_rows(model, frame, count)
        categories = {factor.name for factor in model.formula.factors if factor.categorical}
        amounts = [name for name in model.phase_two if name not in categories]
        amounts += [] if model.is_binary else [model.formula.outcome]
        self._frame = frame.assign(
            **{name: quantities.with_limits(frame[name], self._remarks.warnings) for name in amounts}
        )
        for name in model.formula.variables:
            tables.require_finite(self._frame, name)

    def _find_measured(self, selected: str | None) -> None:
        frame, names = self._frame, self._model.phase_two
        self._measured = selection.find_measured(frame, self._weight, names, selected, self._remarks)
        cheap = selection.cheap_variables(frame, self._weight, names, ~self._measured)
        self._model = replace(self._model, cheap=tuple(cheap))

    def _add_totals(self, phase_one: pd.DataFrame, count: str | None, inclusive: bool) -> None:
        model, phase_one = self._model, self._matched(phase_one)
        keys = [model.formula.outcome, *model.strata]
        wanted = [count] if count is not None and count not in self._frame.columns else []
        require_columns(phase_one, keys + wanted, "the phase-one table")
        if count not in phase_one.columns:
            tables.refuse_unnamed_totals(phase_one, keys)
        totals, total = tables.checked_rows(model, phase_one, count, keep_empty=True)
        self._frame, self._weight = tables.add_unmeasured(
            self._frame, self._weight, totals, total, keys, inclusive
        )
        self._measured = np.pad(self._measured, (0, len(self._frame) - len(self._measured)))
        self._model = replace(model, cheap=())
        verb = "include" if inclusive else "exclude"
        self._remarks.notes.append(f"The phase-one totals are taken to {verb} the measured subjects.")

    def _read_outcome(self, case: object, cuts: Cuts | None) -> None:
        column = self._frame[self._model.formula.outcome]
        if self._model.is_binary:
            if cuts is not None and np.size(cuts) and cuts != "":
                raise InputError(
                    "Cuts class a continuous outcome. Say that it is one (gaussian), or give no cuts."
                )
            levels = binary_levels(column, case)
            self._remarks.notes.insert(0, f"A case is {column.name} = {plain(levels[1])}.")
            self._model = replace(self._model, outcome_levels=levels)
            self._outcome = (column == levels[1]).to_numpy(float)
            return
        self._outcome = outcome = numbers(column, "outcome")
        if np.ptp(outcome) == 0:
            raise InputError(
                f"The outcome '{column.name}' is the same for everyone, so nothing can be fitted."
            )
        family = Gaussian(resolve_cuts(() if cuts is None else cuts, quantiles_of(outcome, self._weight)))
        names = class_names(str(column.name), family.cuts)
        empty = np.bincount(family.classify(outcome), minlength=family.classes) == 0
        if empty.any():
            raise InputError(
                f"The cuts leave the class {names[empty.argmax()]} empty. The outcome runs from "
                f"{outcome.min():.4g} to {outcome.max():.4g}; choose cuts inside that range."
            )
        self._remarks.notes.insert(
            0, f"Phase two is taken as sampled within the classes: {'; '.join(names)}."
        )
        self._model = replace(self._model, family=family)

    def _read_probabilities(self, probability: str | None, weights: str | None) -> None:
        """Given the measured alone, each also stands for 1/probability − 1 who were not measured."""
        self._chance = None
        if (name := probability or weights) is None:
            return
        chance = selection.read_probabilities(self._frame[name], self._measured, weights is not None)
        self._chance = chance
        self._remarks.notes.append(f"The weighted methods use the design's own sampling, from '{name}'.")
        if not self._measured.all() or (chance == 1).all():
            return
        rest = chance < 1
        self._frame = pd.concat([self._frame, self._frame[rest]])
        self._weight = np.concatenate([self._weight, (self._weight * (1 / chance - 1))[rest]])
        self._outcome, self._chance = (np.concatenate([own, own[rest]]) for own in (self._outcome, chance))
        self._measured = np.pad(self._measured, (0, rest.sum()))
        self._model = replace(self._model, rebuilt=True)
        self._remarks.notes.append(
            f"The file holds the measured alone, so phase one was rebuilt from '{name}'. If it gives "
            "chances, and not the fractions that were in fact measured, only the weighted standard errors "
            "hold."
        )

    def _compress(self) -> None:
        model = replace(self._model, formula=self._model.formula.fixed(self._frame, self._weight))
        self.layout, stratum, pattern = lay_out(model, self._frame, self._measured)
        self.subjects = Subjects(stratum, pattern, self._outcome, self._weight)
        self.counts = tabulate(self.layout, self.subjects)
        self._cell = model.family.classify(self._outcome) * self.layout.strata.size + stratum
        if self._chance is not None:
            self.counts = replace(self.counts, probability=self._by_cell(self._chance))

    def _by_cell(self, chance: Array) -> Array:
        given = ~np.isnan(chance)
        result = np.where(self.counts.unsampled, 0.0, self.counts.fraction).ravel()
        result[self._cell[given]] = chance[given]
        if (wrong := np.abs(result[self._cell] - chance) > 1e-6).any():
            raise InputError(
                f"'{self._roles[2]}' must be the same throughout a cell, but row "
                f"{self._frame.index[wrong.argmax()]} has {chance[wrong.argmax()]:g}."
            )
        return result.reshape(self.counts.phase_one.shape)

    def _closing_notes(self, is_one_table_of_counts: bool) -> list[str]:
        model, counts = self.layout.model, self.counts
        notes = model.formula.notes()
        notes += misreading.unmeasured_levels(self._frame, self._weight, self._measured, self.layout)
        if is_one_table_of_counts and not model.rebuilt and (counts.fraction <= 0.5).all():
            notes.append(
                "Rows with a blank are counted as further subjects. If they hold the phase-one totals, "
                "measured included, say that the blanks are totals."
            )
        if references := self.layout.encoder.references(model.labels):
            notes.append(f"Reference levels: {listed(references)}.")
        if model.case_control:
            notes.append("Phase one is a case-control sample, so the intercept is not a log odds of disease.")
        return notes
