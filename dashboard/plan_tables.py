"""A plan's tables in words and few digits, for the pages and the documents."""

import pandas as pd

from dashboard import words
from dashboard.tables import whole
from engine.planning.plan import Plan
from engine.study.labels import percent
from engine.study.layout import Layout


def allocation(plan: Plan) -> pd.DataFrame:
    """A row a stratum and one of totals, with how many of each outcome class are there and are measured."""
    layout, cells, sizes = plan.population.layout, plan.population.cells, plan.allocation
    columns: dict[str, list[str]] = {"Stratum": [*layout.stratum_names, "Total"]}
    for name, there, taken in zip(layout.model.class_names, cells, sizes, strict=True):
        columns[f"{name}: in phase one"] = whole([*there, there.sum()])
        columns[f"{name}: to measure"] = whole([*taken, taken.sum()])
    return pd.DataFrame({**columns, "All to measure": whole([*sizes.sum(axis=0), sizes.sum()])})


def designs(plan: Plan, comparison: pd.DataFrame) -> pd.DataFrame:
    """A row a cell and one of totals, with the optimal and the standard designs side by side."""
    columns = {"Phase one": plan.population.cells.ravel(), "Optimal": plan.allocation.ravel()}
    if "next_wave" in plan.table():
        columns["Of which new"] = plan.table()["next_wave"].to_numpy()
    for name, sizes in comparison[["allocation", "sizes"]].to_numpy()[1:]:
        columns[words.ALLOCATIONS[name]] = sizes
    totalled = {name: whole([*sizes, sum(sizes)]) for name, sizes in columns.items()}
    return pd.DataFrame({"Cell": [*plan.population.layout.cell_names, "Total"], **totalled})


def scenarios(table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """A column for each plan, and a row for each thing that some plan states."""
    logistic = layout.model.is_logistic
    rows = {
        "Subjects in the cohort": ("phase_one", "{:,.0f}".format),
        "Odds ratio" if logistic else "Coefficient": (
            "effect",
            words.odds_ratio if logistic else words.number,
        ),
        "Prevalence": ("prevalence", percent),
        "Analysed by": ("method", words.method),
        "To measure": ("size", "{:,.0f}".format),
        "Power": ("power", words.power),
        "Standard error": ("se", words.number),
        "Cost": ("cost", "{:,.0f}".format),
    }
    shown = [
        [title, *("" if pd.isna(value) else show(value) for value in table[name])]
        for title, (name, show) in rows.items()
        if name in table and table[name].notna().any()
    ]
    return pd.DataFrame(shown, columns=["Scenario", *table["name"]])


def sizes_by_effect(table: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """A row an effect, and a column a power."""
    logistic, costs = plan.population.layout.model.is_logistic, plan.request.has_costs

    def cell(size: float, cost: float) -> str:
        if pd.isna(size):
            return "out of reach"
        return f"{size:,.0f} (cost {cost:,.0f})" if costs else f"{size:,.0f}"

    effects = table["effect"].drop_duplicates().map(words.odds_ratio if logistic else words.number)
    columns = {
        f"To measure for {percent(power)} power": list(map(cell, part["size"], part["cost"]))
        for power, part in table.groupby("power")
    }
    return pd.DataFrame({"Odds ratio" if logistic else "Coefficient": effects.tolist(), **columns})


def fragility(table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """A plan under wrong assumptions."""
    logistic = layout.model.is_logistic
    odds = {0.5: "half those assumed", 1.0: "as assumed", 2.0: "twice those assumed"}
    return pd.DataFrame(
        {
            "True odds ratio" if logistic else "True coefficient": table["effect"].map(
                words.odds_ratio if logistic else words.number
            ),
            "Odds of exposure": table["prevalence_odds"].map(odds),
            "SE": table["se"].map(words.number),
            "Power": table["power"].map(words.power),
            "Efficiency of this plan": table["efficiency"].map(words.percent),
        }
    )
