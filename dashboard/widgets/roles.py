"""Correcting each column's role, building the formula, and making strata."""

from contextlib import suppress

import pandas as pd
import streamlit as st

from dashboard import state
from dashboard.widgets import display, inputs
from engine import InputError, TwoPhaseError, Workspace
from engine.reading.builder import Builder
from engine.reading.recipe import CROSS_TABLE_COUNT, Recipe
from engine.reading.reshape import Derived
from engine.study.expressions import is_number
from engine.study.formula import parse_formula, sorted_levels
from engine.study.labels import plain
from engine.study.outcome import usual_case

MOST_CHOICES = 2_000
MOST_LEVELS = 60
MODELS = {
    "logit": "Binary, logistic",
    "probit": "Binary, probit",
    "cloglog": "Binary, complementary log-log",
    "gaussian": "Continuous",
}
MAKERS = {
    "cut": "Cut a continuous variable",
    "cross": "Cross variables",
    "merge": "Merge chosen levels",
    "thin": "Merge thin levels",
}
change = state.change_recipe


def controls(work: Workspace) -> None:
    """One tab for each kind of decision."""
    assert work.data is not None and work.recipe is not None
    recipe, frame = work.recipe, work.data.frame
    with suppress(TwoPhaseError):  # the page gives the reason; the controls that can mend it must still show
        frame = recipe.arguments(frame, work.second and work.second.frame)[0].drop(
            columns=CROSS_TABLE_COUNT, errors="ignore"
        )
    for tab in display.tabs(["Roles", "Model", "Layout", "Make strata"], "data-tab"):
        if tab == "Layout":
            _layout(work, recipe, work.data.frame)
        else:
            {"Roles": _roles, "Model": _model, "Make strata": _make}[tab](recipe, frame)


def _columns(frame: pd.DataFrame, none: str | None = None) -> dict[str | None, str]:
    return {**({None: none} if none else {}), **{name: name for name in frame.columns[:MOST_CHOICES]}}


def _levels(frame: pd.DataFrame, name: str) -> list[str]:
    return (
        [plain(level) for level in sorted_levels(frame[name])]
        if name in frame and frame[name].nunique() <= MOST_LEVELS
        else []
    )


def _builder(recipe: Recipe, frame: pd.DataFrame) -> Builder:
    try:
        return Builder.of(recipe.formula)
    except InputError:
        return Builder(frame.columns[0], ())


def _roles(recipe: Recipe, frame: pd.DataFrame) -> None:
    builder = _builder(recipe, frame)

    def set_outcome(name: str) -> None:
        kind = (
            {"family": "binomial", "cuts": ()}
            if frame[name].nunique() <= 2
            else {"family": "gaussian", "link": None}
        )
        strata = [other for other in recipe.strata if other != name]
        change(
            formula=builder.with_outcome(name).text,
            strata=strata,
            case=None,
            randomized=recipe.randomized if recipe.randomized in strata else None,
            **kind,
        )

    def set_kind(kind: str) -> None:
        change(
            **(
                {"family": kind, "link": None}
                if kind == "gaussian"
                else {"family": "binomial", "link": kind, "cuts": ()}
            )
        )

    with st.container(horizontal=True):
        inputs.select("Outcome", "outcome", builder.outcome, _columns(frame), set_outcome)
        inputs.select(
            "Kind",
            "kind",
            "gaussian" if recipe.family == "gaussian" else recipe.link or "logit",
            MODELS,
            set_kind,
        )
    if recipe.family == "gaussian":
        cuts = ", ".join(map(plain, recipe.cuts))
        inputs.bound(
            st.text_input,
            "At which outcome values did the sampling change?",
            "cuts",
            cuts,
            lambda text: change(cuts=inputs.items_in(text)),
            placeholder="Values, or quantiles such as 10%, 90%",
        )
    elif len(levels := _levels(frame, builder.outcome)) == 2:
        usual = (
            recipe.case
            if recipe.case is not None
            else levels[1]
            if getattr(frame[builder.outcome].dtype, "ordered", False)
            else usual_case(levels)
        )
        choices = {**({None: "Choose one"} if usual is None else {}), **{level: level for level in levels}}
        inputs.select(
            "Which value is a case?",
            "case",
            None if usual is None else plain(usual),
            choices,
            lambda level: change(case=level),
        )
    others = {name: text for name, text in _columns(frame).items() if name != builder.outcome}
    inputs.several(
        "Strata: what the sampling used, besides the outcome",
        "strata",
        recipe.strata,
        others,
        lambda names: change(
            strata=names, randomized=recipe.randomized if recipe.randomized in names else None
        ),
    )
    with st.container(horizontal=True):
        arms = {None: "None", **{name: name for name in recipe.strata}}
        inputs.select(
            "Randomized treatment",
            "randomized",
            recipe.randomized,
            arms,
            lambda name: change(randomized=name),
            help="It must be among the strata.",
        )
        inputs.select(
            "Phase one is",
            "sampling",
            recipe.sampling,
            {"cohort": "A cohort", "case-control": "A case-control sample"},
            lambda kind: change(sampling=kind),
        )
    _formula(recipe)


