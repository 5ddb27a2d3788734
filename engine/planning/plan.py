"""The verb `plan`, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from engine.errors import InputError, unknown
from engine.estimators.run import standard_errors
from engine.numerics.arrays import Array
from engine.planning import protocol, sizing
from engine.planning.allocation import PRESETS, require_size, whole
from engine.planning.assumptions import Assumptions
from engine.planning.fragility import fragility, plan_warnings
from engine.planning.optimiser import optimise
from engine.planning.population import Population
from engine.planning.precision import power
from engine.planning.problem import USUAL_MINIMUM, Problem
from engine.planning.protocol import Protocol
from engine.planning.request import PlanRequest
from engine.planning.revise import revised
from engine.planning.sample import draw_sample
from engine.study.study import Study

Source = Study | Assumptions | Population


@dataclass(frozen=True, eq=False)
class Plan:
    """An allocation, with the precision and power that it will have."""

    request: PlanRequest
    _problem: Problem = field(repr=False)
    _sizes: Array

    @property
    def population(self) -> Population:
        """The population planned for, at the chosen phase-one size."""
        return self._problem.population

    @property
    def method(self) -> str:
        """The estimator planned for."""
        return self._problem.method.name

    @property
    def term(self) -> str:
        """The term to which `power` refers."""
        return self.population.layout.terms[self._problem.term]

    @property
    def effect(self) -> float:
        """That term's coefficient in the population."""
        return float(self.population.truth[self._problem.term])

    @property
    def allocation(self) -> Array:
        """How many to measure in each cell, earlier waves included, (classes, strata)."""
        return self._sizes.reshape(self.population.cells.shape).copy()

    @property
    def size(self) -> int:
        """How many to measure in all."""
        return int(self._sizes.sum())

    @property
    def cost(self) -> float:
        """The cost of phase one and of the measurements still to be made."""
        new = self._sizes - self._problem.already
        return float(
            self.request.cost_phase_one * self.population.size
            + (new * np.array(self.request.cost_phase_two)).sum()
        )

    @cached_property
    def se(self) -> pd.Series:
        """The expected standard error of each term."""
        return pd.Series(
            standard_errors(self._problem.fits(self._sizes))[0], self.population.layout.terms
        ).dropna()

    @property
    def power(self) -> float:
        """The power for `term`."""
        return float(power(self.effect, self.se[self.term], self.request.alpha))

    @cached_property
    def warnings(self) -> list[str]:
        """What may go wrong."""
        return plan_warnings(self._problem, self._sizes)

    def table(self) -> pd.DataFrame:
        """A row a cell: outcome, strata variables, `phase_one`, `phase_two` and, later on, `next_wave`."""
        wave = {"next_wave": self._sizes - self._problem.already} if self._problem.already.any() else {}
        return self.population.layout.cells(phase_one=self._problem.upper, phase_two=self._sizes, **wave)

    def comparison(self) -> pd.DataFrame:
        """The standard designs of the same cost beside this one.

        `saving` is how much less the optimal design needs for that design's precision: in assays, or in
        money when the plan has a budget or costs. `size_needed` is how many that design must measure for
        the precision of this plan.
        """
        problem, budget = self._problem, float(self._sizes @ self._problem.cost)
        presets = [
            whole(sizes, budget, problem.upper, problem.cost)
            for sizes in problem.presets(np.array([budget]))[0]
        ]
        designs = np.array([self._sizes, *presets])
        value, se = problem(designs), problem.se(designs)
        saving = np.floor(budget - sizing.budget_for(problem, value[1:], budget, self._sizes) + 1e-6)
        saving = np.append(0, saving)
        return pd.DataFrame(
            {
                "allocation": [sizing.OPTIMAL, *PRESETS],
                "sizes": [design.tolist() for design in designs],
                "se": np.where(np.isfinite(se), se, np.nan),
                "power": np.where(np.isfinite(se), power(self.effect, se, self.request.alpha), np.nan),
                "efficiency": np.exp(value[0] - value),
                "saving": np.where(np.isfinite(value), saving * (value > value[0]), np.nan),
                "size_needed": [self.size, *sizing.preset_sizes_for(problem, value[0])],
            }
        )

    def power_curve(
        self,
        methods: Sequence[str] | None = None,
        allocations: Sequence[str] = ("optimal", *PRESETS),
        points: int = 30,
    ) -> pd.DataFrame:
        """Power against the phase-two size, up to four times this plan's, by method and allocation."""
        for name in set(allocations) - {sizing.OPTIMAL, *PRESETS}:
            raise unknown("allocation", name, [*PRESETS, sizing.OPTIMAL])
        lowest, highest = (
            max(self._problem.lower.sum(), self.size / 8),
            min(4 * self.size, self._problem.upper.sum()),
        )
        sizes = np.unique(np.rint(np.geomspace(lowest, highest, points)))
        return sizing.power_curve(
            self._problem, sizes, methods or [self.method], allocations, self.request.alpha
        )

    def detectable_effect(self, power: float = 0.8) -> float | None:
        """The smallest coefficient that this plan detects with that power, or None if none is."""
        return sizing.detectable_effect(self._problem, self._sizes, power, self.request.alpha)

    def fragility(self) -> pd.DataFrame:
        """The plan's SE, power and efficiency when the assumed effect and prevalence are wrong."""
        return fragility(self._problem, self._sizes, self.request.alpha)

    def protocol(self) -> str:
        """Text for the protocol."""
        parts, cells = self.protocol_parts(), protocol.cells_in_words(self._problem, self._sizes)
        return f"{parts.design} {cells} {parts.analysis} {parts.sample_size}"

    def protocol_parts(self) -> Protocol:
        """Its paragraphs and references, to be set around a table of the allocation."""
        return protocol.write(self._problem, self._sizes, self.request, self.cost)

    def draw(
        self,
        frame: pd.DataFrame,
        seed: int,
        *,
        outcome: str | None = None,
        strata: Sequence[str] | None = None,
        case: object = None,
    ) -> pd.DataFrame:
        """Choose whom to measure from one row a subject.

        The result is `frame` with `cell`, `selected`, `to_measure`, `probability` and `weight`, and a blank
        column for each phase-two variable that it lacks. With those filled in, it is a `Study`'s table.
        If `frame` has a column of one of those names, ours is prefixed `phase2_`.
        In a later wave the subjects already measured stay selected. Name `outcome` and `strata` if the
        columns are not called as in the plan.
        """
        return draw_sample(
            frame,
            self.population,
            self._sizes,
            seed,
            outcome,
            strata,
            case,
            self._problem.already,
        )


