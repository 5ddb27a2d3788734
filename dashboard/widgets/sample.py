"""Drawing the list of whom to measure, on the Plan page."""

import pandas as pd
import streamlit as st

from dashboard import state
from dashboard.widgets import display, inputs, slow
from dashboard.widgets.columns import column_choices
from engine import TwoPhaseError, read_table
from engine.planning.plan import Plan
from engine.reading.guess import MOST_COLUMNS, guess_outcome


def section(plan: Plan, signature: str) -> None:
    """From the study's own subjects, or from a file of them."""
    work, model = state.workspace(), plan.population.layout.model
    upload = st.file_uploader("Phase-one subjects, one a row, with their outcome and strata", key="subjects")
    if upload is not None:
        state.visitor().uploads["subjects"] = state.Upload(upload.name, upload.getvalue())
    kept = state.visitor().uploads.get("subjects")
    try:
        if kept is not None:
            frame = slow.kept(
                "subjects", f"{kept.name}{hash(kept.content)}", lambda: read_table(kept.content, kept.name)
            )
        elif (
            work.data
            and work.recipe
            and not (work.recipe.count or work.recipe.cases or work.second)
            and work.plan_from == "data"
        ):
            frame = work.recipe.arguments(work.data.frame)[0]
        else:
            return display.info(
                "To list whom to measure, bring a file with a row for each phase-one subject."
            )
        return _draw(plan, frame, model.formula.outcome, model.strata)
    except TwoPhaseError as error:
        return display.error(str(error))


def _draw(plan: Plan, frame: pd.DataFrame, outcome: str, strata: tuple[str, ...]) -> None:
    names, layout = column_choices(frame), plan.population.layout
    candidates = list(names)[:MOST_COLUMNS]
    if outcome not in names:
        outcome = guess_outcome(frame, [name for name in candidates if frame[name].notna().all()])

    def likely(name: str) -> str | None:
        """The column of that name, or else one with as many levels."""
        wanted = layout.strata_table[name].nunique()
        alike = (other for other in candidates if other != outcome and frame[other].nunique() == wanted > 1)
        return name if name in names else next(alike, None)

    with st.container(horizontal=True):
        outcome = inputs.setting(
            inputs.select,
            "Outcome column",
            "draw-outcome",
            outcome,
            choices=names,
        )
        columns = [
            inputs.setting(
                inputs.select,
                f"Column for {name}",
                f"draw-{index}",
                likely(name),
                choices=column_choices(frame, "None"),
            )
            for index, name in enumerate(strata)
        ]
        inputs.seed()
    listed = plan.draw(
        frame, state.workspace().seed, outcome=outcome, strata=[name for name in columns if name]
    )
    chosen = listed[listed["to_measure"] == 1]
    st.markdown(
        f"**{len(chosen):,}** subjects are to be measured. The file lists all {len(listed):,}; fill in the "
        "measurements and bring it back on the Data page."
    )
    st.dataframe(chosen.head(1_000).iloc[:, -30:], hide_index=True, height=250)
    display.downloads(listed, "sample")
