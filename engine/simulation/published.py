"""A paper's printed figures beside a simulation's."""

import numpy as np
import pandas as pd

from engine.simulation.scenario import Published

AGREEMENT = 3.0
"""Combined Monte Carlo standard errors within which two figures agree, beyond the printed rounding."""


def beside_printed(table: pd.DataFrame, published: Published) -> pd.DataFrame:
    """A row for each printed figure that has been simulated.

    The papers give no Monte Carlo errors, so theirs is ours rescaled to their number of replicates.
    """
    rows = []
    for printed in published.rows:
        match = table[table["method"] == printed.method]
        if printed.design is not None:
            match = match[match["design"] == printed.design]
        if printed.value is not None and "value" in match:
            match = match[np.isclose(match["value"], printed.value)]
        for _, ours in match[match["term"].isin(list(printed.figures))].iterrows():
            figure, count = printed.figures[ours["term"]], ours["replicates"]
            if printed.statistic == "failed":
                count += ours["failed"]
                value = ours["failed"] / count
                error = np.sqrt(max(value * (1 - value), figure * (1 - figure)) / count)
            else:
                value, error = ours[printed.statistic], ours[f"{printed.statistic}_mcse"]
            rounding = 0.5 * 10.0 ** -published.decimals.get(printed.statistic, 3)
            allowed = AGREEMENT * error * np.sqrt(1 + count / published.replicates) + rounding
            place = {name: ours[name] for name in ("design", "value", "method", "term") if name in ours}
            rows.append(
                {
                    **place,
                    "statistic": printed.statistic,
                    "printed": figure,
                    "ours": value,
                    "mcse": error,
                    "allowed": allowed,
                    "agrees": bool(abs(value - figure) <= allowed),
                }
            )
    return (
        pd.DataFrame(rows)
        if rows
        else pd.DataFrame(columns=["method", "term", "statistic", "printed", "ours", "agrees"])
    )
