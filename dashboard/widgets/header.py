"""The bar at the top of each page that keeps the current study in view."""

import streamlit as st

from dashboard import links, state
from dashboard.widgets import display, inputs
from engine import TwoPhaseError, Workspace, demo
from engine.workspace.demos import demo_titles


def study_bar() -> None:
    """The choice of study, what it is, and a link to it."""
    work, visitor = state.workspace(), state.visitor()
    own = {state.OWN: visitor.studies[state.OWN].title} if state.OWN in visitor.studies else {}
    own |= (
        {state.LESSON: f"Lesson: {visitor.studies[state.LESSON].title}"}
        if state.LESSON in visitor.studies
        else {}
    )
    with st.container(horizontal=True, vertical_alignment="center", key="study-bar"):
        inputs.select(
            "Study",
            "study",
            visitor.current,
            own | demo_titles(),
            state.switch,
            label_visibility="collapsed",
            width=250,
        )
        with st.container():
            display.caption(_describe(work))
        if work.demo:
            menu = st.popover("Share", key="share", on_change="rerun", type="tertiary")
            if menu.open:
                menu.caption("This link opens the demo with the present design and settings.")
                menu.code(f"{st.context.url}?{links.query(work)}", language=None, wrap_lines=True)
                menu.button("Reset this demo", on_click=_reset)


def _reset() -> None:
    state.open_workspace(demo(state.workspace().demo or ""), state.visitor().current)


def _describe(work: Workspace) -> str:
    assumed = "Designs are for your assumptions, not for these data. " * (
        work.plan_from == "assumptions" and work.data is not None
    )
    if work.about:
        return f"{assumed}{work.about} {work.credit}"
    try:
        counts = work.study().counts if work.data else None
    except TwoPhaseError:
        return "The data and the model do not fit together yet. See the Data page."
    if counts is None:
        return "A study described by assumptions alone."
    return (
        f"{assumed}{counts.layout.model.formula.text}; {counts.measured.sum():,.0f} of "
        f"{counts.phase_one.sum():,.0f} measured."
    )
