"""Describing the population, on the Design and Plan pages: the phase-one table and the assumptions."""

from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from dashboard import state
from dashboard.widgets import display, inputs
from engine import Assumptions, InputError, TwoPhaseError, Workspace
from engine.planning.assumptions import Confounder, Stratum, Surrogate, Treatment

WAYS = {"data": "Study data", "table": "Table and a guess", "cohort": "Assumptions"}
STRATUM, OWN_EXPOSURE = "Stratum", "Exposure"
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
        _data_table(work)
    elif work.assumptions is not None:
        (_typed_table if way(work) == "table" else _cohort)(work.assumptions)


def _switch(new: str) -> None:
    work, kept = state.workspace(), state.visitor().choices
    if work.assumptions is not None:
        kept[f"assumptions-{'table' if work.assumptions.table else 'cohort'}"] = work.assumptions
    if new == "data":
        return state.change_population(plan_from="data")
    assumptions = kept.get(f"assumptions-{new}") or (
        _like_the_data(work) if new == "table" else Assumptions()
    )
    return state.change_population(plan_from="assumptions", assumptions=assumptions)


def _like_the_data(work: Workspace) -> Assumptions:
    try:
        population = work.population()
        usable = population.layout.model.is_binary and way(work) == "data"
        return Assumptions(
            table=_strata(_frame(population.layout.stratum_names, ["Non-cases", "Cases"], population.cells))
            if usable
            else EXAMPLE
        )
    except TwoPhaseError:
        return Assumptions(table=EXAMPLE)


def _frame(names: list[str], classes: list[str], cells: Any) -> pd.DataFrame:
    return pd.DataFrame(
        {
            STRATUM: names,
            **{name: np.array(row, dtype=float) for name, row in zip(classes, cells, strict=True)},
        }
    )


def _counts(table: pd.DataFrame, classes: list[str]) -> dict[str, list[int]]:
    """The rows that are not blank, by stratum, checked."""
    rows: dict[str, list[int]] = {}
    for number, (name, *counts) in enumerate(table[[STRATUM, *classes]].to_numpy(object), start=1):
        unnamed = pd.isna(name) or not str(name).strip()
        if unnamed and pd.isna(counts).all():
            continue
        name = f"Stratum {number}" if unnamed else str(name).strip()
        if name in rows:
            raise InputError(f"Two strata are named '{name}'. Rename one.")
        for column, count in zip(classes, counts, strict=True):
            if pd.isna(count):
                raise InputError(f"Fill in '{column}' for {name}.")
            if not (0 <= count < 1e10 and count == int(count)):
                raise InputError(
                    f"'{column}' for {name} is {count:g}. A count must be a whole number and not negative."
                )
        rows[name] = [int(count) for count in counts]
    if not any(map(any, rows.values())):
        raise InputError("The table needs at least one stratum with subjects.")
    return rows


def _strata(table: pd.DataFrame) -> tuple[Stratum, ...]:
    rows = _counts(table, ["Non-cases", "Cases"])
    filled = table[table["Cases"].notna()]
    own = filled[OWN_EXPOSURE] if OWN_EXPOSURE in table else [None] * len(rows)
    return tuple(
        Stratum(name=name, non_cases=counts[0], cases=counts[1], exposure=None if pd.isna(value) else value)
        for (name, counts), value in zip(rows.items(), own, strict=True)
    )


def _editor(frame: pd.DataFrame, apply: inputs.Apply, **columns: Any) -> None:
    counts = {name: st.column_config.NumberColumn(format="localized") for name in frame.columns[1:]}
    inputs.table(
        "phase-one",
        frame,
        apply,
        num_rows="dynamic",
        column_config=counts | columns,
        height=min(35 * len(frame) + 73, 290),
    )


def _data_table(work: Workspace) -> None:
    try:
        base = work.base_population()
    except TwoPhaseError:
        return  # the page's own result gives the reason
    names, classes = base.layout.stratum_names, base.layout.model.class_names
    cells = (
        base.cells if work.adjustments.cells is None else np.reshape(work.adjustments.cells, base.cells.shape)
    )

    def apply(table: pd.DataFrame) -> None:
        rows = _counts(table, classes)
        if rows.keys() <= set(names):
            counts = np.array([rows.get(name, [0] * len(classes)) for name in names]).T
            base.with_cells(counts)
            state.change_part("adjustments", cells=counts.ravel().tolist(), phase_one=None)
        elif base.layout.model.is_binary:
            state.change_population(plan_from="assumptions", assumptions=Assumptions(table=_strata(table)))
        else:
            raise InputError(
                "The data say nothing of a new stratum. Choose 'Assumptions' to describe another population."
            )

    _editor(_frame(names, classes, cells)[cells.any(axis=0)].reset_index(drop=True), apply)
    display.caption(
        f"Each cell is made up as in {base.description}. Type or paste other counts; a new stratum needs a guess instead."
    )


def _assume(**fields: Any) -> None:
    """Change the assumptions, keeping the design unless its cells or terms change."""
    work = state.workspace()
    assert work.assumptions is not None
    new = work.assumptions.changed(**fields)
    before, after = work.base_population().layout, new.population().layout
    if (before.terms, len(before.cell_names), before.arms is None) == (
        after.terms,
        len(after.cell_names),
        after.arms is None,
    ):
        state.change(assumptions=new, adjustments={})
    else:
        state.change_population(assumptions=new)


def _number(
    assumptions: Assumptions,
    label: str,
    name: str,
    step: float = 0.1,
    part: str | None = None,
    **options: Any,
) -> None:
    record = getattr(assumptions, part) if part else assumptions

    def apply(value: float | None) -> None:
        _assume(**({part: record.changed(**{name: value})} if part else {name: value}))

    inputs.number(label, f"assume-{part or ''}{name}", getattr(record, name), apply, step, **options)


