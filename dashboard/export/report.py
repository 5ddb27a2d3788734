"""One HTML file that holds a study's design, results and provenance, and opens offline."""

import platform
from collections.abc import Iterable, Iterator
from datetime import date
from html import escape
from importlib.metadata import version

import pandas as pd
from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from dashboard import tables, words
from dashboard.charts import bayes, estimates, planning, screening, simulation
from engine import TwoPhaseError, Workspace
from engine.estimators.advice import advise
from engine.estimators.results import Fit
from engine.screening.screen import Screening
from engine.simulation.results import Simulation

LIBRARIES = ("twophase-lab", "numpy", "scipy", "pandas", "formulaic", "arviz-stats")
STYLE = """
body {font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 900px; margin: 2em auto; padding: 0 1em}
table {border-collapse: collapse; margin: 1em 0; width: 100%} h2 {margin-top: 1.8em}
th, td {border-bottom: 1px solid #ddd; padding: 4px 8px; text-align: left; vertical-align: top}
.warning {background: #fff4d6; padding: 0.6em 1em; border-radius: 6px}
"""


def report(
    work: Workspace,
    posterior: Fit | None = None,
    simulated: Simulation | None = None,
    screened: Screening | None = None,
) -> str:
    """The report. Slow results are included if they are given."""
    sections = {
        "Study and estimates": _analysis(work, posterior),
        "Bayesian diagnostics": _diagnostics(work, posterior),
        "Current design": _design(work),
        "Plan": _plan(work),
        "Simulation": _simulation(work, simulated),
        "Marker screen": _screen(screened),
    }
    body = []
    for title, section in sections.items():
        try:
            parts = list(section)
        except TwoPhaseError as error:
            parts = [_warnings([str(error)])]
        body += [f"<h2>{title}</h2>", *parts] if parts else []
    versions = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    provenance = (
        f"Made on {date.today()} with {versions}, Python {platform.python_version()}. The seed is "
        f"{work.seed}."
    )
    return (
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>{escape(work.title)}</title>'
        f"<style>{STYLE}</style><script>{get_plotlyjs()}</script></head><body><h1>{escape(work.title)}</h1>"
        f"{_paragraph(f'{work.about} {work.credit}')}{''.join(body)}<h2>Versions and "
        f"seed</h2>{_paragraph(provenance)}</body></html>"
    )


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _warnings(texts: Iterable[str]) -> str:
    return "".join(f'<p class="warning">{escape(text)}</p>' for text in texts)


def _table(table: pd.DataFrame) -> str:
    return table.to_html(index=False, border=0, justify="left", escape=True)


def _chart(figure: Figure) -> str:
    figure.update_layout(template="plotly_white")
    return figure.to_html(
        full_html=False,
        include_plotlyjs=False,
        config={"displaylogo": False, "modeBarButtons": [["toImage"]]},
    )


def _analysis(work: Workspace, posterior: Fit | None) -> Iterator[str]:
    counts, comparison = work.analysed(), work.frequentist_fits().plus(posterior)
    layout, unconverged = counts.layout, comparison.unconverged
    table, term, logistic = comparison.table(), work.shown_term(layout), layout.model.is_logistic
    advice = advise(comparison, work.bayes.random_effects != "none")
    yield f"<p><b>{escape(words.estimate(layout, table, advice.method, term, logistic))}</b></p>"
    if work.is_drawn:
        yield _warnings(
            [
                "These data are simulated: a sample drawn from the current design, from "
                f"{work.population().description}."
            ]
        )
    else:
        yield _paragraph(" ".join(work.study().notes)) + _warnings(work.study().warnings)
    sampling = "a case-control sample" if layout.model.case_control else "a cohort"
    yield _paragraph(
        f"Model: {layout.model.formula.text} ({layout.model.family.link_name} link). Phase one is "
        f"{sampling}. Standard errors are "
        f"{'robust' if work.se == 'robust' else 'model-based where the method has them'}."
    )
    yield _table(tables.cells(layout, counts.phase_one[0], counts.measured_by_cell[0]))
    yield _paragraph(
        f"Suggested method: {words.method(advice.method) if advice.method else 'none'}. {advice.reason}"
    )
    yield _warnings([*comparison.warnings, *tables.reasons(comparison.failures)])
    if (table["term"] == term).any():
        yield _chart(
            estimates.forest(
                table[table["term"] == term],
                words.term(layout, term),
                logistic,
                work.reference_row(term),
                unconverged,
            )
        )
    for name in sorted(table["term"].unique(), key=lambda name: name != term):
        rows = tables.estimates(table[table["term"] == name], layout, logistic, unconverged)
        yield f"<h3>{escape(words.term(layout, name))}</h3>" + _table(rows.drop(columns="Term"))
    yield "<h3>Methods</h3>" + _table(tables.assumptions(comparison))


def _diagnostics(work: Workspace, fit: Fit | None) -> Iterator[str]:
    if fit is None or not fit.ok or (posterior := fit.posterior) is None:
        return
    layout, term = fit.layout, work.shown_term(fit.layout)
    priors = "; ".join(
        f"{words.term(layout, name)} N({prior.mean:.3g}, {prior.sd:.3g}²)"
        for name in layout.terms
        for prior in [posterior.settings.prior(name)]
    )
    yield _paragraph(
        f"{posterior.verdict} {posterior.description} Priors: {priors}; k = {posterior.settings.k:g}."
    )
    yield _table(tables.posterior(posterior.table(), layout))
    index = layout.terms.index(term)
    yield _chart(bayes.trace(posterior.draws(warmup=True)[index], posterior.warmup, words.term(layout, term)))
    yield _chart(
        bayes.density(
            {"Posterior": posterior.draws()[index]}, words.term(layout, term), posterior.settings.prior(term)
        )
    )


def _design(work: Workspace) -> Iterator[str]:
    population, table = work.population(), work.precision().table()
    term = work.shown_term(population.layout)
    yield _paragraph(
        f"Expected results for {words.term(population.layout, term)}, resting on {population.description}."
    )
    yield _table(tables.cells(population.layout, population.cells, work.allocation()))
    yield _table(tables.precision(table[table["term"] == term])) + _warnings(
        [*tables.reasons(work.precision().failures), *work.precision().warnings]
    )


def _plan(work: Workspace) -> Iterator[str]:
    if work.request is None:
        return
    plan = work.plan()
    comparison, names = plan.comparison(), list(words.ALLOCATIONS.values())
    yield (
        _paragraph(plan.protocol()) + _warnings(plan.warnings) + _table(tables.allocations(plan, comparison))
    )
    yield _chart(planning.designs(names, comparison["se"], plan.method))


def _simulation(work: Workspace, result: Simulation | None) -> Iterator[str]:
    if result is None:
        return
    layout, table = result.settings[0].population.layout, result.table()
    table = table[table["term"] == work.shown_term(layout)]
    yield _paragraph(
        f"{result.done:,} replicates with seed {result.seed}, for "
        f"{words.term(layout, work.shown_term(layout))}. {result.truth}"
    )
    yield _chart(simulation.by_method(table, "mse")) + _table(tables.simulation(table))


def _screen(result: Screening | None) -> Iterator[str]:
    if result is not None and result.table()["p"].notna().any():
        yield _paragraph(
            f"The interaction {result.term}, for {len(result.table()):,} markers. The best 50 are listed."
        )
        yield _chart(screening.volcano(result.table(), result.is_logistic)) + _table(
            tables.screening(result.table().head(50), result.is_logistic)
        )
