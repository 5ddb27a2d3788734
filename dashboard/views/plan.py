"""Plan: whom should we measure, how many, and what power will we get?"""

import pandas as pd
import streamlit as st

from dashboard import plan_tables, state, words
from dashboard.charts import planning as charts
from dashboard.export import handouts
from dashboard.export.code import reproduce
from dashboard.export.document import Text
from dashboard.export.word import to_word
from dashboard.widgets import alternatives, display, goal, inputs, population, sample, slow
from engine import TwoPhaseError, simulate
from engine.estimators.registry import plannable
from engine.planning.plan import Plan
from engine.study.labels import in_words
from engine.workspace.alternatives import size_table

CHECK_REPLICATES = 1_000
TIED = 0.99


def render() -> None:
    headline = st.container()
    controls, results = display.split()
    with controls:
        display.heading("Your cohort")
        population.controls()
        display.heading("Your goal")
        try:
            goal.controls()
            with st.spinner("Optimising…"):
                plan = state.workspace().plan()
        except TwoPhaseError as error:
            with headline:
                display.error(str(error))
            with results:
                return alternatives.pinned(None)
    with headline:
        inputs.answer(words.plan(plan))
    with results, st.container(key="results"):
        _allocation(plan, state.workspace().plan_comparison())
    sections = {
        "Protocol": _protocol,
        "Draw the sample": sample.section,
        "Size by effect": alternatives.size_table,
        "Power curve": _power,
        "How fragile": _fragility,
    }
    for tab in display.tabs(list(sections), "plan-tab"):
        sections[tab](plan, state.workspace().signature("plan"))
    return display.code(lambda: reproduce(state.workspace(), "plan"))


def _allocation(plan: Plan, comparison: pd.DataFrame) -> None:
    notes = ["", *(f"<br>needs {size:,}" for size in comparison["size_needed"][1:])]
    display.chart(
        charts.designs(list(words.ALLOCATIONS.values()), comparison["se"], plan.method, notes), "designs"
    )
    tied = comparison["allocation"][1:][comparison["efficiency"][1:] > TIED].tolist()
    ties = f" Many allocations are all but tied here, among them the {in_words(tied)}." if tied else ""
    display.caption(words.needs(comparison, plan.population.size) + ties)
    alternatives.pinned(plan)
    display.heading("How many to measure in each cell")
    display.table(plan_tables.designs(plan, comparison), "plan", plan.table())
    display.warning(*plan.warnings)
    if goal.is_in_use(plan):
        display.caption("The Design and Simulation pages use this design.")
        return
    with st.container(horizontal=True, vertical_alignment="center", key="other-size"):
        st.button("Use this design on every page", on_click=goal.use, args=[plan])
        display.caption(
            f"Design and Simulation now use another, of {state.workspace().allocation().sum():,}."
        )


def _protocol(plan: Plan, signature: str) -> None:
    work = state.workspace()
    coefficients = alternatives.effects(plan)

    def word() -> bytes:
        return to_word(handouts.protocol(work, size_table(work, coefficients) if coefficients else None))

    with st.container(horizontal=True):
        display.download("The protocol as Word", word, "protocol.docx", "primary")
        display.download(
            "As text", lambda: f"{plan.protocol()}\n\n{plan.table().to_string(index=False)}\n", "plan.txt"
        )
    with st.container(width=850, key="protocol"):
        for block in handouts.protocol_blocks(work):
            if isinstance(block, Text):
                shows = {"h3": display.heading, "caption": display.caption, "note": display.caption}
                shows.get(block.style, display.paragraph)(block.words)
            else:
                display.plain_table(block)


def _power(plan: Plan, signature: str) -> None:
    layout = plan.population.layout
    wanted = plan.request.power or 0.8
    smallest = slow.kept("detectable", signature, lambda: [plan.detectable_effect(wanted)])[0]
    found = (
        "no effect, however large"
        if smallest is None
        else f"{words.effect(layout, smallest)}, or anything stronger"
    )
    st.markdown(display.escape(f"With {wanted:.0%} power this plan detects {found}."))
    with st.container(horizontal=True):
        others = {None: "Nothing"} | {
            method.name: method.label
            for method in plannable(layout)
            if method.name not in (plan.method, "naive")
        }
        other = inputs.setting(inputs.select, "Compare with", "curve-method", None, choices=others)
        usual = "se" if plan.power > 0.995 else "power"
        measure = inputs.setting(
            inputs.segments,
            "Show",
            f"curve-{usual}",
            usual,
            choices={"power": "Power", "se": "Standard error"},
        )
    methods = [plan.method, *([other] if other else [])]
    curve = slow.kept("curve", f"{signature}{methods}", lambda: plan.power_curve(methods))
    display.chart(charts.power_curve(curve, plan.size, measure), "power")
    if other:
        display.caption(
            f"Solid lines are {words.method(plan.method)}, and dotted lines {words.method(other)}."
        )
    display.downloads(curve, "power")


def _fragility(plan: Plan, signature: str) -> None:
    def check(report: display.Progress) -> pd.Series:
        table = simulate(
            plan, replicates=CHECK_REPLICATES, seed=state.workspace().seed, progress=report
        ).table()
        return table[table["term"] == plan.term].iloc[0]

    row = slow.on_request("plan-check", signature, check, "Check by simulation")
    if row is not None:
        display.info(
            f"In {CHECK_REPLICATES:,} simulated studies the SD was {words.number(row['sd'])} ± "
            f"{words.number(row['sd_mcse'], 1)} (planned {words.number(row['expected_sd'])}) and the power "
            f"{row['power']:.1%} ± {100 * row['power_mcse']:.1f} (planned {plan.power:.1%}). "
            f"{row['failed']:,} gave no estimate."
        )
    table = slow.kept("fragility", signature, plan.fragility)
    st.markdown(
        f"If the {'log odds ratio' if plan.population.layout.model.is_logistic else 'coefficient'} is half "
        "or one and a half times that assumed, and the exposure half or twice as common, the power is "
        f"between **{words.power(table['power'].min())}** and **{words.power(table['power'].max())}**. The "
        f"allocation itself stays at least {words.percent(table['efficiency'].min())} as efficient as the "
        "best one for that truth."
    )
    display.table(plan_tables.fragility(table, plan.population.layout), "fragility", table)
