"""Drawing the list of whom to measure, on the Plan page."""

import re
from typing import NamedTuple

import pandas as pd
import streamlit as st

from dashboard import state
from dashboard.export.lists import list_csv, list_excel
from dashboard.export.tables import EXCEL_ROWS
from dashboard.isolation import warm_up
from dashboard.visitors import Upload
from dashboard.widgets import display, files, guesses, inputs
from dashboard.widgets.columns import column_choices
from engine import TwoPhaseError, Workspace
from engine.planning.matching import levels_in
from engine.planning.plan import Plan
from engine.planning.sample import recounted
from engine.reading.drawn import own_columns
from engine.reading.guess import MOST_COLUMNS, guess_outcome
from engine.study.layout import Layout
from engine.workspace.stored import StoredTable


class Subjects(NamedTuple):
    """A file with a row for each phase-one subject, and its table with any variables made from it."""

    file: StoredTable
    frame: pd.DataFrame


def subjects(work: Workspace) -> Subjects | None:
    """The file brought for drawing, or else the study's own if it lists subjects."""
    if (brought := state.desk().subjects) is not None:
        return Subjects(brought, brought.frame)
    if work.data is None or work.recipe is None or work.recipe.count or work.recipe.cases or work.second:
        return None
    return Subjects(work.data, work.recipe.arguments(work.data.frame)[0])


def likely_columns(frame: pd.DataFrame, layout: Layout) -> tuple[str, list[str | None]]:
    """The file's columns for the plan's outcome and strata: by name, by their levels, or by their number."""
    known = [name for name in frame.columns[:MOST_COLUMNS] if frame[name].notna().all()]
    outcome = _alike(layout.model.formula.outcome, known) or guess_outcome(frame, known)
    strata: list[str | None] = []
    for name, wanted in layout.strata_table.items():
        levels, free = list(wanted.unique()), [n for n in known if n != outcome and n not in strata]
        fitting = (n for n in free if levels_in(frame[n], levels) is not None)
        as_many = (n for n in free if frame[n].nunique() == len(levels))
        strata.append(
            (_alike(name, free) or next(fitting, None) or next(as_many, None)) if len(levels) > 1 else None
        )
    return outcome, strata


def section(plan: Plan, signature: str) -> None:
    """From the study's own subjects, or from a file of them."""
    warm_up()
    try:
        source = subjects(state.workspace())
        label = (
            "Draw from another file"
            if source
            else "Your cohort's file: a row a subject, with outcome and strata"
        )
        inputs.upload(label, "subjects", _bring)
        if source is None:
            display.info("Bring the cohort's file, and we list which of its subjects to measure.")
        else:
            _draw(plan, source)
    except TwoPhaseError as error:
        display.error(str(error))


def _bring(upload: Upload) -> None:
    state.desk().subjects = files.read(upload)


def _alike(name: str, columns: list[str]) -> str | None:
    bare = {re.sub(r"[\W_]", "", column).casefold(): column for column in reversed(columns)}
    wanted = re.sub(r"[\W_]", "", name).casefold()
    near = (
        column
        for key, column in bare.items()
        if len(key) > 2 and (key.startswith(wanted) or wanted.startswith(key))
    )
    return name if name in columns else bare.get(wanted) or next(near, None)


def _draw(plan: Plan, source: Subjects) -> None:
    layout, frame, work = plan.population.layout, source.frame, state.workspace()
    outcome, likely = likely_columns(frame, layout)
    with st.container(horizontal=True):
        label = f"Column for {layout.model.formula.outcome}"
        outcome = inputs.setting(
            inputs.select, label, f"draw-outcome-{state.current()}", outcome, choices=column_choices(frame)
        )
        choices = column_choices(frame, "None")
        columns = [
            inputs.setting(
                inputs.select, f"Column for {name}", f"draw-{name}-{state.current()}", guess, choices=choices
            )
            for name, guess in zip(layout.model.strata, likely, strict=True)
        ]
        inputs.seed()
    strata = [name for name in columns if name]
    listed = plan.draw(frame, work.seed, outcome=outcome, strata=strata)
    own = own_columns(listed) or {}
    found = listed[own["cell"]].value_counts().reindex(layout.cell_names, fill_value=0)
    if (found.to_numpy() != plan.population.cells.ravel()).any():
        display.warning(
            f"The counts in {source.file.name} are not those that were planned for, so the power will differ."
        )
        if work.plan_from == "assumptions" and (given := work.assumptions) is not None and given.table:

            def recount() -> None:
                guesses.replace(recounted(given, frame, outcome, strata))

            st.button("Plan again with the file's counts", on_click=inputs.attempt, args=["recount", recount])
            inputs.show_refusal("recount")
    chosen = listed[listed[own["to_measure"]] == 1]
    st.markdown(
        f"**{len(chosen):,}** subjects of {display.escape(source.file.name)} are to be measured. The list "
        f"holds all {len(listed):,}, and marks these. Fill in the measurements and bring it back on the "
        "Data page."
    )
    with st.container(horizontal=True):
        display.download(
            "The list as CSV", lambda: list_csv(source.file.table, listed), "sample.csv", "primary"
        )
        if len(listed) <= EXCEL_ROWS and listed.shape[1] <= 16_384:
            display.download(
                "As Excel", lambda: list_excel(source.file.table, listed), "sample.xlsx", "secondary"
            )
    st.dataframe(chosen.head(1_000).iloc[:, -30:], hide_index=True, height=250)
