"""Estimates: what does each method make of the data, and which should be reported?"""

import streamlit as st

from dashboard import state, tables, words
from dashboard.charts import estimates as charts
from dashboard.export.code import reproduce
from dashboard.widgets import analysed, display, inputs, slow
from engine.estimators.advice import advise


def render() -> None:
    work, headline = state.workspace(), st.container()
    with st.container(horizontal=True, vertical_alignment="bottom"):
        term_place = st.container(width=300)
        analysed.controls()
        kinds = {"model": "Model-based", "robust": "Robust"}
        inputs.segments(
            "Standard errors", "se", work.se, kinds, lambda kind: state.change(se=kind), width="content"
        )
        layout = work.analysed().layout
        odds_ratios = layout.model.is_logistic and inputs.setting(
            st.toggle, "Odds ratios", "odds-ratios", True, width="content"
        )
    with term_place:
        term = inputs.term(layout)
    frequentist = work.frequentist_fits()
    slow.bayes_fit()
    comparison = frequentist.plus(slow.current("posterior", work.signature("posterior")))
    unconverged = comparison.unconverged
    table, advice = comparison.table(), advise(comparison, work.bayes.random_effects != "none")
    rows = table[table["term"] == term]
    with headline:
        display.answer(words.estimate(layout, table, advice.method, term, odds_ratios))
    display.warning(*([] if work.is_drawn else work.study().warnings), *comparison.warnings)
    if len(rows):
        chart, numbers = display.split()
        with chart:
            display.chart(
                charts.forest(
                    rows, words.term(layout, term), odds_ratios, work.reference_row(term), unconverged
                ),
                "forest",
            )
        with numbers:
            display.table(
                tables.estimates(rows, layout, odds_ratios, unconverged).drop(columns="Term"),
                "estimates",
                table,
            )
    display.info(
        f"Which method should I use? {words.method(advice.method) + '.' if advice.method else ''} "
        f"{advice.reason}"
    )
    if comparison.failures:
        display.heading("Methods without an estimate")
        display.bullets(tables.reasons(comparison.failures))
    display.caption(analysed.description())
    for tab in display.tabs(["What each method assumes", "Every term"], "estimates-tab"):
        if tab == "Every term":
            display.table(tables.estimates(table, layout, odds_ratios, unconverged), "all-estimates", table)
        else:
            display.table(tables.assumptions(comparison), "methods")
    display.code(lambda: reproduce(work, "estimates"))
