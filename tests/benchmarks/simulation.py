"""Simulation."""

import os

import engine
from tests.benchmarks.measure import alone, peer, row, seconds
from tests.support import DEMOS, demo_frame


def resample(replicates, workers):
    """Seconds to redraw a balanced phase two of 400 from the Wilms cohort and fit three methods."""
    study = engine.Study(demo_frame("wilms_complete"), "relapse ~ C(stage) + uh", ["ih"], count="n")
    choices = {"size": 400, "methods": ["wl", "pl_bc", "ml"], "redraw": "phase-two", "seed": 1}
    return seconds(lambda: engine.simulate(study, replicates=replicates, workers=workers, **choices).table())


def rows(options):
    theirs = peer("osDesign", DEMOS / "wilms_complete.csv", 500)
    yield row(
        "A Wilms resample fitted by WL, PL and ML in osDesign's `tps`", theirs and 1000 * theirs[0], "ms"
    )
    for replicates in (100_000, 1_000_000):
        taken, memory = alone(resample, replicates, 1)
        yield row(f"{replicates:,} such replicates on one core", taken, "s")
        yield row("… peak memory", memory, "GB", most=1)
    yield row("… speed-up a replicate", theirs and theirs[0] * replicates / taken, "×", least=100)
    taken = resample(replicates, os.cpu_count())
    yield row(f"{replicates:,} such replicates on all {os.cpu_count()} cores", taken, "s")
    yield row("… speed-up a replicate", theirs and theirs[0] * replicates / taken, "×", least=100)

    scenario = engine.Scenario.ready()["dai-table-1"]
    block = scenario.changed(sweep=scenario.sweep.changed(values=[0.5]))
    taken = seconds(lambda: engine.simulate(block, replicates=1000).table())
    yield row("1,000 replicates of a block of Dai's Table 1, six methods", taken, "s", most=60)

    scenario = engine.Scenario.ready()["chatterjee-table-1-linear"]
    restricted = scenario.changed(designs=scenario.designs[4:5], published=None, sweep=None)
    taken = seconds(lambda: engine.simulate(restricted, replicates=1000, workers=1).table())
    yield row("1,000 replicates of a restricted design with a continuous outcome, one core", taken, "s")
