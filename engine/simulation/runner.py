"""The verb `simulate`: settings in, a stream of ever fuller results out."""

import secrets
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from engine import limits
from engine.bayes.settings import BayesSettings
from engine.errors import InputError, checked_seed, unknown
from engine.estimators.base import Options
from engine.estimators.fitting import make_options
from engine.estimators.registry import efficient
from engine.numerics.arrays import Progress
from engine.planning.plan import Plan, Source, as_population
from engine.planning.population import Population
from engine.simulation.results import Simulation
from engine.simulation.scenario import Design, Scenario
from engine.simulation.setting import Setting, choose_methods, sampling_of
from engine.simulation.tally import Tally
from engine.workers import run_tasks

KEPT = 2_000
REDRAWS = ("both", "phase-two")


@dataclass(frozen=True)
class Experiment:
    """A simulation that is ready to run."""

    settings: tuple[Setting, ...]
    replicates: int
    seed: int
    scenario: Scenario | None = None

    def stream(
        self, workers: int | None = None, scheduler: str | None = None
    ) -> Generator[Simulation, None, None]:
        """The results so far, after each chunk. The settings advance together, so that all fill in."""
        sizes = [setting.chunk for setting in self.settings]
        rounds = [-(-self.replicates // size) for size in sizes]

        def chunks() -> Iterator[tuple[int, int]]:
            return (
                (index, number)
                for number in range(max(rounds))
                for index in range(len(sizes))
                if number < rounds[index]
            )

        def task(index: int, number: int) -> Callable[[], Tally]:
            start, seed = number * sizes[index], np.random.SeedSequence(self.seed, spawn_key=(index, number))
            return partial(
                self.settings[index].simulate,
                min(sizes[index], self.replicates - start),
                seed,
                max(KEPT - start, 0),
            )

        tallies: list[Tally | None] = [None] * len(sizes)
        with closing(
            run_tasks((task(*chunk) for chunk in chunks()), sum(rounds), workers, scheduler)
        ) as results:
            for (index, _), found in zip(chunks(), results, strict=True):
                earlier = tallies[index]
                tallies[index] = earlier.plus(found) if earlier else found
                yield Simulation(
                    self.settings, tuple(tallies), self.replicates * len(sizes), self.seed, self.scenario
                )

    def run(
        self, workers: int | None = None, scheduler: str | None = None, progress: Progress | None = None
    ) -> Simulation:
        """The final results."""
        for result in self.stream(workers, scheduler):
            if progress:
                progress(result.done, result.total)
        return result


def prepare(
    source: Source | Plan | Scenario,
    *,
    size: int | None = None,
    allocation: str | Sequence[int] | None = None,
    methods: Sequence[str] | str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    target: str | None = None,
    redraw: str | None = None,
    bernoulli: bool = False,
    se: str | None = None,
    prior_sd: float | None = None,
    bayes: BayesSettings | None = None,
) -> Experiment:
    """Check the arguments of `simulate`."""
    if redraw not in (None, *REDRAWS):
        raise unknown("choice of what to redraw named", redraw, REDRAWS)
    scenario = source if isinstance(source, Scenario) else None
    defaults: Any = scenario or Scenario.model_construct(designs=(), seed=secrets.randbelow(10**9))
    replicates = defaults.replicates if replicates is None else replicates
    if replicates != int(replicates) or not 2 <= replicates <= limits.REPLICATES:
        raise InputError(
            f"The replicates must be a whole number from 2 to {limits.REPLICATES:,}, not {replicates:,}."
        )
    options, fixed = (
        make_options(se or defaults.se, prior_sd, bayes=bayes),
        (redraw or defaults.redraw) == "phase-two",
    )
    methods = defaults.methods if methods is None else methods
    if isinstance(source, Scenario):
        if size is not None or allocation is not None:
            raise InputError("A scenario has its own designs, so it takes no size or allocation.")
        swept = len(source.sweep.values) if source.sweep else 1
        limits.require(swept * len(source.designs), limits.SETTINGS, "designs × swept values")
        points = (
            [(v, source.with_setting(source.sweep.setting, v)) for v in source.sweep.values]
            if source.sweep
            else [(None, source)]
        )
        cases = [
            (value, population, design)
            for value, point in points
            for population in [point.build_population()]
            for design in point.designs
        ]
    elif isinstance(source, Plan):
        design = Design(name="Planned", sizes=source.allocation.ravel().tolist(), bernoulli=bernoulli)
        cases, methods = [(None, source.population, design)], methods or [source.method]
    else:
        cases = [(None, as_population(source), _design(size, allocation, bernoulli))]
    settings = [_setting(*case, methods, defaults.reference, target, fixed, options) for case in cases]
    seed = checked_seed(seed)
    return Experiment(tuple(settings), int(replicates), defaults.seed if seed is None else seed, scenario)


def simulate(
    source: Source | Plan | Scenario,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **choices: Any,
) -> Simulation:
    """Simulate a design on a `Study`'s or `Assumptions`' population, a `Plan`, or a whole `Scenario`.

    Parameters
    ----------
    size, allocation
        The phase-two size, shared out as "random", "case-control", "balanced" (the default) or "optimal";
        or `allocation` alone, as a size for each cell.
    methods, replicates, seed
        By default every frequentist method that applies, 1,000 replicates, and a fresh seed.
    target
        The term for which "optimal" is optimal. Its method is the only one named, or else maximum likelihood.
    redraw, bernoulli
        "both" phases or only "phase-two"; and whether to sample by probabilities instead of fixed sizes.
    se, prior_sd, bayes
        As for `fit`.
    workers, scheduler
        The number of processes, or the address of a Dask scheduler. Neither changes the results.
    """
    return prepare(source, **choices).run(workers, scheduler, progress)


def _design(size: int | None, allocation: str | Sequence[int] | None, bernoulli: bool) -> Design:
    if allocation is not None and not isinstance(allocation, str):
        return Design(name="Chosen", sizes=np.ravel(allocation).tolist(), bernoulli=bernoulli)
    if size is None:
        raise InputError("Give the size of phase two.")
    return Design(
        name=allocation or "balanced", size=size, allocation=allocation or "balanced", bernoulli=bernoulli
    )


def _setting(
    value: float | None,
    population: Population,
    design: Design,
    names: Sequence[str] | str | None,
    reference: str | None,
    target: str | None,
    fixed_cohort: bool,
    options: Options,
) -> Setting:
    population = population if design.phase_one is None else population.scaled(design.phase_one)
    methods = choose_methods(population.layout, names)
    listed, best = [method.name for method in methods], efficient(population.layout)
    planned = methods[0].estimator.name if len(methods) == 1 and methods[0].estimator.frequentist else best
    sampling = sampling_of(design, population, fixed_cohort, planned, target)
    index = next((listed.index(name) for name in (reference, best) if name in listed), len(listed) - 1)
    return Setting(design.name, value, population, sampling, methods, index, options)
