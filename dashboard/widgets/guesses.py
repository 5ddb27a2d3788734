"""The controls of a planner's `Assumptions`."""

from typing import Any

import streamlit as st

from dashboard import state
from dashboard.typed import items, numbers
from dashboard.widgets import inputs
from engine import Assumptions
from engine.planning.assumptions import Confounder, Surrogate, Treatment

EXAMPLES = {"confounder": "Smoking", "surrogate": "Self-report", "treatment": "Statin"}
SHARES = {"prevalence", "risk", "sensitivity", "specificity", "share"}


def assume(**fields: Any) -> None:
    """Change some of the assumptions."""
    given = state.workspace().assumptions
    assert given is not None
    replace(given.changed(**fields))


def replace(new: Assumptions) -> None:
    """Take other assumptions, keeping the design unless its cells or terms change."""
    work = state.workspace()
    before, after = work.base_population().layout, new.population().layout
    shapes = [(len(x.terms), len(x.cell_names), x.arms is None) for x in (before, after)]
    if shapes[0] != shapes[1]:
        return state.change_population(assumptions=new)
    renamed, request = dict(zip(before.terms, after.terms, strict=True)), work.request
    if request is not None and isinstance(request.target, dict):
        request = request.changed(target={renamed.get(term, term): w for term, w in request.target.items()})
    elif request is not None and request.target in renamed:
        request = request.changed(target=renamed[str(request.target)])
    return state.change(assumptions=new, adjustments={}, request=request, term=renamed.get(work.term or ""))


def name(given: Assumptions, role: str, label: str, example: str) -> None:
    """The box in which the planner names a variable."""
    own = getattr(given.names, role)
    inputs.text(
        label,
        f"name-{role}",
        "" if own == role else own,
        lambda text: assume(names=given.names.changed(**{role: text.strip() or role})),
        placeholder=f"e.g. {example}",
    )


def main_names(given: Assumptions) -> None:
    """The names of the outcome and the exposure."""
    with st.container(horizontal=True):
        name(given, "outcome", "Name of the outcome", "Heart attack")
        name(given, "exposure", "Name of the costly exposure", "Low vitamin D")


def _number(
    assumptions: Assumptions,
    label: str,
    field: str,
    step: float = 0.1,
    part: str | None = None,
    **options: Any,
) -> None:
    record = getattr(assumptions, part) if part else assumptions

    def apply(value: float | None) -> None:
        assume(**({part: record.changed(**{field: value})} if part else {field: value}))

    key, value = f"assume-{part or ''}{field}", getattr(record, field)
    if field in SHARES:
        inputs.percent(label, key, value, apply, **options)
    else:
        inputs.number(label, key, value, apply, step, **options)


def exposure(assumptions: Assumptions) -> None:
    kinds = {"binary": "Binary", "categorical": "Categorical", "continuous": "Continuous"}
    effect = "Odds ratio" if assumptions.outcome == "binary" else "Mean difference"
    with st.container(horizontal=True):
        inputs.select(
            "Exposure", "assume-exposure", assumptions.exposure, kinds, lambda kind: assume(exposure=kind)
        )
        if assumptions.exposure == "binary":
            _number(
                assumptions, "Prevalence", "prevalence", 0.05, help="Among non-cases, when there is a table."
            )
        elif assumptions.exposure == "categorical":
            shares = ", ".join(f"{100 * share:g}%" for share in assumptions.probabilities)
            inputs.bound(
                st.text_input,
                "Shares of the levels",
                "assume-shares",
                shares,
                lambda text: assume(probabilities=numbers(text)),
            )
        _number(
            assumptions,
            effect + {"binary": "", "categorical": " a level", "continuous": " per SD"}[assumptions.exposure],
            "effect",
        )


def interaction(assumptions: Assumptions, partner: str) -> None:
    scale = "ratio of odds ratios" if assumptions.outcome == "binary" else "difference in slopes"
    _number(assumptions, f"Interaction with {partner} ({scale})", "interaction", placeholder="None")


def without_table(assumptions: Assumptions) -> None:
    """A whole cohort described by assumptions."""
    binary = assumptions.outcome == "binary"
    effect = "odds ratio" if binary else "mean difference"

    def set_outcome(kind: str) -> None:
        """Effects change their meaning with the outcome, so they start again."""
        usual = 2.0 if kind == "binary" else 0.3
        confounder = assumptions.confounder and assumptions.confounder.changed(effect=usual)
        treatment = assumptions.treatment and assumptions.treatment.changed(effect=None)
        assume(outcome=kind, effect=usual, interaction=None, confounder=confounder, treatment=treatment)

    def set_parts(names: list[str]) -> None:
        fresh = {
            "confounder": Confounder(effect=2.0 if binary else 0.3),
            "surrogate": Surrogate(),
            "treatment": Treatment(),
        }
        parts = {
            part: (getattr(assumptions, part) or new) if part in names else None
            for part, new in fresh.items()
        }
        assume(
            **parts,
            interaction=assumptions.interaction if parts["confounder"] or parts["treatment"] else None,
        )

    main_names(assumptions)
    with st.container(horizontal=True):
        _number(assumptions, "Subjects in the cohort", "size", 500)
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
            lambda text: assume(cuts=items(text)),
        )
    exposure(assumptions)
    parts = {"confounder": "Confounder", "surrogate": "Surrogate", "treatment": "Randomized treatment"}
    present = [part for part in parts if getattr(assumptions, part)]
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
            ("Its prevalence", "prevalence"),
            (f"Its {effect}", "effect"),
            ("OR with exposure", "association"),
        ],
        "surrogate": [("Surrogate correlation", "correlation")]
        if assumptions.exposure == "continuous"
        else [("Sensitivity", "sensitivity"), ("Specificity", "specificity")],
        "treatment": [("Share treated", "share"), (f"Treatment {effect}", "effect")],
    }
    for part in present:
        with st.container(horizontal=True):
            name(assumptions, part, f"Name of the {part}", EXAMPLES[part])
            for label, field in fields[part]:
                blank = {"placeholder": "No effect"} if (part, field) == ("treatment", "effect") else {}
                _number(assumptions, label, field, 0.05, part, **blank)
    if (confounder := assumptions.confounder) is not None:
        inputs.bound(
            st.checkbox,
            "The confounder is known at phase one",
            "assume-known",
            confounder.at_phase_one,
            lambda known: assume(confounder=confounder.changed(at_phase_one=known)),
        )
    if assumptions.treatment or assumptions.confounder:
        interaction(assumptions, "treatment" if assumptions.treatment else "the confounder")
