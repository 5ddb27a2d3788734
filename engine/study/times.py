"""Checks on times to event."""

import re

import numpy as np
import pandas as pd

from engine.errors import InputError
from engine.families.base import Response
from engine.study.columns import is_number
from engine.study.formula import Formula, quote
from engine.study.labels import plain

TIME_NAME = re.compile(
    r"(?i)(.*[ _.])?(time|days|months|fu|follow.?up|entry|exit|tte|pyears)([ _.].*)?|edrel|futime|survtime"
)
EVENT_NAME = re.compile(r"(?i)(.*[ _.])?(event|status|dead|death|died|rel|relapse|cens.*|fail.*)([ _.].*)?")


def check_times(formula: Formula, frame: pd.DataFrame, response: Response) -> None:
    """Refuse a negative time, and an exit that is not after its entry."""
    if formula.time is None or response.time is None:
        return
    if formula.entry is None or response.entry is None:
        wrong, problem = response.time < 0, "A time to event cannot be negative"
    else:
        wrong = response.time <= response.entry
        problem = f"That is not after the entry, '{formula.entry.typed}'"
        if not wrong.any() and is_number(frame[formula.entry.variables[0]]) and (response.entry < 0).any():
            row = int((response.entry < 0).argmax())
            raise InputError(
                f"In row {frame.index[row]}, the entry '{formula.entry.typed}' is "
                f"{plain(response.entry[row])}. A time cannot be negative. Correct it, or remove the row."
            )
    if wrong.any():
        row, others = int(wrong.argmax()), f", and the {wrong.sum() - 1:,} like it" if wrong.sum() > 1 else ""
        value = frame[formula.time.name].iloc[row] if formula.time.is_column else response.time[row]
        raise InputError(
            f"In row {frame.index[row]}, the time '{formula.time.typed}' is {plain(value)}. {problem}. "
            f"Correct or remove that row{others}."
        )


def ignored_censoring(formula: Formula, frame: pd.DataFrame) -> list[str]:
    """Warn when a follow-up time is fitted as if it were an ordinary outcome."""
    if formula.time is not None or not TIME_NAME.fullmatch(formula.outcome):
        return []
    flags = (name for name in frame.columns if EVENT_NAME.fullmatch(str(name)) and frame[name].nunique() == 2)
    if (event := next(flags, None)) is None or np.any(frame[formula.outcome] < 0):
        return []
    return [
        f"'{formula.outcome}' looks like a time that is censored according to '{event}', which this model "
        f"ignores. For hazard ratios, write the left side as Surv({quote(formula.outcome)}, {quote(event)})."
    ]
