"""Data: what is in this file, and has it been understood?"""

import streamlit as st

from dashboard import pages, state, tables
from dashboard.widgets import display, files, inputs, roles
from engine import Study, TwoPhaseError
from engine.errors import listed

PREVIEW = (200, 60)


def render() -> None:
    work, headline = state.workspace(), st.container()
    results, controls = display.split()
    with results:
        files.controls()
    if work.data is None or work.recipe is None:
        with headline:
            return display.answer("This study rests on assumptions alone. Bring a file to analyse data.")
    with controls:
        if work.second is not None and work.recipe.join_on is None:
            question, answers = (
                "Do the phase-one totals include the measured subjects?",
                {True: "Yes", False: "No"},
            )
            include = work.recipe.totals_include_measured
            inputs.segments(
                question,
                "include",
                include,
                answers,
                lambda yes: state.change_recipe(totals_include_measured=yes),
            )
        roles.controls(work)
    try:
        study = work.study()
    except TwoPhaseError as error:
        with headline:
            display.error(str(error))
    else:
        with headline:
            counts, strata = study.counts, study.layout.strata.size
            who = (
                f", of whom {counts.phase_one[0, 1].sum():,.0f} are cases"
                if study.layout.model.is_binary
                else ""
            )
            measured = (
                f"{counts.measured.sum():,.0f} were measured."
                if counts.unmeasured.any()
                else "All were measured, so you can try out two-phase designs on them."
            )
            display.answer(
                f"Phase one has {counts.phase_one.sum():,.0f} subjects{who}, in {strata:,} "
                f"{'stratum' if strata == 1 else 'strata'}. {measured}"
            )
        with results:
            _understood(study)
    with st.expander(display.escape(f"The first rows of {work.data.name}")):
        st.dataframe(work.data.frame.iloc[: PREVIEW[0], : PREVIEW[1]])
    return None


def _understood(study: Study) -> None:
    display.heading("What was understood")
    display.table(
        tables.cells(study.layout, study.counts.phase_one[0], study.counts.measured_by_cell[0]),
        "cells",
        study.table(),
    )
    expensive = ", ".join(study.layout.model.phase_two)
    display.bullets(
        [
            *study.notes,
            f"Measured at phase two: {expensive}."
            if expensive
            else "Every variable of the model is in the strata.",
            *([f"Columns not used: {listed(study.unused)}."] if study.unused else []),
        ]
    )
    display.warning(*study.warnings)
    if st.button("See the estimates", type="primary"):
        st.switch_page(pages.page("estimates"))
