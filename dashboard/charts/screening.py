"""Charts of a marker screen."""

from typing import Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from dashboard.charts import style

LEVEL = 0.05


def volcano(table: pd.DataFrame, odds_ratios: bool) -> Figure:
    """Each marker's interaction against its evidence. The line is Bonferroni's threshold."""
    tested = table[table["p"].notna()]
    x = np.exp(tested["estimate"].clip(-300, 300)) if odds_ratios else tested["estimate"]
    axis = (
        style.log_axis("Interaction (ratio of odds ratios)", x.min(), x.max())
        if odds_ratios
        else "Interaction coefficient"
    )
    threshold = style.rule(-np.log10(LEVEL / len(tested)), vertical=False)
    return style.figure(
        _points(tested, x),
        axis,
        {"title": "−log₁₀ p", "rangemode": "tozero"},
        360,
        shapes=[threshold],
        showlegend=True,
    )


def quantiles(table: pd.DataFrame) -> Figure:
    """The p-values against those expected if no marker mattered."""
    tested = table[table["p"].notna()]
    expected = pd.Series(-np.log10((np.arange(len(tested)) + 0.5) / len(tested)), tested.index)
    top = expected.max()
    diagonal = {
        "type": "scatter",
        "x": [0, top],
        "y": [0, top],
        "mode": "lines",
        "line": {"color": style.GREY, "dash": "dash"},
        "hoverinfo": "skip",
    }
    return style.figure([diagonal, *_points(tested, expected)], "Expected −log₁₀ p", "Observed −log₁₀ p", 360)


def _points(tested: pd.DataFrame, x: pd.Series) -> list[dict[str, Any]]:
    found = tested["p_fdr"] < LEVEL
    return [
        {
            "type": "scatter",
            "x": x[rows].to_numpy(),
            "y": -np.log10(tested["p"][rows].clip(lower=1e-300).to_numpy()),
            "mode": "markers",
            "marker": {"color": colour, "size": size, "symbol": symbol},
            "cliponaxis": False,
            "name": name,
            "hovertext": [style.text(marker) for marker in tested["marker"][rows]],
            "hoverinfo": "text",
        }
        for rows, colour, size, symbol, name in (
            (~found, style.GREY, 7 if len(tested) < 500 else 4, "circle", "Other markers"),
            (found, style.RED, 11, "diamond", "False discovery rate under 5%"),
        )
    ]
