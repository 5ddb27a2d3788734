"""Other layouts brought to one row a subject or count, and variables made from others."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from engine import limits
from engine.errors import InputError, unknown
from engine.numerics.arrays import Array
from engine.spec import Spec
from engine.study.formula import sorted_levels
from engine.study.labels import plain
from engine.study.layout import number_rows
from engine.study.model import require_columns
from engine.study.outcome import class_names, numbers, quantiles_of, resolve_cuts
from engine.study.tables import frequencies, require_known


class Derived(Spec):
    """A categorical variable made from others. It replaces a column of the same `name`.

    Attributes
    ----------
    kind
        "cut" one column at `cuts` (values or quantiles); "cross" several; "merge" the given `levels` of
        one; or merge each "thin" level, with fewer than `minimum` measured in some outcome class, into
        the next.
    """

    name: str = Field(min_length=1, max_length=200, pattern=r"^[^`]+$")
    kind: Literal["cut", "cross", "merge", "thin"]
    columns: tuple[str, ...] = Field(min_length=1, max_length=10)
    cuts: tuple[float | str, ...] = ()
    levels: tuple[str, ...] = ()
    minimum: int = Field(2, ge=1)

    def values(
        self, frame: pd.DataFrame, weight: Array, outcome_class: Array, measured: Array
    ) -> pd.Categorical:
        """The variable on each row; missing where a source is."""
        require_columns(frame, self.columns)
        known = frame[list(self.columns)].notna().all(axis=1).to_numpy()
        if not weight[known].any():
            raise InputError(f"'{self.name}' cannot be made, because its columns are blank.")
        rows, column = frame[known], frame[self.columns[0]][known]
        if self.kind == "cut":
            values = numbers(column, "variable to cut")
            cuts = sorted(set(resolve_cuts(self.cuts, quantiles_of(values, weight[known]))))
            number, names = np.searchsorted(cuts, values), class_names(self.columns[0], cuts)
        else:
            number, first = number_rows(rows, self.columns if self.kind == "cross" else self.columns[:1])
            limits.require(
                len(first), limits.STRATA, f"levels in '{self.name}'", "Cut a continuous variable first."
            )
            names = [
                " / ".join(map(plain, row)) for row in rows[list(self.columns)].iloc[first].to_numpy(object)
            ]
        if self.kind in ("merge", "thin"):
            seen = pd.crosstab(
                number, outcome_class[known], (weight * measured)[known], aggfunc="sum"
            ).fillna(0)
            group = (
                self._merged(column) if self.kind == "merge" else _until_enough(seen.to_numpy(), self.minimum)
            )
            number, names = (
                group[number],
                [" + ".join(np.array(names)[group == i]) for i in range(group.max() + 1)],
            )
        codes, (distinct, levels) = np.full(len(frame), -1), pd.factorize(np.array(names, dtype=object))
        codes[known] = distinct[number]
        return pd.Categorical.from_codes(codes, pd.Index(levels, dtype="str"))

    def _merged(self, column: pd.Series) -> Array:
        names = [plain(level) for level in sorted_levels(column)]
        for level in set(self.levels) - set(names):
            raise unknown(f"level of '{self.columns[0]}'", level, names)
        if len(self.levels) < 2:
            raise InputError("Choose at least two levels to merge.")
        return pd.factorize(np.where(np.isin(names, self.levels), -1, np.arange(len(names))))[0]


def _until_enough(seen: Array, minimum: int) -> Array:
    """Join neighbouring levels (rows) until each group has enough in every class that was sampled at all."""
    seen = seen[:, seen.any(axis=0)]
    group, current, held = np.zeros(len(seen), dtype=np.intp), 0, np.zeros(seen.shape[1])
    for level, row in enumerate(seen):
        group[level], held = current, held + row
        if (held >= minimum).all():
            current, held = current + 1, 0 * held
    return np.minimum(group, max(current - 1, 0))


def from_cross_table(
    frame: pd.DataFrame, cases: str, controls: str | None, totals: str | None, count: str
) -> pd.DataFrame:
    """Two rows for each of the table's: the outcome, in the column `cases`, and its `count`."""
    other = controls or totals
    if other is None or other == cases or (controls and totals):
        raise InputError(
            "A cross-table needs its column of cases, and either its column of controls or of totals."
        )
    require_columns(frame, [cases, other])
    events, rest = frequencies(frame, cases), frequencies(frame, other)
    if totals and (events > rest).any():
        row = int((events > rest).argmax())
        raise InputError(
            f"Row {frame.index[row]} has {events[row]:,.0f} cases out of a total of only {rest[row]:,.0f}."
        )
    covariates = frame.drop(columns=[cases, other])
    halves = [(0, rest - events * bool(totals)), (1, events)]
    return pd.concat(
        [covariates.assign(**{cases: outcome, count: size.astype(np.int64)}) for outcome, size in halves]
    )


def join_on_id(everyone: pd.DataFrame, measured: pd.DataFrame, key: str, notes: list[str]) -> pd.DataFrame:
    """Add the measured subjects' columns to the table of everyone. The tables may come in either order."""
    if len(measured) > len(everyone):
        everyone, measured = measured, everyone
    ids = []
    for frame, table in ((everyone, "the phase-one file"), (measured, "the phase-two file")):
        require_columns(frame, [key], table)
        require_known(frame, key, "ID")
        column = frame[key]
        same_kind = pd.api.types.is_numeric_dtype(everyone[key]) and pd.api.types.is_numeric_dtype(
            measured[key]
        )
        ids.append(pd.Index(column if same_kind else column.astype(object).map(plain).str.casefold()))
        if ids[-1].has_duplicates:
            row = int(ids[-1].duplicated().argmax())
            raise InputError(
                f"The ID {plain(column.iloc[row])} appears twice in {table}, again in row {frame.index[row]}."
            )
    position = ids[0].get_indexer(ids[1])
    if (position < 0).any():
        row = int(position.argmin())
        raise InputError(
            f"The ID {plain(measured[key].iloc[row])} in row {measured.index[row]} of the phase-two file is "
            "not in phase one."
        )
    shared = [name for name in measured.columns if name in everyone.columns and name != key]
    for name in shared:
        left, right = everyone[name].iloc[position].to_numpy(object), measured[name].to_numpy(object)
        differs = [
            pd.notna(b) and plain(a).casefold() != plain(b).casefold()
            for a, b in zip(left, right, strict=True)
        ]
        if any(differs):
            row = differs.index(True)
            raise InputError(
                f"The files disagree on '{name}' for the ID {plain(measured[key].iloc[row])}: {left[row]} "
                f"and {right[row]}."
            )
    added = (
        measured.drop(columns=[key, *shared])
        .set_axis(position)
        .reindex(range(len(everyone)))
        .set_axis(everyone.index)
    )
    notes.append(
        f"{len(measured):,} phase-two rows were joined to {len(everyone):,} phase-one rows on '{key}'."
    )
    if blank := int(measured[added.columns].isna().all(axis=1).sum()):
        notes.append(
            f"{blank:,} sampled subjects have no measurement. They stay in phase one, as unmeasured."
        )
    return pd.concat([everyone, added], axis=1)
