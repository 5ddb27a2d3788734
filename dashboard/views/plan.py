"""Plan: whom should we measure, how many, and what power will we get?"""

import pandas as pd
import streamlit as st

from dashboard import state, tables, words
from dashboard.charts import planning as charts
from dashboard.export.code import reproduce
from dashboard.widgets import display, goal, inputs, population, sample, slow
from engine import TwoPhaseError, simulate
from engine.estimators.registry import plannable
from engine.planning.plan import Plan

CHECK_REPLICATES = 1_000
TIED = 0.99


def render() -> None:
    headline = st.container()
    results, controls = display.split(1.15)
    with controls:
        display.heading("The population")
        population.controls()
        display.heading("The goal")
        try:
            goal.controls()
            with st.spinner("Optimising…"):
                plan = state.workspace().plan()
        except TwoPhaseError as error:
            with headline:
                return display.error(str(error))
    layout, signature = plan.population.layout, state.workspace().signature("plan")
    term = words.term(layout, plan.term)
    with headline:
        cost = f", at a cost of {plan.cost:,.0f}," if plan.request.has_costs else ""
        display.answer(
            f"Measuring {plan.size:,} of {plan.population.size:,} as below{cost} gives "
            f"{words.power(plan.power)} power to detect {words.effect(layout, plan.effect)} for {term}, "
            f"with a standard error of {words.number(plan.se[plan.term])}."
        )
    with results:
        _allocation(plan, slow.kept("plan-comparison", signature, plan.comparison))
    sections = {
        "Protocol": _protocol,
        "Size and power": _power,
        "How fragile": _fragility,
        "Draw the sample": sample.section,
    }
    for tab in display.tabs(list(sections), "plan-tab"):
        sections[tab](plan, signature)
    return display.code(lambda: reproduce(state.workspace(), "plan"))


def _allocation(plan: Plan, comparison: pd.DataFrame) -> None:
    money = plan.request.has_costs and plan.request.size is None

    def less(saving: float) -> str:
        return f"{saving:,.0f} less to pay" if money else f"{saving:,.0f} fewer assay{'s' * (saving != 1)}"

    notes = [f" (optimal: {less(saving)})" if saving > 0 else "" for saving in comparison["saving"]]
    display.chart(
        charts.designs(list(words.ALLOCATIONS.values()), comparison["se"], plan.method, notes),
        "designs",
    )
    savings = [
        f"{less(saving)} than the {name} design"
        for name, saving in comparison[["allocation", "saving"]].to_numpy()
        if saving > 0
    ]
    tied = comparison["allocation"][1:][comparison["efficiency"][1:] > TIED].tolist()
    display.caption(
        f"For the same precision, the optimal allocation needs {'; '.join(savings)}. " * bool(savings)
        + f"Many allocations are all but tied here, among them the {' and the '.join(tied)}." * bool(tied)
    )
    display.table(tables.allocations(plan, comparison), "plan", plan.table())
    display.warning(*plan.warnings)
    work = state.workspace()
    in_use = plan.population.size == work.population().size and (plan.allocation == work.allocation()).all()
    st.button(
        "This is the current design" if in_use else "Use this design on every page",
        type="primary",
        disabled=bool(in_use),
        on_click=_use,
        args=[plan],
    )


def _use(plan: Plan) -> None:
    if plan.population.size != state.workspace().population().size:
        state.change_part("adjustments", phase_one=plan.population.size)
    state.change(sizes=plan.allocation.ravel().tolist(), request=plan.request, term=plan.term)


def _protocol(plan: Plan, signature: str) -> None:
    st.markdown(display.escape(plan.protocol()))
    display.download(
        "Download the plan",
        lambda: f"{plan.protocol()}\n\n{plan.table().to_string(index=False)}\n",
        "plan.txt",
        "secondary",
    )


def _power(plan: Plan, signature: str) -> None:
    layout = plan.population.layout
    wanted = plan.request.power or 0.8
    smallest = slow.kept("detectable", signature, lambda: [plan.detectable_effect(wanted)])[0]
    found = (
        "no effect, however large"
        if smallest is None
        else f"{words.effect(layout, smallest)}, or anything stronger"
    )
    st.markdown(
        display.escape(
            f"With {wanted:.0%} power this plan detects {found}. To find the smallest size, set the goal to "
            "a power."
        )
    )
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
    display.table(tables.fragility(table, plan.population.layout), "fragility", table)
