"""What people hand in: a protocol for a grant, and a table for a paper."""

from collections.abc import Iterator

import pandas as pd

from dashboard import plan_tables, tables, words
from dashboard.export.document import Block, Document, Text, warnings
from engine import Workspace
from engine.estimators import reporting
from engine.estimators.registry import estimator
from engine.estimators.results import Fit
from engine.planning.protocol import cite
from engine.workspace import alternatives


def protocol(work: Workspace, sizes: pd.DataFrame | None = None) -> Document:
    """The plan as a section of a protocol, with any table of `sizes` by effect and power."""
    return Document(f"{work.title}: design and sample size", list(protocol_blocks(work, sizes)))


def protocol_blocks(work: Workspace, sizes: pd.DataFrame | None = None) -> Iterator[Block]:
    """Its paragraphs, tables and references."""
    plan = work.plan()
    parts, comparison = plan.protocol_parts(), work.plan_comparison()
    yield from [Text("Design", "h3"), Text(f"{parts.design} Table 1 gives the number in each.")]
    yield from [Text("Table 1. Subjects at phase one, and the number to be measured", "caption")]
    yield plan_tables.allocation(plan)
    yield from [Text("Analysis", "h3"), Text(parts.analysis), Text("Sample size and power", "h3")]
    yield from [Text(parts.sample_size), Text(words.needs(comparison, plan.population.size))]
    yield from warnings(plan.warnings)
    further = {}
    if sizes is not None:
        further["The number to measure, by effect and power"] = plan_tables.sizes_by_effect(sizes, plan)
    if work.pinned:
        compared = alternatives.with_present(alternatives.side_by_side(work), work, "This plan")
        further["The scenarios that were compared"] = plan_tables.scenarios(compared, plan.population.layout)
    for number, (caption, table) in enumerate(further.items(), start=2):
        yield from [Text(f"Table {number}. {caption}", "caption"), table]
    yield Text("References", "h3")
    yield from (Text(f"{reference}.", "note") for reference in parts.references)


def units(work: Workspace) -> tuple[dict[str, float], dict[str, str]]:
    """For each term that is shown per ten units or per SD, that amount, and the words for it."""
    amounts = reporting.multiples(work.analysed(), work.units)
    return amounts, {term: words.per(work.units[term], amount) for term, amount in amounts.items()}


def paper_numbers(work: Workspace, fit: Fit) -> pd.DataFrame:
    """The table for a paper, unrounded."""
    return reporting.paper_table(fit, work.analysed(), units(work)[0])


def paper_blocks(work: Workspace, fit: Fit, ratios: bool) -> tuple[Text, pd.DataFrame, Text]:
    """Its caption, the table, and its footnote."""
    counts, method, model = work.analysed(), estimator(fit.method), fit.layout.model
    kind, outcome = "Odds ratios" if ratios else "Coefficients", model.labels.variable(model.formula.outcome)
    simulated = " These data are simulated." if work.is_drawn else ""
    cited = f" ({cite(method.citation)})" if cite(method.citation) else ""
    footnote = (
        f"Counts are of the {counts.measured.sum():,.0f} subjects measured at phase two, out of "
        f"{counts.phase_one.sum():,.0f}. Method: {method.label}{cited}. Each estimate is adjusted for the "
        f"other terms of the model, {model.formula.text.replace('`', '')}.{simulated}"
    )
    table = tables.paper(paper_numbers(work, fit), fit.layout, ratios, units(work)[1])
    return Text(f"{kind} for {outcome}, with 95% intervals", "caption"), table, Text(footnote, "note")
