"""Charts of a marker screen."""

from typing import Any

import pandas as pd
from plotly.graph_objects import Figure

from dashboard.charts import style
from engine.screening.screen import Screening


def volcano(result: Screening) -> Figure:
    """Each marker's interaction against its evidence. The line is Bonferroni's threshold."""
    tested = result.evidence()
    x = tested["effect"]
    axis = (
        style.log_axis("Interaction (ratio of odds ratios)", x.min(), x.max())
        if result.is_logistic
        else "Interaction coefficient"
    )
    threshold = style.rule(result.threshold, vertical=False)
    return style.figure(
        _points(tested, x),
        axis,
        {"title": "−log₁₀ p", "rangemode": "tozero"},
        360,
        shapes=[threshold],
        showlegend=True,
    )


def quantiles(result: Screening) -> Figure:
    """The p-values against those expected if no marker mattered."""
    tested = result.evidence()
    expected = tested["expected"]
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
    found = tested["discovered"]
    return [
        {
            "type": "scatter",
            "x": x[rows].to_numpy(),
            "y": tested["observed"][rows].to_numpy(),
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
