"""The choice among the three ways to describe the population, on the Design and Plan pages."""

from contextlib import suppress

from dashboard import state
from dashboard.widgets import display, guesses, inputs, phase_one
from engine import Assumptions, TwoPhaseError, Workspace
from engine.planning.assumptions import Stratum

WAYS = {"data": "Study data", "table": "Table and a guess", "cohort": "Assumptions"}
EXAMPLE = (
    Stratum(name="Stratum 1", non_cases=3000, cases=200),
    Stratum(name="Stratum 2", non_cases=500, cases=80),
)


def way(work: Workspace) -> str:
    """Which of `WAYS` describes the population."""
    if work.plan_from == "data" or work.assumptions is None:
        return "data"
    return "table" if work.assumptions.table else "cohort"


def controls() -> None:
    """The choice of how to describe the population, and its controls."""
    work = state.workspace()
    choices = {name: text for name, text in WAYS.items() if name != "data" or work.data is not None}
    inputs.segments(
        "Population from", "population-way", way(work), choices, _switch, label_visibility="collapsed"
    )
    if way(work) == "data":
        phase_one.of_data(work)
    elif work.assumptions is not None:
        if work.data is not None:
            display.caption(
                "This design rests on the guesses below. 'Study data' returns to the earlier one."
            )
        (guesses.with_table if way(work) == "table" else guesses.without_table)(work.assumptions)


def _switch(new: str) -> None:
    work, kept = state.workspace(), state.visitor().choices
    if work.assumptions is not None:
        kept[f"assumptions-{'table' if work.assumptions.table else 'cohort'}"] = work.assumptions
    if new == "data":
        return state.describe_population(None)
    assumptions = kept.get(f"assumptions-{new}") or (
        _like_the_data(work) if new == "table" else Assumptions()
    )
    return state.describe_population(assumptions)


def _like_the_data(work: Workspace) -> Assumptions:
    """A table to start from: the study's own if it will do, and otherwise an example."""
    with suppress(TwoPhaseError):
        layout, cells = work.population().layout, work.population().cells
        if layout.model.is_binary and way(work) == "data":
            frame = phase_one.as_frame(layout.stratum_names, layout.model.class_names, cells)
            return Assumptions(table=phase_one.as_strata(frame))
    return Assumptions(table=EXAMPLE)