def as_population(source: Source) -> Population:
    """The population that a study or assumptions describe."""
    if isinstance(source, Study):
        return Population.from_study(source)
    if not isinstance(source, Assumptions | Population):
        raise InputError("Describe the population by a Study (complete data or a pilot) or by Assumptions.")
    return source.population() if isinstance(source, Assumptions) else source


def plan(source: Source, **request: Any) -> Plan:
    """The best allocation for the estimator that the analysis will use.

    `source` is a `Study` with complete data or a pilot, or `Assumptions`. The keyword arguments are
    the fields of `PlanRequest`: for example ``size=400, method="ml", target="uh"``.
    """
    asked, population = PlanRequest(**request), as_population(source)
    if asked.already != "study":
        already = np.array(asked.already or ())
    elif isinstance(source, Study):
        already = source.table()["phase_two"].to_numpy()
    else:
        raise InputError(
            "Only a study has a phase two of its own. Give the number already measured in each cell."
        )
    problem = Problem.of(population, asked, already)
    if asked.effect is not None:
        if problem.term >= population.layout.design.shape[1]:
            raise InputError("An effect can be assumed for a coefficient, not for the residual SD.")
        problem = Problem.of(revised(population, problem.term, asked.effect), asked, already)
    if asked.size is not None:
        done = problem.already.sum()
        require_size(asked.size, max(problem.lower.sum() - done, 1), problem.upper.sum() - done)
        sizes = optimise(problem, asked.size + done)
    elif asked.budget is not None:
        problem = _resized(problem, asked, asked.budget)[0] if asked.free_phase_one else problem
        sizes = _spend(problem, asked, asked.budget)
    else:
        problem, sizes = _reach(problem, asked)
    if not np.isfinite(problem(sizes)):
        raise InputError(
            f"No allocation of {sizes.sum():,} gives {problem.method.label} an estimate. "
            f"Choose a larger phase two, up to {problem.upper.sum():,}, or another method."
        )
    return Plan(asked, problem, sizes)


def _resized(problem: Problem, asked: PlanRequest, budget: float) -> tuple[Problem, float]:
    minimum = USUAL_MINIMUM if asked.min_per_cell is None else asked.min_per_cell
    size, criterion = sizing.best_phase_one(problem, budget, asked.cost_phase_one, minimum)
    return Problem.of(problem.population.scaled(size), asked), criterion


def _spend(problem: Problem, asked: PlanRequest, budget: float) -> Array:
    fixed, sunk = asked.cost_phase_one * problem.population.size, problem.already @ problem.cost
    least, most = (
        fixed + max(sizes @ problem.cost, problem.cost.min()) - sunk
        for sizes in (problem.lower, problem.upper)
    )
    if budget < least:
        raise InputError(
            f"A budget of {budget:,.0f} does not cover phase one ({fixed:,.0f}) and the cells' minimums. "
            f"Choose a budget from {np.ceil(least):,.0f} to {most:,.0f}, which measures everyone."
        )
    return optimise(problem, min(budget, most) - fixed + sunk)


def _reach(problem: Problem, asked: PlanRequest) -> tuple[Problem, Array]:
    """The cheapest design with the power or width asked for."""
    if problem.weights.max() < 1:
        raise InputError("A power or an interval width needs a single term as the target.")
    effect = problem.population.truth[problem.term]
    se = (
        sizing.needed_se(effect, asked.power, asked.alpha)
        if asked.power
        else sizing.interval_se(asked.width or 0, asked.alpha)
    )
    if se < 1e-4 * problem.se(problem.upper):
        raise InputError("No study of any realistic size reaches that target. Is the assumed effect zero?")
    if asked.free_phase_one:
        budget = asked.cost_phase_one * problem.population.size + problem.upper @ problem.cost
        for _ in range(4):  # at the best design the variance is inversely proportional to the budget
            resized, criterion = _resized(problem, asked, budget)
            floor = problem.lower @ problem.cost + 50 * asked.cost_phase_one
            budget = max(budget * np.exp(criterion) / se**2, 2 * floor)
        everyone = float(resized.se(resized.upper))
        enough = int(np.ceil(resized.population.size * max(1.001 * everyone**2 / se**2, 1)))
        problem = Problem.of(problem.population.scaled(enough), asked)
    best = float(problem.se(problem.upper))
    if best > se:
        reached = (
            f"{power(effect, best, asked.alpha):.1%} power"
            if asked.power
            else f"a width of {best / sizing.interval_se(1, asked.alpha):.3g}"
        )
        raise InputError(
            f"Even measuring all {problem.population.size:,} subjects would give only {reached}. Ask for no "
            "more than that, or enlarge phase one to at least "
            f"{np.ceil(problem.population.size * best**2 / se**2):,.0f}."
        )
    return problem, sizing.cheapest(problem, se)
