"""Names and numbers as people read them."""

import math
from collections.abc import Iterable

import pandas as pd

from engine.simulation.setting import Method
from engine.study.layout import Layout

ALLOCATIONS = {
    "optimal": "Optimal",
    "random": "Random",
    "case-control": "Case-control",
    "balanced": "Balanced",
}


def method(name: str) -> str:
    """A method's name."""
    return Method(name).label


def methods(names: Iterable[str]) -> list[str]:
    """Several methods' names."""
    return [method(name) for name in names]


def term(layout: Layout, name: str) -> str:
    """A term's name, or the name as given if the model has no such term."""
    return layout.term_labels[layout.terms.index(name)] if name in layout.terms else name


def number(value: float, digits: int = 3) -> str:
    """A number to a few significant digits, and blank if there is none."""
    if value is None or not math.isfinite(value):
        return ""
    if abs(value) < 1e-12:
        return "0"
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}".replace("-", "−")


def like(value: float, scale: float) -> str:
    """A number to the decimals that show `scale` with three digits, as a bias is shown beside its SE."""
    if not (math.isfinite(value) and math.isfinite(scale) and scale > 0):
        return number(value)
    decimals = max(2 - math.floor(math.log10(scale)), 0)
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "−")


def percent(share: float, decimals: int = 0) -> str:
    """A share as a percentage."""
    return f"{share:.{decimals}%}" if math.isfinite(share) else ""


def power(share: float) -> str:
    """A power, which is never quite certain."""
    return "over 99%" if share > 0.995 else percent(share)


def p_value(p: float) -> str:
    """A p-value."""
    return "<0.0001" if p < 1e-4 else number(p, 2)


def odds_ratio(coefficient: float) -> str:
    """A log odds ratio as an odds ratio."""
    return number(math.exp(min(coefficient, 700)))


def effect(layout: Layout, coefficient: float) -> str:
    """A coefficient in words: 'an odds ratio of 2.00' or 'a coefficient of 0.300'."""
    return (
        f"an odds ratio of {odds_ratio(coefficient)}"
        if layout.model.is_logistic
        else f"a coefficient of {number(coefficient)}"
    )


def estimate(layout: Layout, table: pd.DataFrame, name: str | None, chosen: str, odds_ratios: bool) -> str:
    """One method's estimate of one term, from a table of fits, as a sentence."""
    rows = table[(table["method"] == name) & (table["term"] == chosen)]
    if name is None or rows.empty:
        return f"There is no estimate of {term(layout, chosen)} to report yet."
    value, lower, upper = map(
        odds_ratio if odds_ratios else number, rows.iloc[0][["estimate", "lower", "upper"]]
    )
    scale = "estimate"
    if odds_ratios:
        factors = len(layout.encoder.columns[layout.term_index(chosen)])
        scale = ("odds", "odds ratio", "ratio of odds ratios")[min(factors, 2)]
    return (
        f"The {scale} for {term(layout, chosen)} is {value}, with 95% interval {lower} to {upper} "
        f"({method(name)})."
    )
