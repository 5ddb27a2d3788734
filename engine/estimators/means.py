"""A prevalence or a mean, and the accuracy of proxies, corrected for the sampling.

A proportion's interval is Wilson's (1927) at its effective sample size, so it holds near 0 and at 0.
"""

from contextlib import suppress

import numpy as np
import pandas as pd

from engine.errors import InputError, NoEstimateError, unknown
from engine.estimators.cohort.calibration import rake
from engine.estimators.cohort.weighted import Weighting, by_design
from engine.estimators.cohort.working import working_model
from engine.estimators.groups import groups_of
from engine.estimators.run import Z_95
from engine.numerics.arrays import Array, ratio
from engine.study.labels import plain
from engine.study.outcome import usual_case
from engine.study.subjects import Subjects

METHODS = ("proxy_only", "naive", "wl", "raking")
RESULTS = ["estimate", "se", "lower", "upper"]
Result = tuple[float, float, float, float]
NOTHING = (np.nan, np.nan, np.nan, np.nan)


def means(subjects: Subjects, method: str, by: str | None) -> pd.DataFrame:
    """See `Fit.means`."""
    model, rows = subjects.model, subjects.sampling.rows
    name, known = model.formula.outcome, [own for own in subjects.columns if own not in model.expensive]
    if method not in METHODS:
        raise NoEstimateError("Plain means are given by the weighted methods. Use this one's predictions.")
    if model.case_control or model.sampled_by == "sets" or model.formula.time is not None:
        raise NoEstimateError("A prevalence needs a cohort, and an outcome that is not a time to event.")
    if by is not None and by not in known:
        raise unknown("phase-one variable of the study named", by, known)
    members = {"Everyone": np.ones(len(subjects), dtype=bool)}
    if by is not None:
        group, names = groups_of(subjects, by, slice(None), subjects.frequency)
        members |= {own: group == number for number, own in enumerate(names)}

    is_share = model.family.has_cases
    if method in ("proxy_only", "naive"):
        taken = rows if method == "naive" else np.arange(len(subjects))
        if method == "proxy_only" and name not in model.proxies:
            raise NoEstimateError(f"'{name}' has no proxy.")
        values = subjects.columns[name if method == "naive" else model.proxies[name]][taken]
        weight = (
            subjects.frequency * subjects.has_values([] if method == "naive" else [model.proxies[name]])
        )[taken]
        results = [_plain_mean(values, weight * own[taken], is_share) for own in members.values()]
    else:
        weighting = _represented(subjects) if method == "wl" else _raked(subjects, list(members.values()))
        results = [
            _mean(weighting, subjects.columns[name][rows], own[rows], is_share) for own in members.values()
        ]
    table = pd.DataFrame(results, columns=RESULTS)
    table.insert(0, "group", list(members))
    return table.assign(
        measured=[round(float(subjects.frequency[rows] @ own[rows])) for own in members.values()]
    )


def accuracy(subjects: Subjects) -> pd.DataFrame:
    """See `Fit.accuracy`."""
    if not subjects.model.proxies:
        raise InputError("No variable has a proxy. Name one.")
    weighting, rows = _represented(subjects), subjects.sampling.rows
    found = []
    for name, proxy in subjects.model.proxies.items():
        pair = subjects.frame([name, proxy], rows)
        truth, shown = pair[name], pair[proxy]
        positive = _positive(weighting, truth, shown)
        measures = _measures(weighting, truth, shown, positive, subjects.has_values([proxy])[rows])
        level = "" if positive is None or name == subjects.model.formula.outcome else plain(positive)
        found += [(name, proxy, level, measure, *result) for measure, result in measures.items()]
    return pd.DataFrame(found, columns=["variable", "proxy", "positive", "measure", *RESULTS])


def _positive(weighting: Weighting, truth: pd.Series, proxy: pd.Series) -> object:
    """Of a pair with two levels: the one that is usually a case, or else the rarer."""
    levels = {*truth.unique(), *proxy.unique()}
    if levels <= {0, 1}:
        return 1
    if len(levels) != 2:
        return None
    usual = usual_case(pd.Series(sorted(levels, key=str)))
    return min(levels, key=lambda own: weighting.row_weights @ (truth == own)) if usual is None else usual


