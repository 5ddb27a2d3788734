"""Finding a table's times to event, and its matched sets, by their names."""

import re
from collections.abc import Sequence

import pandas as pd

from engine.reading.builder import Builder
from engine.study.columns import are_dates, is_named_like_an_id, is_number
from engine.study.times import TIME_NAME

ENTRY = re.compile(r"(?i)(.*[ _.])?(entry|enter|start|enrol+(ed|ment)?|baseline|recruit\w*|tstart)([ _.].*)?")
EXIT = re.compile(r"(?i)(.*[ _.])?(exit|stop|end|last|tstop|years[ _.]follow\w*)([ _.].*)?")
SET = re.compile(r"(?i)(matched[ _.]?|risk[ _.]?)?(set|pair)([ _.]?(id|no|nr|number))?|match[ _.]?id")


def time_columns(frame: pd.DataFrame) -> list[str]:
    """The columns that could hold times: numbers or dates, with many values and a telling name."""
    named = [name for name in frame if any(rule.fullmatch(name) for rule in (TIME_NAME, ENTRY, EXIT))]
    return [
        name
        for name in named
        if frame[name].nunique() > 4 and (is_number(frame[name]) or holds_dates(frame[name]))
    ]


def holds_dates(column: pd.Series) -> bool:
    """Going by its first values."""
    return not is_number(column) and column.notna().any() and are_dates(list(column.dropna().head(20)))


def with_times(builder: Builder, frame: pd.DataFrame, names: Sequence[str]) -> Builder:
    """The formula with the likeliest of these columns as its times, if any will do."""
    entry = next((name for name in names if ENTRY.fullmatch(name)), None)
    exits = sorted((name for name in names if not ENTRY.fullmatch(name)), key=lambda n: not EXIT.fullmatch(n))
    if not exits or not builder.terms:
        return builder
    are_days = holds_dates(frame[exits[0]])
    if entry is not None and holds_dates(frame[entry]) != are_days:
        entry = None
    return builder if are_days and entry is None else builder.with_times(exits[0], entry, are_days)


def set_column(frame: pd.DataFrame) -> str | None:
    """The column that numbers matched sets."""
    for name in frame:
        if SET.fullmatch(name) and frame[name].nunique() > 9 and frame[name].value_counts().min() > 1:
            return name
    return None


def subject_column(members: pd.DataFrame, cohort: pd.DataFrame) -> str | None:
    """The ID by which the members of sets are found in their cohort."""
    shared = (name for name in members if name in cohort and cohort[name].is_unique)
    return next((name for name in shared if is_named_like_an_id(name)), None)
