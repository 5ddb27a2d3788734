"""The list of estimators. A new one is a file that defines `ESTIMATOR`, and its name in this list."""

from collections.abc import Sequence
from importlib import import_module

from engine.errors import InputError, unknown
from engine.estimators.base import Estimator
from engine.study.layout import Layout

ESTIMATORS: dict[str, Estimator] = {
    name: import_module(f"engine.estimators.{name}").ESTIMATOR
    for name in (
        "naive",
        "wl",
        "pl_bc",
        "pl_schill",
        "ml",
        "ml_em",
        "ml_grouped",
        "spmle",
        "mele",
        "ps",
        "spmle_indep",
        "mele_indep",
        "case_only",
        "bayes",
    )
}


def estimator(name: str) -> Estimator:
    """The estimator of that name."""
    if name not in ESTIMATORS:
        raise unknown("method", name, ESTIMATORS)
    return ESTIMATORS[name]


def choose(layout: Layout, methods: Sequence[str] | str | None = None) -> list[Estimator]:
    """The estimators named, or all that are offered for such a study."""
    names = [name.strip() for name in methods.split(",")] if isinstance(methods, str) else methods
    if names is None or list(names) == ["all"]:
        return [method for method in ESTIMATORS.values() if method.offered(layout)]
    if not names:
        raise InputError("Choose at least one method.")
    return [estimator(name) for name in dict.fromkeys(names)]


def plannable(layout: Layout) -> list[Estimator]:
    """The frequentist estimators that apply to such a study."""
    return [method for method in choose(layout) if method.frequentist and not method.obstacle(layout)]


def efficient(layout: Layout) -> str:
    """The maximum likelihood method against which the others' efficiency is measured."""
    return "ml" if layout.model.is_logistic else "spmle"
