"""Names and numbers as people read them."""

import math
from collections.abc import Iterable

import pandas as pd

from engine.planning.plan import Plan
from engine.simulation.setting import Method
from engine.study.labels import in_words
from engine.study.layout import Layout

ALLOCATIONS = {
    "optimal": "Optimal",
    "random": "Random",
    "case-control": "Case-control",
    "balanced": "Balanced",
}
STANDARD_ERRORS = {"model": "Model-based", "robust": "Robust"}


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


def with_interval(numbers: Iterable[float], ratios: bool = False) -> list[str]:
    """An estimate and its limits, with enough digits that the three differ. `ratios` undoes their logs."""
    values = [math.exp(min(value, 700)) if ratios else value for value in numbers]
    width, size = values[2] - values[1], abs(values[0])
    if not (math.isfinite(width) and 0 < width < size / 5):
        return list(map(number, values))
    decimals = min(max(1 - math.floor(math.log10(width)), 2 - math.floor(math.log10(size)), 0), 12)
    return [f"{value:,.{decimals}f}".replace("-", "−") for value in values]


def per(unit: str | None, amount: float) -> str:
    """What follows the name of a term that is shown per ten units or per SD."""
    return {"ten": ", per 10 units", "sd": f", per SD ({number(amount)})"}.get(unit or "", "")


def effect(layout: Layout, coefficient: float) -> str:
    """A coefficient in words: 'an odds ratio of 2.00' or 'a coefficient of 0.300'."""
    return (
        f"an odds ratio of {odds_ratio(coefficient)}"
        if layout.model.is_logistic
        else f"a coefficient of {number(coefficient)}"
    )


def estimate(
    layout: Layout, table: pd.DataFrame, name: str | None, chosen: str, odds_ratios: bool, unit: str = ""
) -> str:
    """One method's estimate of one term, from a table of fits, as a sentence."""
    rows = table[(table["method"] == name) & (table["term"] == chosen)]
    if name is None or rows.empty:
        return f"There is no estimate of {term(layout, chosen)} to report yet."
    value, lower, upper = with_interval(rows.iloc[0][["estimate", "lower", "upper"]], odds_ratios)
    scale = "estimate"
    if odds_ratios:
        factors = len(layout.encoder.columns[layout.term_index(chosen)])
        scale = ("odds", "odds ratio", "ratio of odds ratios")[min(factors, 2)]
    return (
        f"The {scale} for {term(layout, chosen)}{f'{unit},' if unit else ''} is {value}, with 95% interval "
        f"{lower} to {upper} ({method(name)})."
    )


def plan(found: Plan) -> str:
    """What a plan comes to, as a sentence."""
    layout = found.population.layout
    outcome = layout.model.formula.outcome
    on = "" if outcome == "outcome" else f" on {layout.model.labels.variable(outcome)}"
    cost = f", at a cost of {found.cost:,.0f}," if found.request.has_costs else ""
    return (
        f"Measuring {found.size:,} of {found.population.size:,} as below{cost} gives {power(found.power)} "
        f"power to detect {effect(layout, found.effect)} for {term(layout, found.term)}{on}, with a "
        f"standard error of {number(found.se[found.term])}."
    )


def needs(comparison: pd.DataFrame, everyone: int) -> str:
    """The size that each standard design needs for a plan's precision."""
    sizes = [
        f"the {name} design {'all ' if size >= everyone else ''}{size:,}"
        for name, size in comparison[["allocation", "size_needed"]].to_numpy()[1:]
    ]
    first = sizes[0].replace(" design ", " design must measure ")
    return f"For the precision of this plan, {in_words([first, *sizes[1:]])}."
