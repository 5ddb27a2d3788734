"""The controls of a planner's `Assumptions`."""

from typing import Any

import numpy as np
import streamlit as st

from dashboard import state
from dashboard.typed import items, numbers
from dashboard.widgets import inputs
from dashboard.widgets.phase_one import OWN_EXPOSURE, as_frame, as_strata, edit
from engine import Assumptions
from engine.planning.assumptions import Confounder, Surrogate, Treatment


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
                lambda text: _assume(probabilities=numbers(text)),
            )
        _number(
            assumptions,
            effect + {"binary": "", "categorical": " a level", "continuous": " per SD"}[assumptions.exposure],
            "effect",
        )


def _interaction(assumptions: Assumptions, partner: str) -> None:
    scale = "ratio of odds ratios" if assumptions.outcome == "binary" else "difference in slopes"
    _number(assumptions, f"Interaction with {partner} ({scale})", "interaction", placeholder="None")


def with_table(assumptions: Assumptions) -> None:
    """A typed phase-one table, and a guess at the exposure."""
    rows = assumptions.table
    frame = as_frame(
        [row.name for row in rows],
        ["Non-cases", "Cases"],
        [[row.non_cases for row in rows], [row.cases for row in rows]],
    )
    if assumptions.exposure != "categorical" and assumptions.strata_role == "confounder":
        frame[OWN_EXPOSURE] = np.array([row.exposure for row in rows], dtype=float)
    title = "Own prevalence" if assumptions.exposure == "binary" else "Own mean (SDs)"
    own = st.column_config.NumberColumn(title, help="Optional: the exposure among this stratum's non-cases.")
    edit(frame, lambda table: _assume(table=as_strata(table)), **{OWN_EXPOSURE: own})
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


def without_table(assumptions: Assumptions) -> None:
    """A whole cohort described by assumptions."""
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
            lambda text: _assume(cuts=items(text)),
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
                blank = {"placeholder": "No effect"} if (part, name) == ("treatment", "effect") else {}
                _number(assumptions, label, name, 0.05, part, **blank)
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
