"""Asking the user to look at the roles that were guessed, before any result is announced."""

from contextlib import suppress

import streamlit as st

from dashboard import state
from dashboard.widgets import display
from engine import TwoPhaseError, Workspace
from engine.study.labels import in_words, plain


def question(work: Workspace) -> bool:
    """The guesses in words, with a button that accepts them. Returns whether it was pressed."""
    display.answer("These roles are our guesses. Are they right?")
    with st.container(border=True, key="guesses"):
        with suppress(TwoPhaseError):
            display.bullets(_roles(work))
        return st.button(
            "Yes, these roles are right", type="primary", on_click=lambda: state.change(confirmed=True)
        )


def _roles(work: Workspace) -> list[str]:
    study = work.study()
    model, counts = study.layout.model, study.counts
    outcome, cells = model.formula.outcome, in_words([model.formula.outcome, *model.strata])
    kind = f"with {plain(model.outcome_levels[1])} as a case" if model.is_binary else "taken as continuous"
    known = [name for name in model.formula.variables if name not in model.expensive]
    sizes = f"measured in {counts.measured.sum():,.0f} of {counts.phase_one.sum():,.0f} subjects"
    expensive = (
        f"{in_words(model.expensive)}, {sizes}" if counts.unmeasured.any() else "none, as nothing is blank"
    )
    return [
        f"Outcome: {outcome}, {kind}.",
        f"Expensive: {expensive}.",
        *([f"Who was measured depended on: {cells}."] if counts.unmeasured.any() else []),
        *([f"Also in the model: {in_words(known)}."] if known else []),
    ]
