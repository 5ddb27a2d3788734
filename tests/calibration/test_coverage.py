"""Each method's intervals, over fewer replicates than `python -m tests.benchmarks coverage` takes."""

import numpy as np
import pytest

from tests.calibration.studies import KINDS, replicate, summarise

SLOW = {"smle": 80, "mi": 50}


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_estimates_are_unbiased_and_their_errors_honest(name):
    kind, runs = KINDS[name], []
    for seed in range(250):
        if methods := [method for method in kind.methods if seed < SLOW.get(method, 250)]:
            runs.append(replicate(name, seed, methods))
    table = summarise(runs)
    planned = np.array([SLOW.get(method, 250) for method, _ in table.index])
    assert set(table.index.get_level_values("method")) == set(kind.methods)
    assert (table["fits"] >= 0.98 * planned).all()
    assert (table["bias"].abs() < 0.15 + 3.5 / np.sqrt(planned)).all(), table
    assert (np.abs(np.log(table["se_ratio"])) < 0.04 + 3.5 / np.sqrt(2 * planned)).all(), table
    assert (table["coverage"] > 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / planned)).all(), table
