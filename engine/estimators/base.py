"""What an estimator is: a record of what it assumes, when it applies and how it fits."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from engine.bayes.settings import BayesSettings
from engine.numerics.arrays import Array, Progress
from engine.study.counts import Counts
from engine.study.layout import Layout


@dataclass(frozen=True)
class Options:
    """Choices that apply to whichever estimators have a use for them."""

    robust: bool = False
    seed: int | None = None
    bayes: BayesSettings = field(default_factory=BayesSettings)
    progress: Progress | None = None
    simulated: bool = False
    """Whether the batch is a simulation's, of which only the summaries are kept."""


class Estimates(NamedTuple):
    """A batch of fits. Where the status is not OK, the numbers mean nothing."""

    coef: Array  # (batch, parameters)
    covariance: Array  # (batch, parameters, parameters)
    status: Array  # (batch,)
    interval: Array | None = None  # (batch, 2, parameters), where it is not the Wald interval
    detail: Any = None


Requirement = Callable[[Layout], str | None]
"""Gives the reason that a method does not apply, as the end of a sentence that starts with its name."""


def no_cell(counts: Counts) -> Array:
    """For a method that copes with any cell being unsampled."""
    return counts.unsampled & False


def every_stratum(counts: Counts) -> Array:
    """For a method that needs somebody measured in each stratum."""
    return counts.unsampled & (counts.measured_by_cell == 0).all(axis=1, keepdims=True)


def every_cell(counts: Counts) -> Array:
    """For a method that needs somebody measured in each cell, unless it is known to have had a chance."""
    return counts.excluded if counts.probability is None else counts.excluded | every_stratum(counts)


@dataclass(frozen=True)
class Estimator:
    """One method. The command line, the pages, the planner and the simulator read only this."""

    name: str
    label: str
    assumes: str
    citation: str
    fit: Callable[[Counts, Options], Estimates]
    requires: tuple[Requirement, ...] = ()
    blocking_cells: Callable[[Counts], Array] = every_cell
    """The unsampled cells, (batch, classes, strata), that leave it without an estimate."""
    cautions: tuple[Callable[[Counts], str | None], ...] = ()
    """Each gives any warning about one study, to be shown with the estimate."""
    offered: Callable[[Layout], bool] = lambda layout: True
    """Whether it is among "all methods" for such a study."""
    frequentist: bool = True
    """Whether its precision can be planned from expected counts."""
    standardize: bool = True
    """Whether it may be given orthonormal columns in place of the formula's own."""

    def obstacle(self, layout: Layout) -> str | None:
        """Why the method does not apply to such a study, if it does not."""
        for requirement in self.requires:
            if reason := requirement(layout):
                return f"{self.label} {reason}"
        return None


def logistic(layout: Layout) -> str | None:
    """Requires a binary outcome with the logit link."""
    if layout.model.is_logistic:
        return None
    found = f"the {layout.model.family.link_name} link" if layout.model.is_binary else "a continuous outcome"
    return f"is for logistic models, and this study has {found}. Semiparametric ML serves any outcome."


def randomized(layout: Layout) -> str | None:
    """Requires a variable that is independent of the others in phase one."""
    if layout.arms is None:
        return "relies on randomization, so it is used only when you name the randomized variable."
    if layout.model.case_control:
        return "needs the whole trial at phase one; independence does not hold in a case-control sample."
    return None


def is_trial(layout: Layout) -> bool:
    """Whether the user has named a randomized variable."""
    return layout.arms is not None


def known_outcomes(layout: Layout) -> str | None:
    """Requires each unmeasured subject's own outcome, which for a binary outcome the cell gives."""
    if layout.model.rebuilt and not layout.model.is_binary:
        return "needs the outcomes of the unmeasured, and the file holds the measured alone. Add their rows."
    return None