def _measures(
    weighting: Weighting, truth: pd.Series, proxy: pd.Series, positive: object, known: Array
) -> dict[str, Result]:
    if positive is not None:
        has, shows = (truth == positive).to_numpy(), (proxy == positive).to_numpy()
        return {
            "sensitivity": _mean(weighting, shows, has & known, True),
            "specificity": _mean(weighting, ~shows, ~has & known, True),
            "positive predictive value": _mean(weighting, has, shows & known, True),
            "negative predictive value": _mean(weighting, ~has, ~shows & known, True),
        }
    if all(isinstance(own.dtype, pd.CategoricalDtype) for own in (truth, proxy)):
        agrees = truth.to_numpy(object) == proxy.to_numpy(object)
        return {"agreement": _mean(weighting, agrees, known, True)}
    first, second = (
        (own.cat.codes if isinstance(own.dtype, pd.CategoricalDtype) else own).to_numpy(float)
        for own in (truth, proxy)
    )
    return {
        "correlation": _correlation(weighting, first, second, known),
        "mean error": _mean(weighting, second - first, known, False),
    }


def _represented(subjects: Subjects) -> Weighting:
    if subjects.sampling.unrepresented.any():
        raise NoEstimateError("Nobody was measured in some cell, so no weights stand for the whole cohort.")
    return subjects.once(by_design)


def _raked(subjects: Subjects, members: list[Array]) -> Weighting:
    """To each group's size, and its total of the expected outcome."""
    weighting, name = _represented(subjects), subjects.model.formula.outcome
    expected = subjects.columns[name]
    if name in subjects.model.expensive:
        expected = np.zeros(len(subjects))
        with suppress(InputError, NoEstimateError):
            expected = working_model(subjects, weighted=True).beliefs().moments(name)[0]
    if subjects.sampling.measured.all():
        return weighting
    groups = np.column_stack(members[1:] or members)
    return rake(subjects, np.hstack([groups, groups * expected[:, None]]), None).weighting


def _mean(weighting: Weighting, values: Array, inside: Array, is_share: bool) -> Result:
    weight = weighting.row_weights * inside
    if not weight.any():
        return NOTHING
    mean = float(weight @ values / weight.sum())
    variance = weighting.variance(((values - mean) * inside / weight.sum())[:, None]).item()
    kish = weight.sum() ** 2 / (weight @ weighting.weights)
    return _share(mean, variance, kish) if is_share else _wald(mean, variance)


def _plain_mean(values: Array, weight: Array, is_share: bool) -> Result:
    if not (size := weight.sum()):
        return NOTHING
    mean = float(weight @ values / size)
    variance = float(weight @ (values - mean) ** 2 / size**2)
    return _share(mean, variance, size) if is_share and 0 <= mean <= 1 else _wald(mean, variance)


def _wald(mean: float, variance: float) -> Result:
    return mean, variance**0.5, mean - Z_95 * variance**0.5, mean + Z_95 * variance**0.5


def _share(share: float, variance: float, size_if_constant: float) -> Result:
    share = min(max(share, 0.0), 1.0)
    size = share * (1 - share) / variance if 1e-12 < share < 1 - 1e-12 and variance > 0 else size_if_constant
    pull = Z_95**2 / size
    centre = (share + pull / 2) / (1 + pull)
    half = (share * (1 - share) * pull + pull**2 / 4) ** 0.5 / (1 + pull)
    return share, variance**0.5, max(min(centre - half, share), 0.0), min(max(centre + half, share), 1.0)


def _correlation(weighting: Weighting, first: Array, second: Array, known: Array) -> Result:
    """With its interval found on Fisher's scale."""
    weight = weighting.row_weights * known
    share = ratio(weight, np.full(len(weight), weight.sum()))
    first, second = (first - share @ first) * known, (second - share @ second) * known
    if not (first.any() and second.any()):
        return NOTHING
    first, second = first / np.sqrt(share @ first**2), second / np.sqrt(share @ second**2)
    value = float(np.clip(share @ (first * second), -1, 1))
    influence = (first * second - value * (first**2 + second**2) / 2) / weight.sum()
    se = weighting.variance(influence[:, None]).item() ** 0.5
    if abs(value) > 1 - 1e-12:
        return value, 0.0, value, value
    centre, half = np.arctanh(value), Z_95 * se / (1 - value**2)
    return value, se, float(np.tanh(centre - half)), float(np.tanh(centre + half))
