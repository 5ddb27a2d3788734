"""A short, seeded slice of each published simulation study. docs/validation.md has the full runs."""

import pytest

from engine import Scenario, simulate

PUBLISHED = {name: scenario for name, scenario in Scenario.ready().items() if scenario.published}
EVERYTHING = "statistic == statistic"
# The swept value, the replicates, and the figures that the scenario's notes do not explain away.
SLICES = {
    "dai-table-1": (0.5, 400, EVERYTHING),
    "dai-table-2": (0.5, 400, "statistic != 'mean_variance'"),
    "dai-table-3": (0.5, 100, "method != 'ml_grouped'"),
    "chatterjee-table-1-logistic": (0.7, 2000, "statistic != 'mean_variance'"),
    "chatterjee-table-1-linear": (0.5, 60, "statistic != 'mean_variance'"),
    "chatterjee-table-2": (1, 300, EVERYTHING),
    "chatterjee-table-3": (1, 300, EVERYTHING),
    "chatterjee-table-4": (0.5, 60, "method != 'ml_grouped'"),
    "chatterjee-table-5-crude": (-0.3, 200, "method == 'ps'"),
    "chatterjee-table-5-fine": (-0.3, 200, "method == 'ps'"),
}


def test_every_published_scenario_has_a_slice():
    assert set(PUBLISHED) == {*SLICES, "ross-wakefield"}


@pytest.mark.parametrize("name", SLICES)
def test_the_printed_figures_are_reproduced(name):
    value, replicates, explained = SLICES[name]
    scenario = PUBLISHED[name].changed(sweep=PUBLISHED[name].sweep.changed(values=[value]))
    beside = simulate(scenario, replicates=replicates, workers=1).published().query(explained)
    assert len(beside) >= 6
    assert beside["agrees"].all(), beside[~beside["agrees"]]


def test_a_wrong_scenario_does_not_agree():
    scenario = PUBLISHED["dai-table-1"].with_setting("population.size", 40_000)
    scenario = scenario.changed(designs=[scenario.designs[0].changed(class_sizes=[400, 400])])
    beside = simulate(scenario, replicates=200, methods=["spmle"], workers=1).published()
    assert beside.query("statistic == 'sd'")["agrees"].mean() < 0.5


def test_ross_and_wakefields_small_design():
    scenario = PUBLISHED["ross-wakefield"]
    small = scenario.changed(designs=scenario.designs[:1], methods=["ml", "bayes:informative"])
    result = simulate(small, replicates=100, workers=1)
    mse = result.table(common=True).query("term == 'uh:ih'").set_index("method")["mse"]
    assert result.published()["agrees"].tolist() == [True]
    assert mse["bayes:informative"] < mse["ml"]
