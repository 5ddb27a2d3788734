"""Estimates: what does each method make of the data, and which should be reported?"""

import pandas as pd
import streamlit as st

from dashboard import state, tables, words
from dashboard.charts import estimates as charts
from dashboard.export import handouts
from dashboard.export.code import reproduce
from dashboard.export.document import Document
from dashboard.export.word import to_word
from dashboard.widgets import analysed, display, inputs, slow
from engine import Workspace
from engine.estimators import reporting
from engine.estimators.advice import Advice, advise
from engine.estimators.results import Comparison
from engine.study.layout import Layout

UNITS = {None: "1 unit", "ten": "10 units", "sd": "1 SD"}


def render() -> None:
    work, headline = state.workspace(), st.container()
    layout = work.analysed().layout
    term, ratios = _controls(work, layout)
    frequentist = work.frequentist_fits()
    slow.bayes_fit()
    comparison = frequentist.plus(slow.current("posterior", work.signature("posterior")))
    amounts, units = handouts.units(work)
    table = reporting.rescaled(comparison.table(), amounts)
    advice = advise(comparison, work.bayes.random_effects != "none")
    sentence = words.estimate(layout, table, advice.method, term, ratios, units.get(term, ""))
    with headline:
        inputs.answer(f"In one simulated sample: {sentence}" if work.is_drawn else sentence)
    display.warning(*([] if work.is_drawn else work.study().warnings), *comparison.warnings)
    if len(rows := table[table["term"] == term]):
        chart, numbers = display.split()
        with chart:
            label, reference = (
                words.term(layout, term) + units.get(term, ""),
                work.reference_row(term, amounts),
            )
            display.chart(charts.forest(rows, label, ratios, reference, comparison.unconverged), "forest")
        with numbers:
            shown = tables.estimates(rows, layout, ratios, comparison.unconverged).drop(columns="Term")
            display.table(shown, "estimates", table)
    suggested = f"{words.method(advice.method)}. " if advice.method else ""
    display.info(f"Which method should I use? {suggested}{advice.reason}")
    if comparison.failures:
        display.heading("Methods without an estimate")
        display.bullets(tables.reasons(comparison.failures))
    display.caption(analysed.description())
    _details(work, comparison, table, advice, ratios)
    display.code(lambda: reproduce(work, "estimates"))


def _controls(work: Workspace, layout: Layout) -> tuple[str, bool]:
    """Returns the term to show, and whether as a ratio."""
    with st.container(horizontal=True, vertical_alignment="bottom"):
        with st.container(width=280):
            term = inputs.term(layout)
        if term in reporting.continuous_terms(layout):
            _unit(term, "Per", "per")
        analysed.controls()
        kinds = words.STANDARD_ERRORS
        inputs.segments(
            "Standard errors", "se", work.se, kinds, lambda kind: state.change(se=kind), width="content"
        )
        if not layout.model.is_logistic:
            return term, False
        return term, inputs.setting(st.toggle, "Odds ratios", "odds-ratios", True, width="content")


def _unit(term: str, label: str, key: str) -> None:
    units = state.workspace().units

    def apply(unit: str | None) -> None:
        state.change(units={name: own for name, own in {**units, term: unit}.items() if own})

    inputs.select(label, key, units.get(term), UNITS, apply, width=130)


def _details(
    work: Workspace, comparison: Comparison, table: pd.DataFrame, advice: Advice, ratios: bool
) -> None:
    layout = comparison.fits[0].layout
    for tab in display.tabs(["Table for a paper", "What each method assumes", "Every term"], "estimates-tab"):
        if tab == "Table for a paper":
            _paper(work, comparison, advice, ratios)
        elif tab == "Every term":
            shown = tables.estimates(table, layout, ratios, comparison.unconverged)
            display.table(
                shown.assign(Term=shown["Term"] + table["term"].map(handouts.units(work)[1]).fillna("")),
                "all-estimates",
                table,
            )
        else:
            display.table(tables.assumptions(comparison), "methods")


def _paper(work: Workspace, comparison: Comparison, advice: Advice, ratios: bool) -> None:
    methods = {fit.method: words.method(fit.method) for fit in comparison if fit.ok}
    if not methods:
        return display.info("No method has an estimate yet.")
    layout, first = (
        comparison.fits[0].layout,
        advice.method if advice.method in methods else next(iter(methods)),
    )
    with st.container(horizontal=True):
        fit = comparison[
            inputs.setting(inputs.select, "Method", "paper-method", first, choices=methods, width=280)
        ]
        for index, term in enumerate(reporting.continuous_terms(layout)[:12]):
            _unit(term, f"{words.term(layout, term)}, per", f"per-{index}")
    caption, shown, footnote = blocks = handouts.paper_blocks(work, fit, ratios)
    with st.container(width=950):
        display.heading(caption.words)
        display.table(
            shown,
            "paper",
            handouts.paper_numbers(work, fit),
            lambda: to_word(Document(work.title, list(blocks))),
        )
        return display.caption(footnote.words)