def _formula(recipe: Recipe) -> None:
    hint = "Type it, or build it in the Model tab. C(), I(), log, exp, sqrt, * and : are allowed."
    inputs.bound(
        st.text_input,
        "Formula",
        "formula",
        recipe.formula,
        lambda text: change(formula=parse_formula(text).text),
        help=hint,
    )


def _model(recipe: Recipe, frame: pd.DataFrame) -> None:
    builder = _builder(recipe, frame)
    choices = {
        name: text for name, text in _columns(frame).items() if name not in (builder.outcome, recipe.count)
    }
    inputs.several(
        "Variables in the model",
        "variables",
        builder.variables,
        choices,
        lambda names: change(formula=builder.with_variables(names).text),
    )
    with st.container(horizontal=True):
        for name, factor in builder.plain_factors.items():
            if levels := _levels(frame, name):
                numeric = is_number(frame[name])
                codings = {
                    **({None: "A number"} if numeric else {}),
                    **{level: f"Categories, reference {level}" for level in levels},
                }
                reference = levels[0] if factor.reference is None else plain(factor.reference)

                def apply(level: str | None, name: str = name) -> None:
                    change(formula=builder.with_reference(name, level).text)

                inputs.select(
                    name,
                    f"coding-{name}",
                    None if numeric and not factor.categorical else reference,
                    codings,
                    apply,
                    width=250,
                )
    pairs = {name: name for name in builder.pairs}
    inputs.several(
        "Interactions",
        "interactions",
        builder.interactions,
        pairs,
        lambda names: change(formula=builder.with_interactions(names).text),
    )
    _formula(recipe)


def _layout(work: Workspace, recipe: Recipe, frame: pd.DataFrame) -> None:
    def column(label: str, field: str, none: str = "None") -> None:
        inputs.select(
            label,
            f"column-{field}",
            getattr(recipe, field),
            _columns(frame, none),
            lambda name: change(**{field: name}),
        )

    def set_cases(name: str | None) -> None:
        formula = _builder(recipe, frame).with_outcome(name).text if name else recipe.formula
        change(
            cases=name,
            formula=formula,
            count=None,
            case=None,
            family="binomial",
            cuts=(),
            **({} if name else {"controls": None, "totals": None}),
        )

    inputs.select(
        "In a cross-table, the column of cases",
        "column-cases",
        recipe.cases,
        _columns(frame, "Not a cross-table"),
        set_cases,
    )
    with st.container(horizontal=True):
        if recipe.cases:
            column("The column of controls", "controls")
            column("Or the column of totals", "totals")
        else:
            column("Each row's count", "count", "One subject a row")
    with st.container(horizontal=True):
        column("Marks phase two", "selected", "Having no blanks")
        column("Known sampling probability", "probability", "Use the observed fractions")
    if work.second is not None:
        shared = {
            None: "Nothing: it holds phase-one totals",
            **{name: name for name in frame.columns if name in work.second.frame},
        }
        inputs.select(
            "Join the second file on", "join", recipe.join_on, shared, lambda name: change(join_on=name)
        )


def _make(recipe: Recipe, frame: pd.DataFrame) -> None:
    for index, step in enumerate(recipe.derived):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(
                display.escape(f"{step.name}: {MAKERS[step.kind].lower()} ({', '.join(step.columns)})")
            )
            st.button(
                "Remove", key=f"remove-{index}", on_click=_remove, args=[recipe, index], type="tertiary"
            )
    kind = inputs.setting(inputs.select, "Make a variable", "make-kind", "cut", choices=MAKERS)
    names, fields = _columns(frame), {}
    if kind == "cross":
        columns = inputs.setting(st.multiselect, "From", "make-columns", [], options=list(names))
    else:
        columns = [
            inputs.setting(
                inputs.select, "From", "make-column", (recipe.strata or frame.columns)[0], choices=names
            )
        ]
    if kind == "cut":
        fields["cuts"] = inputs.items_in(
            inputs.setting(st.text_input, "At values or quantiles", "make-cuts", "33%, 67%")
        )
    elif kind == "merge":
        fields["levels"] = inputs.setting(
            st.multiselect,
            "Levels to merge",
            f"make-levels-{columns[0]}",
            [],
            options=_levels(frame, columns[0]),
        )
    elif kind == "thin":
        fields["minimum"] = inputs.setting(
            inputs.number, "Fewest measured in a cell", "make-minimum", 2, step=1
        )
    as_stratum = inputs.setting(
        st.checkbox, "Use it in the strata, in place of its sources", "make-stratum", True
    )

    def add() -> None:
        step = Derived(name=f"{' × '.join(columns)} group", kind=kind, columns=columns, **fields)
        strata = [
            name for name in recipe.strata if name == recipe.randomized or name not in (*columns, step.name)
        ] + [step.name]
        work = state.workspace()
        assert work.data is not None
        recipe.changed(derived=(*recipe.derived, step)).arguments(
            work.data.frame, work.second and work.second.frame
        )
        change(derived=(*recipe.derived, step), strata=strata if as_stratum else recipe.strata)

    st.button("Make it", type="primary", disabled=not columns, on_click=inputs.attempt, args=["make", add])
    inputs.show_refusal("make")


def _remove(recipe: Recipe, index: int) -> None:
    step = recipe.derived[index]
    strata = [name for name in recipe.strata if name != step.name or name in step.columns]
    change(derived=recipe.derived[:index] + recipe.derived[index + 1 :], strata=strata)
