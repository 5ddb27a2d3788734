"""A workspace, with the results that follow from it."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import PrivateAttr

from engine.errors import InputError
from engine.estimators.base import Options
from engine.estimators.fitting import compare_counts, make_options
from engine.estimators.registry import choose
from engine.estimators.reporting import rescaled
from engine.estimators.results import Comparison, Fit
from engine.numerics.arrays import Array, Progress
from engine.planning import allocation
from engine.planning.drawing import Sampling, draw
from engine.planning.plan import Plan, plan
from engine.planning.population import Population
from engine.planning.precision import Precision, expected_precision
from engine.planning.request import PlanRequest
from engine.planning.revise import revised
from engine.screening.screen import Screening, screen
from engine.simulation.results import Simulation
from engine.simulation.runner import Experiment, prepare
from engine.study.counts import Counts
from engine.study.formula import parse_formula
from engine.study.layout import Layout
from engine.study.study import Study
from engine.workspace.record import Record


class Workspace(Record):
    """Data, model, design, priors, scenario and seed. Every result is a function of these."""

    def study(self) -> Study:
        """The observed study."""
        if self.data is None or self.recipe is None:
            raise InputError(
                "There are no data with a model yet. Bring a file or choose a demo on the Data page."
            )
        recipe, (frame, second) = self.recipe, self.frames
        return self._kept("study", lambda: recipe.study(frame, second))

    @property
    def frames(self) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """The data and the second table, as read."""
        if self.data is None:
            raise InputError("There are no data yet. Bring a file or choose a demo on the Data page.")
        return self.data.frame, None if self.second is None else self.second.frame

    def base_population(self) -> Population:
        """The population before any adjustments."""

        def build() -> Population:
            if self.plan_from == "assumptions" and self.assumptions is not None:
                return self.assumptions.population()
            return Population.from_study(self._complete_study() or self.study())

        return self._kept("base", build)

    def population(self) -> Population:
        """The population for which designs are made."""

        def build() -> Population:
            population, changes = self.base_population(), self.adjustments
            cells, size, effect = changes.cells, changes.phase_one, changes.effect
            if cells is not None:
                if len(cells) != population.cells.size:
                    raise InputError(
                        f"The phase-one table needs {population.cells.size} counts, not {len(cells)}."
                    )
                population = population.with_cells(np.reshape(cells, population.cells.shape))
            if effect is not None:
                population = revised(population, population.layout.term_index(effect[0]), effect[1])
            return population if size is None else population.scaled(size)

        return self._kept("population", build)

    def allocation(self) -> Array:
        """The current design, (classes, strata), cut down to any cell that has become smaller."""
        cells = self.population().cells
        sizes: Any = self.sizes
        if sizes is None and self.plan_from == "data" and self.study().counts.unmeasured.any():
            sizes = self.study().table()["phase_two"].to_numpy()
        if sizes is None or len(sizes) != cells.size:
            return allocation.preset(
                "balanced", cells, max(min(max(400, 10 * cells.size), cells.sum() // 2), 1)
            )
        return np.minimum(np.reshape(sizes, cells.shape), cells)

    def precision(self) -> Precision:
        """What each method is expected to give under the current design."""
        return self._kept(
            "precision", lambda: expected_precision(self.population(), self._checked_allocation())
        )

    def plan_request(self) -> PlanRequest:
        """What is asked of the planner; by default, the best use of the current design's size."""
        return self.request or PlanRequest(size=int(self.allocation().sum()))

    def plan(self) -> Plan:
        """The plan that the request asks for."""

        def build() -> Plan:
            request = self.plan_request()
            already = (
                tuple(self.study().table()["phase_two"]) if request.already == "study" else request.already
            )
            return plan(self.population(), **{**dict(request), "already": already})

        return self._kept("plan", build)

    def plan_comparison(self) -> pd.DataFrame:
        """The plan beside the standard designs."""
        return self._kept("comparison", lambda: self.plan().comparison())

    @property
    def is_drawn(self) -> bool:
        """Whether the analysis is of a phase two drawn from the current design."""
        return self.analyse == "drawn" or self.data is None

    def analysed(self) -> Counts:
        """The study that the estimators are given."""

        def build() -> Counts:
            population = self.population()
            sampling = Sampling.of_sizes(population, self._checked_allocation(), population.is_cohort)
            return draw(population, sampling, 1, np.random.default_rng(self.seed))

        return self._kept("drawn", build) if self.is_drawn else self.study().counts

    def options(self, progress: Progress | None = None) -> Options:
        """The estimators' options. Priors on terms that the analysed model lacks are kept but not used."""
        priors = {
            term: prior for term, prior in self.bayes.priors.items() if term in self.analysed().layout.terms
        }
        return make_options(self.se, None, self.seed, self.bayes.changed(priors=priors), progress)

    def compare(self, methods: list[str] | str | None = None, progress: Progress | None = None) -> Comparison:
        """The fits to the analysed study."""
        return compare_counts(self.analysed(), methods, self.options(progress))

    def frequentist_fits(self) -> Comparison:
        """`compare`, without the methods that sample."""
        names = [method.name for method in choose(self.analysed().layout) if method.frequentist]
        return self._kept("fits", lambda: self.compare(names))

    def shown_term(self, layout: Layout) -> str:
        """The chosen term if the model has it, and otherwise the model's main one."""
        return self.term if self.term is not None and self.term in layout.terms else layout.main_term

    def reference(self) -> Fit | None:
        """The fit with everyone measured, if that is known."""
        if self.is_drawn:
            return self.population().complete_fit
        if (whole := self._complete_study()) is None:
            return None
        return self._kept("reference", lambda: Population.from_study(whole).complete_fit)

    def reference_row(self, term: str, amounts: Mapping[str, float] | None = None) -> pd.Series | None:
        """One term's row of the table of `reference`, if there is one, per any other amount of that term."""
        fit = self.reference()
        if fit is None or not fit.ok or term not in fit.layout.terms:
            return None
        return rescaled(fit.table(), amounts or {}).set_index("term").loc[term]

    def experiment(self) -> Experiment:
        """The simulation of the current design, ready to run."""
        sizes, choices = self._checked_allocation().ravel().tolist(), dict(self.simulation)
        return prepare(
            self.population(), allocation=sizes, seed=self.seed, se=self.se, bayes=self.bayes, **choices
        )

    def simulate(self, **running: Any) -> Simulation:
        """The simulation of the current design."""
        return self.experiment().run(**running)

    def screen(self, **running: Any) -> Screening:
        """The screen of the markers."""
        if self.data is None or self.recipe is None:
            raise InputError(
                "Screening needs a trial's data. Bring a file or choose a trial demo on the Data page."
            )
        frame, arguments, _ = self.recipe.arguments(*self.frames)
        return screen(frame, self.recipe.formula, markers=self.markers, **arguments, **running)

    def signature(self, result: str) -> str:
        """A text that changes exactly when the inputs of a result do."""
        names = DEPENDS[result]
        if "analyse" in names and not self.is_drawn:  # an observed study does not depend on the design
            names = (*_STUDY, *(name for name in names if name not in _DESIGN))
        return repr([getattr(self, name) for name in names])

    def changed(self, **fields: Any) -> Self:
        """A copy with some fields replaced, which keeps the results that they do not affect."""
        copy = super().changed(**fields)
        copy._results.update(
            {name: kept for name, kept in self._results.items() if not fields.keys() & set(DEPENDS[name])}
        )
        return copy

    _results: dict[str, Any] = PrivateAttr(default_factory=dict)

    def _kept(self, name: str, build: Any) -> Any:
        if name not in self._results:
            self._results[name] = build()
        return self._results[name]

    def _complete_study(self) -> Study | None:
        """Everyone measured, with the knots and scales of the observed study."""
        if (complete := self.complete) is None or (recipe := self.recipe) is None:
            return None
        learns = any(not factor.is_column for factor in parse_formula(recipe.formula).factors)
        formula = self.study().layout.model.formula if learns else None
        return self._kept("complete", lambda: recipe.study(complete.frame, formula=formula))

    def _checked_allocation(self) -> Array:
        population = self.population()
        return allocation.checked(self.allocation(), population.cells, population.layout.cell_names)


_STUDY = ("data", "second", "recipe")
_BASE = (*_STUDY, "complete", "assumptions", "plan_from")
_DESIGN = (*_BASE, "adjustments", "sizes")
DEPENDS = {
    "study": _STUDY,
    "complete": (*_STUDY, "complete"),
    "reference": (*_STUDY, "complete"),
    "base": _BASE,
    "population": (*_BASE, "adjustments"),
    "precision": _DESIGN,
    "plan": (*_DESIGN, "request"),
    "comparison": (*_DESIGN, "request"),
    "drawn": (*_DESIGN, "seed"),
    "simulation": (*_DESIGN, "seed", "se", "bayes", "simulation"),
    "fits": (*_DESIGN, "analyse", "seed", "se"),
    "posterior": (*_DESIGN, "analyse", "seed", "bayes"),
    "scenario": ("scenario",),
    "screen": (*_STUDY, "markers"),
}
"""The fields on which each result depends."""
