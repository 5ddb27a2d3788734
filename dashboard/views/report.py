"""Save: keep the work, open it again, and take the results away."""

import streamlit as st

from dashboard import state
from dashboard.export.code import WORKSPACE_FILE
from dashboard.export.report import report
from dashboard.widgets import display, inputs, slow
from engine import Workspace


def render() -> None:
    work = state.workspace()
    display.answer("Save the whole workspace as one file, or take the results away as a report.")
    inputs.bound(
        st.text_input,
        "Title",
        "title",
        work.title,
        lambda text: state.change(title=text.strip() or "My study"),
        width=520,
    )
    keep, take = display.split()
    with keep, st.container(border=True):
        display.heading("Workspace")
        st.markdown(
            "The data, model, design, priors, scenario and seed. Opened here or by `twophase`, it gives "
            "the same numbers."
        )
        display.download("Save the workspace", work.to_json, WORKSPACE_FILE, "primary")
        st.file_uploader(
            "Open a saved workspace", key="open", on_change=lambda: inputs.attempt("open", _open)
        )
        inputs.show_refusal("open")
    with take, st.container(border=True):
        display.heading("Report")
        st.markdown(
            "One HTML file that opens offline: design, assumptions, estimates, charts, diagnostics, "
            "citations, versions and seed."
        )
        slow.bayes_fit()
        posterior, screened = (slow.current(name, work.signature(name)) for name in ("posterior", "screen"))
        job = state.visitor().jobs.get("simulation")
        simulated = job.result if job and job.signature == work.signature("simulation") else None
        display.download(
            "Download the report",
            lambda: report(work, posterior, simulated, screened),
            "report.html",
            "primary",
        )
        parts = {"plan": work.request, "simulation": simulated, "marker screen": screened}
        included = " and the ".join(name for name, result in parts.items() if result is not None)
        display.caption(
            f"It also holds the {included}."
            if included
            else "A plan, simulation or screen is added once you have made one."
        )


def _open() -> None:
    if (upload := st.session_state["open"]) is not None:
        # What the file says of a demo is not trusted: its own tables are the data.
        state.open_workspace(Workspace.from_json(upload.getvalue()).changed(demo=None))
        state.visitor().uploads.clear()
