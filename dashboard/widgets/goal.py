"""The controls of a `PlanRequest`."""

import math
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from dashboard import state, words
from dashboard.widgets import display, editor, inputs
from engine import InputError, TwoPhaseError, Workspace
from engine.estimators.registry import efficient, plannable
from engine.planning.plan import Plan
from engine.planning.request import DETERMINANT, PlanRequest
from engine.study.layout import SIGMA

GOALS = {"size": "Size", "power": "Power", "width": "Width", "budget": "Budget"}
LABELS = {
    "size": ("Subjects to measure", 50),
    "power": ("Power", 0.05),
    "width": ("95% interval's width", 0.1),
    "budget": ("Budget", 1000.0),
}
SEVERAL = "several terms"


def controls() -> None:
    """What to reach, for which method and term; then the rarer choices."""
    work = state.workspace()
    request, layout = work.plan_request(), work.population().layout
    goal = next(name for name in GOALS if getattr(request, name) is not None)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        inputs.segments("Fix the", "goal", goal, GOALS, _set_goal, width="content")
        label, step = LABELS[goal]
        if request.power is not None:
            inputs.percent(label, "goal-power", request.power, lambda value: _ask(power=value))
        else:
            inputs.number(
                "More subjects to measure" if request.already and goal == "size" else label,
                f"goal-{goal}",
                getattr(request, goal),
                lambda value: _ask(**{goal: value}),
                step,
            )
    with st.container(horizontal=True):
        methods = {method.name: method.label for method in plannable(layout) if method.name != "naive"}
        inputs.select(
            "Analysed by",
            "plan-method",
            request.method or efficient(layout),
            methods,
            lambda name: _ask(method=name),
        )
        targets = {name: words.term(layout, name) for name in layout.terms} | {
            SEVERAL: "A weighted set of terms",
            DETERMINANT: "All slopes (determinant)",
        }
        target = SEVERAL if isinstance(request.target, dict) else request.target or layout.main_term
        inputs.select(
            "Best for",
            "plan-target",
            target,
            targets,
            lambda name: _ask(target={layout.main_term: 1.0} if name == SEVERAL else name),
        )
    if isinstance(request.target, dict):
        frame = pd.DataFrame(
            {"Term": layout.term_labels, "Weight": [request.target.get(name, 0.0) for name in layout.terms]}
        )
        editor.table(
            "weights",
            frame,
            lambda table: _ask(
                target={n: w for n, w in zip(layout.terms, table["Weight"].fillna(0), strict=True) if w}
            ),
            disabled=["Term"],
        )
    with st.expander("Costs", expanded=goal == "budget"):
        _costs(work, request)
    with st.expander("Minimums, level, effect and waves"):
        _rarer(work, request, target)


def _ask(**fields: Any) -> None:
    state.change(request=state.workspace().plan_request().changed(**fields))


def _set_goal(goal: str) -> None:
    """Start a new goal near the present plan."""
    work = state.workspace()
    try:
        size, cost, width = work.plan().size, work.plan().cost, 4 * work.plan().se[work.plan().term]
    except TwoPhaseError:
        size, cost, width = int(work.allocation().sum()), float(work.allocation().sum()), 1.0
    kept = state.desk().kept
    kept["power"] = work.plan_request().power or kept.get("power", 0.8)
    value = {
        "size": size,
        "power": kept["power"],
        "width": float(f"{width:.2g}"),
        "budget": float(math.ceil(cost)),
    }[goal]
    _ask(
        **{**dict.fromkeys(GOALS), goal: value},
        free_phase_one=work.plan_request().free_phase_one and goal != "size",
    )


def _by_cell(key: str, title: str, values: Any, apply: inputs.Apply) -> None:
    names = state.workspace().population().layout.cell_names
    frame = pd.DataFrame({"Cell": names, title: np.resize(np.array(values, dtype=float), len(names))})
    editor.table(key, frame, lambda table: apply(table[title].fillna(0).tolist()), disabled=["Cell"])


def _costs(work: Workspace, request: PlanRequest) -> None:
    cost, cells = request.cost_phase_two, work.population().cells.size
    with st.container(horizontal=True):
        inputs.number(
            "Each phase-one subject",
            "cost-one",
            request.cost_phase_one,
            lambda value: _ask(cost_phase_one=value),
            1.0,
        )
        if not isinstance(cost, tuple):
            inputs.number(
                "Each measurement", "cost-two", cost, lambda value: _ask(cost_phase_two=value), 10.0
            )
    inputs.bound(
        st.checkbox,
        "The cost differs between cells",
        "cost-by-cell",
        isinstance(cost, tuple),
        lambda on: _ask(cost_phase_two=[np.mean(cost)] * cells if on else np.mean(cost)),
    )
    if isinstance(cost, tuple):
        _by_cell("costs", "Cost", cost, lambda values: _ask(cost_phase_two=values))
    inputs.bound(
        st.checkbox,
        "Choose the size of phase one too",
        "free",
        request.free_phase_one,
        lambda on: _ask(free_phase_one=on),
    )


def _rarer(work: Workspace, request: PlanRequest, target: str) -> None:
    layout, effect = work.population().layout, work.adjustments.effect
    with st.container(horizontal=True):
        inputs.number(
            "Fewest in a cell",
            "minimum",
            request.min_per_cell,
            lambda value: _ask(min_per_cell=value),
            1,
            placeholder="Up to 10",
        )
        inputs.percent("Significance level", "alpha", request.alpha, lambda value: _ask(alpha=value))
    if work.plan_from == "data" and target in layout.terms and target != SIGMA:
        logistic = layout.model.is_logistic

        def assume(value: float | None) -> None:
            if logistic and value is not None and value <= 0:
                raise InputError("An odds ratio must be above 0.")
            state.change_part(
                "adjustments",
                effect=None if value is None else (target, math.log(value) if logistic else value),
            )

        name, shown = (
            (target, None)
            if effect is None
            else (effect[0], round(math.exp(effect[1]), 8) if logistic else effect[1])
        )
        inputs.number(
            f"Assume another {'odds ratio' if logistic else 'coefficient'} for {words.term(layout, name)}",
            "effect",
            shown,
            assume,
            placeholder="As in the data",
        )
    pilot = work.plan_from == "data" and work.study().counts.unmeasured.any()
    waves: dict[str | None, str] = {
        None: "Nobody",
        "study": "The study's phase two",
        "typed": "As typed below",
    }
    if not pilot:
        del waves["study"]
    typed = isinstance(request.already, tuple)
    nobody = [0] * work.population().cells.size
    inputs.select(
        "Already measured",
        "already",
        "typed" if typed else request.already,
        waves,
        lambda wave: _ask(already=nobody if wave == "typed" else wave),
    )
    if typed:
        _by_cell("already-table", "Measured", request.already, lambda values: _ask(already=values))
    if work.adjustments.phase_one is not None:
        display.caption(f"Phase one has been resized to {work.adjustments.phase_one:,}.")
        st.button("Restore its size", on_click=lambda: state.change_part("adjustments", phase_one=None))


def is_in_use(plan: Plan) -> bool:
    """Whether a plan is the design that the Design, Simulation and Estimates pages use."""
    work = state.workspace()
    return plan.population.size == work.population().size and bool(
        (plan.allocation == work.allocation()).all()
    )


def use(plan: Plan) -> None:
    """Make it so."""
    if plan.population.size != state.workspace().population().size:
        state.change_part("adjustments", phase_one=plan.population.size)
    state.change(sizes=plan.allocation.ravel().tolist(), request=plan.request, term=plan.term)
