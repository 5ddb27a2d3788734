"""A two-phase study: checked tables and a formula, compressed to counts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from engine.errors import InputError, listed, unknown
from engine.families import Gaussian, choose_family
from engine.numerics.arrays import Array
from engine.study import tables
from engine.study.formula import parse_formula, sorted_levels
from engine.study.labels import Labels, plain
from engine.study.layout import lay_out
from engine.study.model import Model, check_roles, match_columns, require_columns
from engine.study.outcome import Cuts, binary_levels, class_names, numbers, quantiles_of, resolve_cuts
from engine.study.tabulate import Subjects, tabulate
from engine.study.warnings import mixed_levels, omitted_sampling_variables, thin_strata, unlikely_sizes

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
        A column that marks phase two with its higher value (1, 2, yes or true).
    probability
        A column of the design's sampling probabilities, used in place of the observed fractions.
    labels
        Display names for columns (``"stage"``) and levels (``"stage=3"``).
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        formula: str,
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
    ) -> None:
        if sampling not in SAMPLING:
            raise unknown("phase-one sampling", sampling, SAMPLING)
        model = Model(
            parse_formula(formula),
            choose_family(family, link),
            tuple(dict.fromkeys([strata] if isinstance(strata, str) else strata)),
            randomized,
            sampling == "case-control",
            Labels(dict(labels or {})),
        )
        self.notes: list[str] = []
        """What was assumed or left out."""
        named = [model.formula.outcome, *model.formula.variables, *model.strata, count, selected, probability]
        frame = match_columns(frame, named)
        check_roles(model, frame)
        optional = [selected, probability, None if phase_one is not None else count]
        require_columns(frame, [name for name in optional if name is not None])
        frame, weight = _checked_rows(model, frame, count)
        measured = self._find_measured(model, frame, weight, selected)
        if phase_one is not None:
            phase_one, keys = match_columns(phase_one, named), [model.formula.outcome, *model.strata]
            wanted = [count] if count is not None and count not in frame.columns else []
            require_columns(phase_one, keys + wanted, "the phase-one table")
            if count not in phase_one.columns:
                tables.refuse_unnamed_totals(phase_one, keys)
            totals, total = _checked_rows(model, phase_one, count, keep_empty=True)
            frame, weight = tables.add_unmeasured(frame, weight, totals, total, keys, totals_include_measured)
            measured = np.pad(measured, (0, len(frame) - len(measured)))
            verb = "include" if totals_include_measured else "exclude"
            self.notes.append(f"The phase-one totals are taken to {verb} the measured subjects.")
        model, outcome = self._read_outcome(model, frame[model.formula.outcome], weight, case, cuts)
        self.layout, stratum, pattern = lay_out(model, frame, measured)
        self.subjects = Subjects(stratum, pattern, outcome, weight)
        self.counts = tabulate(self.layout, self.subjects)
        self._cell = model.family.classify(outcome) * self.layout.strata.size + stratum
        self._others = frame.drop(
            columns=[model.formula.outcome, *model.strata, count, selected, "to_measure"], errors="ignore"
        )
        self.unused = [name for name in frame.columns if name not in named]
        """The columns that have no role."""
        if probability is not None:
            self.counts = replace(self.counts, probability=self._probabilities(frame[probability]))
            self.notes.append(f"wl, mele and ps use the sampling probabilities in '{probability}'.")
        if references := self.layout.encoder.references(model.labels):
            self.notes.append(f"Reference levels: {listed(references)}.")
        if model.case_control:
            self.notes.append(
                "Phase one is a case-control sample, so the intercept is not a log odds of disease."
            )

    @property
    def terms(self) -> list[str]:
        """The names of the coefficients, with `sigma` last for a continuous outcome."""
        return list(self.layout.terms)

    @cached_property
    def warnings(self) -> list[str]:
        """Signs that the strata are not those of the sampling, or that a column was misread."""
        seen = self.subjects.pattern >= 0
        omitted = omitted_sampling_variables(self._others, self._cell, seen, self.subjects.weight)
        return thin_strata(self.counts) + unlikely_sizes(self.counts) + omitted + mixed_levels(self.layout)

    def table(self) -> pd.DataFrame:
        """The phase-one and measured count of each cell."""
        sizes = {"phase_one": self.counts.phase_one, "phase_two": self.counts.measured_by_cell}
        return self.layout.cells(**{name: np.rint(size[0]).astype(np.int64) for name, size in sizes.items()})

    def __repr__(self) -> str:
        measured, everyone = self.counts.measured.sum(), self.counts.phase_one.sum()
        return f"<Study {self.layout.model.formula.text!r}: {measured:,.0f} of {everyone:,.0f} measured>"

    def _find_measured(self, model: Model, frame: pd.DataFrame, weight: Array, selected: str | None) -> Array:
        for name in model.formula.variables:
            tables.require_finite(frame, name)
        present = frame[model.phase_two].notna().to_numpy()
        measured = present.all(axis=1)
        if selected is not None:
            chosen = _selected(frame[selected])
            lacking, measured = chosen & ~measured, chosen & measured
        else:
            lacking = present[:, ~present.all(axis=0)].any(axis=1) & ~measured
        if lacking.any():
            blank = [name for name in model.phase_two if frame[name][lacking].isna().any()]
            self.notes.append(
                f"{weight[lacking].sum():,.0f} {'sampled' if selected else 'partly measured'} subjects lack "
                f"{listed(blank)}. They stay in phase one, as unmeasured."
            )
        if not measured.any():
            raise InputError(
                f"Nobody has a value for all of {listed(model.phase_two)}, so there is no phase two to "
                "analyse. To plan one, describe the population by assumptions."
            )
        return measured

    def _read_outcome(
        self, model: Model, column: pd.Series, weight: Array, case: object, cuts: Cuts | None
    ) -> tuple[Model, Array]:
        if model.is_binary:
            if cuts is not None and np.size(cuts) and cuts != "":
                raise InputError(
                    "Cuts class a continuous outcome. Choose the gaussian family, or give no cuts."
                )
            levels = binary_levels(column, case)
            self.notes.insert(0, f"A case is {column.name} = {plain(levels[1])}.")
            return replace(model, outcome_levels=levels), (column == levels[1]).to_numpy(float)
        outcome = numbers(column, "outcome")
        if np.ptp(outcome) == 0:
            raise InputError(
                f"The outcome '{column.name}' is the same for everyone, so nothing can be fitted."
            )
        family = Gaussian(resolve_cuts(() if cuts is None else cuts, quantiles_of(outcome, weight)))
        names = class_names(str(column.name), family.cuts)
        empty = np.bincount(family.classify(outcome), minlength=family.classes) == 0
        if empty.any():
            raise InputError(
                f"The cuts leave the class {names[empty.argmax()]} empty. The outcome runs from "
                f"{outcome.min():.4g} to {outcome.max():.4g}; choose cuts inside that range."
            )
        self.notes.insert(0, f"Phase two is taken as sampled within the classes: {'; '.join(names)}.")
        return replace(model, family=family), outcome

    def _probabilities(self, column: pd.Series) -> Array:
        """One probability a cell. The column may be blank for the unmeasured."""
        given = column.notna().to_numpy() | (self.subjects.pattern >= 0)
        values, cell = numbers(column[given], "sampling probability"), self._cell[given]
        result = np.where(self.counts.unsampled, 0.0, self.counts.fraction).ravel()
        result[cell] = values
        impossible = (values < 0) | (values > 1) | ((values == 0) & (self.subjects.pattern[given] >= 0))
        for wrong, rule in [
            (impossible, "must be above 0 and at most 1"),
            (np.abs(result[cell] - values) > 1e-6, "must be the same throughout a cell"),
        ]:
            if wrong.any():
                row = int(wrong.argmax())
                raise InputError(
                    f"'{column.name}' {rule}, but row {column.index[given][row]} has {values[row]:g}."
                )
        return result.reshape(self.counts.phase_one.shape)


def _checked_rows(
    model: Model, frame: pd.DataFrame, count: str | None, keep_empty: bool = False
) -> tuple[pd.DataFrame, Array]:
    """The rows that stand for somebody, with their frequencies."""
    weight = tables.frequencies(frame, count)
    if not weight.any():
        raise InputError("The table has no subjects.")
    if not (weight.all() or keep_empty):
        frame, weight = frame[weight > 0], weight[weight > 0]
    tables.require_known(frame, model.formula.outcome, "outcome")
    for name in model.strata:
        tables.require_known(
            frame, name, "randomized variable" if name == model.randomized else "strata variable"
        )
    return frame, weight


def _selected(column: pd.Series) -> Array:
    """Who is in phase two, by a column of two values or of one value and blanks."""
    levels = sorted_levels(column)
    if len(levels) not in (1, 2):
        raise InputError(
            f"'{column.name}' should mark phase two with one of two values, but has {len(levels):,}."
        )
    try:
        marker = levels[0] if len(levels) == 1 else binary_levels(column.dropna())[1]
    except InputError:
        raise InputError(
            f"Code '{column.name}' as 0/1, 1/2 or no/yes, with the second for phase two."
        ) from None
    return (column == marker).to_numpy(bool, na_value=False)
