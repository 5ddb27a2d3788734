"""Drawing the list of whom to measure, on the Plan page."""

import pandas as pd
import streamlit as st

from dashboard import state
from dashboard.widgets import display, inputs, slow
from dashboard.widgets.columns import column_choices
from engine import TwoPhaseError, read_table
from engine.planning.plan import Plan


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
    names = column_choices(frame)
    with st.container(horizontal=True):
        outcome = inputs.setting(
            inputs.select,
            "Outcome column",
            "draw-outcome",
            outcome if outcome in names else next(iter(names)),
            choices=names,
        )
        columns = [
            inputs.setting(
                inputs.select,
                f"Column for {name}",
                f"draw-{index}",
                name if name in names else None,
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