def _exposure(assumptions: Assumptions) -> None:
    kinds = {"binary": "Binary", "categorical": "Categorical", "continuous": "Continuous"}
    effect = "Odds ratio" if assumptions.outcome == "binary" else "Mean difference"
    with st.container(horizontal=True):
        inputs.select(
            "Exposure", "assume-exposure", assumptions.exposure, kinds, lambda kind: _assume(exposure=kind)
        )
        if assumptions.exposure == "binary":
            _number(
                assumptions, "Prevalence", "prevalence", 0.05, help="Among non-cases, when there is a table."
            )
        elif assumptions.exposure == "categorical":
            shares = ", ".join(f"{share:g}" for share in assumptions.probabilities)
            inputs.bound(
                st.text_input,
                "Shares of the levels",
                "assume-shares",
                shares,
                lambda text: _assume(probabilities=inputs.numbers_in(text)),
            )
        _number(
            assumptions,
            effect + {"binary": "", "categorical": " a level", "continuous": " per SD"}[assumptions.exposure],
            "effect",
        )


def _interaction(assumptions: Assumptions, partner: str) -> None:
    scale = "ratio of odds ratios" if assumptions.outcome == "binary" else "difference in slopes"
    _number(assumptions, f"Interaction with {partner} ({scale})", "interaction", placeholder="None")


def _typed_table(assumptions: Assumptions) -> None:
    rows = assumptions.table
    frame = _frame(
        [row.name for row in rows],
        ["Non-cases", "Cases"],
        [[row.non_cases for row in rows], [row.cases for row in rows]],
    )
    if assumptions.exposure != "categorical" and assumptions.strata_role == "confounder":
        frame[OWN_EXPOSURE] = np.array([row.exposure for row in rows], dtype=float)
    title = "Own prevalence" if assumptions.exposure == "binary" else "Own mean (SDs)"
    own = st.column_config.NumberColumn(title, help="Optional: the exposure among this stratum's non-cases.")
    _editor(frame, lambda table: _assume(table=_strata(table)), **{OWN_EXPOSURE: own})
    _exposure(assumptions)
    if len(rows) > 1:
        with st.expander("Trial arms, or an interaction"):
            roles = {"confounder": "Levels of a confounder", "treatment": "Randomized arms"}
            inputs.select(
                "The strata are",
                "assume-role",
                assumptions.strata_role,
                roles,
                lambda role: _assume(strata_role=role),
            )
            _interaction(assumptions, "the strata after the first")


def _cohort(assumptions: Assumptions) -> None:
    binary = assumptions.outcome == "binary"
    effect = "odds ratio" if binary else "mean difference"

    def set_outcome(kind: str) -> None:
        """Effects change their meaning with the outcome, so they start again."""
        usual = 2.0 if kind == "binary" else 0.3
        confounder = assumptions.confounder and assumptions.confounder.changed(effect=usual)
        treatment = assumptions.treatment and assumptions.treatment.changed(effect=None)
        _assume(outcome=kind, effect=usual, interaction=None, confounder=confounder, treatment=treatment)

    def set_parts(names: list[str]) -> None:
        fresh = {
            "confounder": Confounder(effect=2.0 if binary else 0.3),
            "surrogate": Surrogate(),
            "treatment": Treatment(),
        }
        parts = {
            name: (getattr(assumptions, name) or new) if name in names else None
            for name, new in fresh.items()
        }
        _assume(
            **parts,
            interaction=assumptions.interaction if parts["confounder"] or parts["treatment"] else None,
        )

    with st.container(horizontal=True):
        _number(assumptions, "Phase-one size", "size", 500)
        inputs.select(
            "Outcome",
            "assume-outcome",
            assumptions.outcome,
            {"binary": "Binary", "continuous": "Continuous"},
            set_outcome,
        )
        _number(assumptions, *(("Overall risk", "risk", 0.01) if binary else ("Residual SD", "sigma", 0.1)))
    if not binary:
        cuts = ", ".join(map(str, assumptions.cuts))
        inputs.bound(
            st.text_input,
            "Outcome cuts for sampling",
            "assume-cuts",
            cuts,
            lambda text: _assume(cuts=inputs.items_in(text)),
        )
    _exposure(assumptions)
    parts = {"confounder": "Confounder", "surrogate": "Surrogate", "treatment": "Randomized treatment"}
    present = [name for name in parts if getattr(assumptions, name)]
    inputs.bound(
        st.pills,
        "Also",
        "assume-parts",
        present,
        set_parts,
        options=list(parts),
        format_func=parts.get,
        selection_mode="multi",
    )
    fields = {
        "confounder": [
            ("Confounder prevalence", "prevalence"),
            (f"Its {effect}", "effect"),
            ("Odds ratio with exposure", "association"),
        ],
        "surrogate": [("Surrogate correlation", "correlation")]
        if assumptions.exposure == "continuous"
        else [("Sensitivity", "sensitivity"), ("Specificity", "specificity")],
        "treatment": [("Share treated", "share"), (f"Treatment {effect}", "effect")],
    }
    for part in present:
        with st.container(horizontal=True):
            for label, name in fields[part]:
                _number(assumptions, label, name, 0.05, part, placeholder="No effect")
    if (confounder := assumptions.confounder) is not None:
        inputs.bound(
            st.checkbox,
            "The confounder is known at phase one",
            "assume-known",
            confounder.at_phase_one,
            lambda known: _assume(confounder=confounder.changed(at_phase_one=known)),
        )
    if assumptions.treatment or assumptions.confounder:
        _interaction(assumptions, "treatment" if assumptions.treatment else "the confounder")
