"""Joining the measured subjects to the table of everyone, by an ID."""

import pandas as pd

from engine.errors import InputError
from engine.study.columns import is_number
from engine.study.labels import plain
from engine.study.model import require_columns
from engine.study.tables import require_known


def join_on_id(everyone: pd.DataFrame, measured: pd.DataFrame, key: str, notes: list[str]) -> pd.DataFrame:
    """Add the measured subjects' columns to the table of everyone. The tables may come in either order."""
    if len(measured) > len(everyone):
        everyone, measured = measured, everyone
    position = _positions(everyone, measured, key, notes)
    shared = [name for name in measured.columns if name in everyone.columns and name != key]
    for name in shared:
        _require_agreement(everyone[name].iloc[position], measured[name], measured[key])
    added = measured.drop(columns=[key, *shared]).set_axis(position).reindex(range(len(everyone)))
    notes.append(
        f"{len(measured):,} phase-two rows were joined to {len(everyone):,} phase-one rows on '{key}'."
    )
    if blank := int(measured[added.columns].isna().all(axis=1).sum()):
        notes.append(
            f"{blank:,} sampled subjects have no measurement. They stay in phase one, as unmeasured."
        )
    joined = pd.concat([everyone, added.set_axis(everyone.index)], axis=1)
    joined.attrs = {
        "codes": measured.attrs.get("codes", {}) | everyone.attrs.get("codes", {}),
        "labels": measured.attrs.get("labels", {}) | everyone.attrs.get("labels", {}),
        "padded": [*everyone.attrs.get("padded", ()), *measured.attrs.get("padded", ())],
    }
    return joined


def _positions(everyone: pd.DataFrame, measured: pd.DataFrame, key: str, notes: list[str]) -> pd.Index:
    """Each measured row's place among everyone. IDs match as written or, failing that, more loosely."""
    tables = {"the phase-one file": everyone, "the phase-two file": measured}
    for table, frame in tables.items():
        require_columns(frame, [key], table)
        require_known(frame, key, "ID")
        if (again := frame[key].duplicated()).any():
            raise InputError(
                f"The ID {plain(frame[key][again].iloc[0])} appears twice in {table}, again in row "
                f"{frame.index[again.argmax()]}."
            )
    known, wanted = everyone[key], measured[key]
    if not (is_number(known) and is_number(wanted)):
        known, wanted = known.astype(object).map(plain), wanted.astype(object).map(plain)
    position = pd.Index(known).get_indexer(wanted)
    if (position < 0).any() and not is_number(known):
        loose, sought = (pd.Index(ids.str.casefold().str.lstrip("0")) for ids in (known, wanted))
        if loose.is_unique and sought.is_unique:
            position = loose.get_indexer(sought)
            notes.append(f"The files write '{key}' differently, so case and leading zeros were ignored.")
    if (position < 0).any():
        row = int(position.argmin())
        raise InputError(
            f"The ID {plain(measured[key].iloc[row])} in row {measured.index[row]} of the phase-two file is "
            "not in phase one."
        )
    return position


def _require_agreement(first: pd.Series, second: pd.Series, ids: pd.Series) -> None:
    for left, right, subject in zip(first, second, ids, strict=True):
        if pd.notna(right) and plain(left).casefold() != plain(right).casefold():
            raise InputError(
                f"The files disagree on '{first.name}' for the ID {plain(subject)}: {left} and {right}."
            )
