"""Data and small tools that several test files share."""

import socket
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from typer.testing import CliRunner

from dashboard.cli.commands import register
from dashboard.cli.serve import app

ROOT = Path(__file__).parents[1]
DEMOS = ROOT / "demo_data"
TWOPHASE = [sys.executable, "-m", "dashboard.cli"]
LEPROSY = "leprosy ~ I(100 / (age + 7.5) ** 2) + scar"
HOSTILE = "<img src=x onerror=alert(1)> **b** [a](http://x.example) $x$ :smile: =1+1"


def twophase(*arguments):
    """Run the command in this process."""
    if not app.registered_commands:
        register(app)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def demo_frame(name):
    return pd.read_csv(DEMOS / f"{name}.csv")


def hostile_frame():
    """The Wilms table, with markup, links and formulas in a column's name and in the strata's levels."""
    frame = demo_frame("wilms").rename(columns={"uh": HOSTILE})
    return frame.assign(ih=frame["ih"].map({0: "=HYPERLINK(1)", 1: "</script><script>alert(2)</script>"}))


def subjects(frame):
    """One row a subject, from a table with counts in `n`."""
    return frame.loc[frame.index.repeat(frame["n"])].drop(columns="n").reset_index(drop=True)


def trial(size=1500, continuous=False, arms=2, seed=0):
    """A simulated trial with a phase-one `site`, a marker `z`, and outcome-dependent sampling."""
    generator = np.random.default_rng(seed)
    arm, site = generator.integers(arms, size=size), generator.integers(2, size=size)
    z = (generator.standard_normal(size) + 0.5 * site).round(1)
    eta = -1.5 + 0.3 * (arm > 0) + 0.4 * z + 0.3 * (arm > 0) * z
    y = (
        eta + generator.standard_normal(size)
        if continuous
        else (generator.random(size) < expit(eta)).astype(int)
    )
    chance = np.where(y > 0, 0.7, 0.15)
    return pd.DataFrame(
        {
            "y": y,
            "arm": arm,
            "site": site,
            "z": np.where(generator.random(size) < chance, z, np.nan),
            "chance": chance,
        }
    )


def jacobian(function, point, step=1e-6):
    """Central differences, with the derivative in each coordinate on the last axis."""
    return np.stack(
        [
            (function(point + step * unit) - function(point - step * unit)) / (2 * step)
            for unit in np.eye(len(point))
        ],
        axis=-1,
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]
