"""The tables on which the peers are timed: simulated ones, or with --data the files of these names."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.calibration.studies import coded, covariates
from tests.support import case_cohort


def table(options, name):
    path = Path(options.data or "", f"{name}.csv")
    return pd.read_csv(path) if options.data else SIMULATED[name](np.random.default_rng(1))


def _like_wilms(generator):
    names = {"time": "days", "y": "relapse", "age": "years", "cheap": "ih", "x": "uh"}
    return case_cohort(complete=True).rename(columns=names)


def _like_wilms_sampled(generator):
    frame = _like_wilms(generator)
    return frame.assign(uh=frame.uh.where((frame.relapse == 1) | (frame.subcohort == 1)))


def _cohort(generator):
    frame = covariates(generator, 2000).assign(sex=generator.integers(2, size=2000))
    y, ill = (
        0.4 * frame.x + frame.z + generator.standard_normal(2000),
        generator.random(2000) < expit(frame.x / 2 - 2),
    )
    tails, drawn = (y.rank() - 1000.5).abs() > 800, ill | (generator.random(2000) < 0.12)
    return frame.assign(y=y, ill=1 * ill, x_tails=frame.x.where(tails), x_ill=frame.x.where(drawn))


def _records(generator):
    frame = pd.DataFrame({name: generator.integers(2, size=2000) for name in ("naive", "sex")})
    frame["load"] = generator.standard_normal(2000)
    frame["cd4"] = generator.standard_normal(2000) - 0.4 * frame.load
    frame["event"] = 1.0 * (generator.random(2000) < expit(-2 - 0.5 * frame.cd4))
    for name in ("load", "cd4"):
        frame[f"{name}_record"] = frame[name] + generator.normal(0, 0.7, 2000) * (
            generator.random(2000) < 0.2
        )
    frame["event_record"] = coded(generator, frame.event, 0, False)
    frame.loc[800:, ["event", "cd4", "load"]] = np.nan
    return frame


SIMULATED = {
    "wilms_cohort_complete": _like_wilms,
    "wilms_case_cohort": _like_wilms_sampled,
    "simulated_cohort": _cohort,
    "records": _records,
}


def large(size, measured, terms, outcome="binary"):
    """`terms` phase-one variables z0, z1, …, a surrogate, and x in every event or half of `measured`."""
    generator = np.random.default_rng(1)
    frame = pd.DataFrame(generator.standard_normal((size, terms))).add_prefix("z")
    frame["x"] = 0.3 * frame.z0 + generator.standard_normal(size)
    frame["cheap"], eta = frame.x + generator.standard_normal(size), 0.4 * frame.x + 0.2 * frame.z0
    if outcome == "time":
        onset = generator.exponential(1 / (0.0024 * np.exp(eta)))
        frame["time"] = np.minimum(onset, generator.uniform(5, 10, size))
        frame["y"] = 1 * (frame.time == onset)
    else:
        frame["y"] = 1 * (generator.random(size) < expit(eta - 3))
    cell = frame.y
    if outcome == "records":
        cell = frame["code"] = coded(generator, frame.y, 0, False)
    chosen = frame.groupby(cell).cumcount() < measured // 2
    return frame.assign(
        **{name: frame[name].where(chosen) for name in (["y", "x"] if outcome == "records" else ["x"])}
    )
