"""Fitting one study: the verbs `fit` and `compare`."""

from collections.abc import Sequence

from engine.bayes.settings import BayesSettings
from engine.errors import InputError, NoEstimateError, checked_seed, unknown
from engine.estimators.base import Estimator, Options
from engine.estimators.registry import choose, efficient, estimator
from engine.estimators.results import Comparison, Fit
from engine.estimators.run import explain, run
from engine.numerics.arrays import Progress
from engine.numerics.newton import Status
from engine.study.counts import Counts
from engine.study.study import Study


def fit(
    study: Study,
    method: str | None = None,
    *,
    se: str = "model",
    prior_sd: float | None = None,
    seed: int | None = None,
    bayes: BayesSettings | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit one method, by default maximum likelihood.

    Parameters
    ----------
    se
        "model" for model-based standard errors where the method has them, or "robust".
    prior_sd, seed, bayes
        For the Bayesian method: the slopes' prior SD, the sampler's seed, and its other settings.
    """
    chosen = estimator(method or efficient(study.layout))
    return fit_counts(chosen, study.counts, make_options(se, prior_sd, seed, bayes, progress))


def compare(
    study: Study,
    methods: Sequence[str] | str | None = None,
    *,
    se: str = "model",
    prior_sd: float | None = None,
    seed: int | None = None,
    bayes: BayesSettings | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Fit several methods, by default all. The other arguments are those of `fit`."""
    return compare_counts(study.counts, methods, make_options(se, prior_sd, seed, bayes, progress))


def compare_counts(counts: Counts, methods: Sequence[str] | str | None, options: Options) -> Comparison:
    """`compare`, for a batch of one."""
    return Comparison(tuple(fit_counts(method, counts, options) for method in choose(counts.layout, methods)))


def fit_counts(method: Estimator, counts: Counts, options: Options) -> Fit:
    """`fit`, for a batch of one."""
    if reason := method.obstacle(counts.layout):
        return Fit(method.name, counts.layout, reason=reason)
    try:
        estimates = run(method, counts, options)
    except NoEstimateError as error:
        return Fit(method.name, counts.layout, reason=str(error))
    if (posterior := estimates.detail) is not None:
        # A posterior is shown whether or not it has converged, with its warnings.
        return Fit(method.name, counts.layout, estimates, warnings=tuple(posterior.warnings))
    if estimates.status[0] != Status.OK:
        return Fit(method.name, counts.layout, reason=explain(method, counts, estimates.status[0]))
    warnings = tuple(filter(None, (caution(counts) for caution in method.cautions)))
    return Fit(method.name, counts.layout, estimates, warnings=warnings)


def make_options(
    se: str = "model",
    prior_sd: float | None = None,
    seed: int | None = None,
    bayes: BayesSettings | None = None,
    progress: Progress | None = None,
) -> Options:
    """Check the user's choices."""
    if se not in ("model", "robust"):
        raise unknown("kind of standard error", se, ["model", "robust"])
    settings = bayes or BayesSettings()
    if prior_sd is not None:
        if not prior_sd > 0:
            raise InputError(f"The prior SD must be positive, not {prior_sd:g}.")
        settings = settings.changed(prior_sd=prior_sd)
    return Options(se == "robust", checked_seed(seed), settings, progress)
