"""Convergence diagnostics (Vehtari et al., 2021), from arviz-stats. Draws are (…, chains, draws)."""

from typing import Any

import numpy as np
import pandas as pd

from engine.bayes.settings import Prior
from engine.numerics.arrays import Array

GOOD_RHAT = 1.01
ENOUGH_ESS = 400
TARGET_ESS = 4_000


def arviz() -> Any:
    """The library. Its import takes most of a second, which only a Bayesian fit should pay."""
    from arviz_stats.base import array_stats

    return array_stats


def bulk_ess(draws: Array) -> Array:
    """The effective sample size for the centre of the distribution."""
    return arviz().ess(draws, method="bulk")


def rhat(draws: Array) -> Array:
    """Rank-normalised split R-hat. A single chain is judged by its halves."""
    if draws.shape[-2] == 1:
        draws = draws[..., : draws.shape[-1] // 2 * 2].reshape(*draws.shape[:-2], 2, -1)
    return arviz().rhat(draws)


def autocorrelation(draws: Array, lags: int) -> Array:
    """The autocorrelation of (chains, draws) at lags 0 to `lags`, averaged over the chains."""
    return arviz().autocorr(draws)[:, : lags + 1].mean(axis=0)


def rank_histogram(draws: Array, bins: int = 20) -> Array:
    """Each chain's share of each quantile bin of all draws, (chains, bins). Mixed chains are flat."""
    edges = np.quantile(draws, np.linspace(0, 1, bins + 1)[1:-1])
    return (
        np.array([np.bincount(np.searchsorted(edges, chain), minlength=bins) for chain in draws])
        / draws.shape[1]
    )


def plotted_range(draws: Array, prior: Prior | None) -> tuple[float, float]:
    """A range that shows the posterior, and the bulk of the prior too unless that is far wider."""
    low, high = np.quantile(draws, [0.0005, 0.9995])
    if prior is not None and prior.sd < high - low:
        low, high = min(low, prior.mean - 2.5 * prior.sd), max(high, prior.mean + 2.5 * prior.sd)
    return low - 0.05 * (high - low) - 1e-9, high + 0.05 * (high - low) + 1e-9


def smooth_density(draws: Array, grid: Array) -> Array:
    """A normal kernel estimate on an even grid, from binned draws."""
    step = grid[1] - grid[0]
    counts = np.histogram(draws, len(grid), (grid[0] - step / 2, grid[-1] + step / 2))[0]
    width = max(1.06 * draws.std() * min(draws.size, TARGET_ESS) ** -0.2, step)
    kernel = np.exp(-0.5 * ((grid[:, None] - grid) / width) ** 2) / (width * np.sqrt(2 * np.pi))
    return kernel @ counts / draws.size


def summarise(names: list[str], draws: Array) -> pd.DataFrame:
    """A row for each parameter of (parameters, chains, draws)."""
    flat = draws.reshape(len(names), -1)
    lower, upper = np.quantile(flat, [0.025, 0.975], axis=1)
    with np.errstate(all="ignore"):
        return pd.DataFrame(
            {
                "parameter": names,
                "mean": flat.mean(axis=1),
                "sd": flat.std(axis=1, ddof=1),
                "lower": lower,
                "upper": upper,
                "rhat": rhat(draws),
                "ess_bulk": bulk_ess(draws),
                "ess_tail": arviz().ess(draws, method="tail", prob=(0.05, 0.95)),
                "mcse": arviz().mcse(draws),
            }
        )
