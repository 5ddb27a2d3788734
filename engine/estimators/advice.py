"""Which method to use for a study, and why."""

from typing import NamedTuple

from engine.estimators.registry import efficient, estimator
from engine.estimators.results import Comparison

DISAGREEMENT = 3.0
"""Standard errors of the difference between the weighted and the efficient estimate (Hausman's test)."""


class Advice(NamedTuple):
    """A method, or None if none will do, with the reason."""

    method: str | None
    reason: str


def advise(comparison: Comparison, random_effects: bool = False) -> Advice:
    """Choose among the fits to one study. The Bayesian one need not have been run yet."""
    fits = {fit.method: fit for fit in comparison if fit.ok}
    layout = comparison.fits[0].layout
    best, term = efficient(layout), layout.main_term
    bayes = not estimator("bayes").obstacle(layout) and "bayes" not in comparison.failures
    if random_effects and bayes:
        return Advice("bayes", "It is the only method that includes the random effects you chose.")
    if best not in fits:
        if "ps" in fits:
            return Advice(
                "ps", "It is the only frequentist method that copes when some cells have nobody measured."
            )
        if bayes:
            return Advice(
                "bayes", "Maximum likelihood has no estimate here. Use an informative prior, and report it."
            )
        return Advice(
            None,
            "No method that allows for the design gives an estimate. Simplify the model or measure more.",
        )
    if "wl" in fits:
        weighted, likelihood = fits["wl"], fits[best]
        spread = max(weighted.se[term] ** 2 - likelihood.se[term] ** 2, 0.1 * weighted.se[term] ** 2) ** 0.5
        if abs(weighted.coef[term] - likelihood.coef[term]) > DISAGREEMENT * spread:
            return Advice(
                "wl",
                "It disagrees with maximum likelihood by more than chance, so the model is suspect, and "
                "weighting relies on it least.",
            )
    if "spmle_indep" in fits and not fits["spmle_indep"].warnings:
        return Advice(
            "spmle_indep",
            "The treatment was randomized and the data agree, so using that fact adds precision for free.",
        )
    return Advice(
        best,
        "It is the most precise when the model is right, and weighted likelihood gives no sign that it is "
        "wrong.",
    )
