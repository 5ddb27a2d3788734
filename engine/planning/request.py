"""What a planner asks for."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from engine import limits
from engine.errors import InputError
from engine.spec import Proportion, Spec

DETERMINANT = "determinant"
Cost = Annotated[float, Field(gt=0, le=1e12)]


class PlanRequest(Spec):
    """The keyword arguments of `engine.plan`. Give one of `size`, `budget`, `power` and `width`.

    Attributes
    ----------
    size
        The number to measure; in a later wave, the number more.
    budget
        What both phases may cost together.
    power, width
        The power to reach at level `alpha`, or the full width of the 1 − `alpha` interval, at least cost.
    method
        The estimator that the analysis will use. By default, maximum likelihood.
    target
        A term; weights by term, for the weighted sum of their variances; or "determinant".
    effect
        A coefficient for the target term, in place of the population's own.
    min_per_cell
        By default 10, or fewer when that would take more than half of the sample.
    cost_phase_one, cost_phase_two
        The cost of a subject, and of a measurement (one for all cells, or one for each).
    free_phase_one
        Choose the size of phase one too.
    already
        How many of each cell earlier waves measured, or "study" for the study's own phase two.
    """

    size: int | None = Field(None, le=limits.SUBJECTS, ge=-limits.SUBJECTS)
    budget: float | None = None
    power: Proportion | None = Field(None, gt=0, lt=1)
    width: float | None = Field(None, gt=0)
    alpha: Proportion = Field(0.05, ge=1e-12, lt=1)
    method: str | None = None
    target: str | dict[str, Annotated[float, Field(gt=0)]] | None = None
    effect: float | None = None
    min_per_cell: int | None = Field(None, ge=0, le=limits.SUBJECTS)
    cost_phase_one: float = Field(0.0, ge=0, le=1e12)
    cost_phase_two: Cost | tuple[Cost, ...] = 1.0
    free_phase_one: bool = False
    already: tuple[int, ...] | Literal["study"] | None = None

    @property
    def has_costs(self) -> bool:
        """Whether money comes into the plan."""
        return self.budget is not None or self.cost_phase_one > 0 or self.cost_phase_two != 1

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(goal is not None for goal in (self.size, self.budget, self.power, self.width)) != 1:
            raise InputError("Give exactly one of a size, a budget, a power and an interval width.")
        if self.target == {}:
            raise InputError("Give the target at least one term.")
        if self.power is not None and self.power <= self.alpha:
            raise InputError(
                f"The power must lie between the significance level, {100 * self.alpha:g}%, and 100%."
            )
        if self.free_phase_one and (
            self.size is not None or self.already is not None or not self.cost_phase_one
        ):
            raise InputError(
                "To choose the size of phase one, give it a cost per subject, and a budget, power or width. "
                "It cannot be chosen once a wave has been measured."
            )
        return self
