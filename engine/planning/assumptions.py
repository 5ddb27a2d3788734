"""A population from a planner's guesses, with no data and no formula."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, model_validator
from scipy import special

from engine import limits
from engine.errors import InputError
from engine.families import Logit
from engine.numerics.roots import bisect
from engine.planning.generated import Generated, Variable, binary_population
from engine.planning.population import Population
from engine.spec import Spec
from engine.study.formula import parse_formula
from engine.study.labels import Labels
from engine.study.model import Model

POINTS = 20
"""The size of a continuous exposure's grid."""


def _share(value: float) -> float:
    if not 0 < value < 1:
        raise InputError(f"A prevalence or probability must lie between 0 and 1, and {value:g} does not.")
    return value


def _odds_ratio(value: float) -> float:
    if not 1e-3 <= value <= 1e3:
        raise InputError(f"An odds ratio must lie between 0.001 and 1,000, and {value:g} does not.")
    return value


Share = Annotated[float, AfterValidator(_share)]
OddsRatio = Annotated[float, AfterValidator(_odds_ratio)]


class Stratum(Spec):
    """One row of a phase-one table. `exposure` is its own prevalence or, if continuous, mean in SDs."""

    name: str = Field(min_length=1, max_length=200)
    non_cases: int = Field(ge=0, le=limits.SUBJECTS)
    cases: int = Field(ge=0, le=limits.SUBJECTS)
    exposure: float | None = Field(None, ge=-1e3, le=1e3)


class Confounder(Spec):
    """A binary confounder, with its effect on the outcome and its odds ratio with the exposure."""

    prevalence: Share = 0.3
    effect: float = 2.0
    association: OddsRatio = 2.0
    at_phase_one: bool = True


class Surrogate(Spec):
    """A cheap test of the exposure; for a continuous exposure, a two-level one with this correlation."""

    sensitivity: float = Field(0.8, gt=0, le=1)
    specificity: float = Field(0.9, gt=0, le=1)
    correlation: float = Field(0.7, ge=0, le=0.99)


class Treatment(Spec):
    """A randomized treatment, given to this share of subjects. By default it has no effect of its own."""

    share: Share = 0.5
    effect: float | None = None


class Assumptions(Spec):
    """What a planner believes. Each effect is an odds ratio, or a continuous outcome's difference in means.

    Give either a phase-one `table`, which is kept exactly, or the `size` of phase one with the outcome's
    `risk` (or its `sigma` and `cuts`) and any of `confounder`, `surrogate` and `treatment`.

    Attributes
    ----------
    exposure, prevalence, probabilities
        The expensive variable: binary, categorical (with each level's share) or continuous (standard
        normal). With a table, this is its distribution among non-cases.
    effect
        Of the exposure: for each SD if it is continuous, and for each step if it is categorical.
    interaction
        With the treatment or else the confounder; with a table, with every stratum but the first.
    strata_role
        What a table's strata are: a "confounder" that the model adjusts for, or the arms of a "treatment".
    """

    table: tuple[Stratum, ...] = Field((), max_length=limits.TERMS // 2)
    strata_role: Literal["confounder", "treatment"] = "confounder"
    size: int = Field(5_000, ge=10, le=limits.SUBJECTS)
    outcome: Literal["binary", "continuous"] = "binary"
    risk: Share = 0.1
    sigma: float = Field(1.0, gt=0)
    cuts: tuple[float | str, ...] = ("10%", "90%")
    exposure: Literal["binary", "categorical", "continuous"] = "binary"
    prevalence: Share = 0.2
    probabilities: tuple[Share, ...] = (0.5, 0.3, 0.2)
    effect: float = 2.0
    interaction: float | None = None
    confounder: Confounder | None = None
    surrogate: Surrogate | None = None
    treatment: Treatment | None = None

    @classmethod
    def from_counts(cls, non_cases: Sequence[int], cases: Sequence[int], **fields: object) -> Self:
        """From the two columns of a phase-one table."""
        if len(non_cases) != len(cases):
            raise InputError(f"There are {len(non_cases)} counts of non-cases but {len(cases)} of cases.")
        rows = [
            {"name": f"Stratum {i + 1}", "non_cases": a, "cases": b}
            for i, (a, b) in enumerate(zip(non_cases, cases, strict=True))
        ]
        return cls(table=rows, **fields)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.table and (self.confounder or self.surrogate or self.treatment or self.outcome != "binary"):
            raise InputError(
                "A phase-one table has a binary outcome, and its strata take the place of a confounder, "
                "surrogate or treatment. Give a phase-one size instead of the table to assume those."
            )
        if self.interaction is not None and not (self.treatment or self.confounder or len(self.table) > 1):
            raise InputError("An interaction needs a treatment, a confounder or at least two strata.")
        if self.outcome == "binary":
            for effect in (
                self.effect,
                self.interaction,
                *(part.effect for part in (self.confounder, self.treatment) if part),
            ):
                _odds_ratio(1.0 if effect is None else effect)
        names = [row.name for row in self.table]
        for row in self.table:
            if names.count(row.name) > 1:
                raise InputError(f"Two strata are named '{row.name}'. Rename one.")
            if not (row.cases and row.non_cases):
                raise InputError(
                    f"The stratum '{row.name}' needs at least one case and one non-case. Merge it with "
                    "another."
                )
            if row.exposure is not None and self.exposure == "binary" and not 0 < row.exposure < 1:
                raise InputError(
                    f"The prevalence in '{row.name}' must lie between 0 and 1, and {row.exposure:g} does not."
                )
        return self

    def population(self) -> Population:
        """The population that these assumptions imply."""
        return self._from_table() if self.table else self._from_size()

    def _coefficient(self, effect: float | None) -> float:
        return 0.0 if effect is None else math.log(effect) if self.outcome == "binary" else effect

    def _exposure(self) -> tuple[Variable, str]:
        """Its distribution, and how a formula names it."""
        kind = "normal" if self.exposure == "continuous" else self.exposure
        own: dict[str, dict[str, Any]] = {
            "binary": {"prevalence": self.prevalence},
            "categorical": {"probabilities": self.probabilities},
        }
        variable = Variable(kind=kind, **own.get(kind, {}))
        return variable, "C(exposure)" if kind == "categorical" else "exposure"

    def _from_table(self) -> Population:
        variable, term = self._exposure()
        values, base = variable.grid(POINTS)
        trial = self.strata_role == "treatment" and len(self.table) > 1
        shares = np.tile(base, (len(self.table), 1))
        for index, row in enumerate(self.table):
            if row.exposure is not None and not trial and self.exposure != "categorical":
                tilted = special.softmax(np.log(base) + row.exposure * values)
                shares[index] = [1 - row.exposure, row.exposure] if self.exposure == "binary" else tilted
        slope = math.log(self.effect) + math.log(self.interaction or 1) * (np.arange(len(self.table)) > 0)
        eta = slope[:, None] * values
        non_cases, cases = (
            np.array([[getattr(row, n)] for row in self.table], dtype=float) for n in ("non_cases", "cases")
        )
        if trial:  # randomization makes the distribution the same in each whole arm, not among its non-cases
            weight = (non_cases + cases) * shares
            shift = bisect(
                lambda a: (weight * special.expit(eta + a)).sum(axis=1, keepdims=True) - cases, -200, 200
            )
            risk = special.expit(eta + shift)
        else:
            exposed_cases = cases * special.softmax(np.log(shares) + eta, axis=1)
            weight = non_cases * shares + exposed_cases
            risk = exposed_cases / weight
        names = [row.name for row in self.table]
        frame = pd.DataFrame(
            {
                "stratum": pd.Categorical(np.repeat(names, len(values)), names),
                "exposure": np.tile(values, len(names)),
            }
        )
        terms = term if len(names) == 1 else f"stratum {'+' if self.interaction is None else '*'} {term}"
        labels = Labels({"exposure": "Exposure", **{f"stratum={name}": name for name in names}})
        model = Model(
            parse_formula(f"outcome ~ {terms}"),
            Logit(),
            ("stratum",),
            "stratum" if trial else None,
            labels=labels,
        )
        return binary_population(model, frame, weight.ravel(), risk.ravel(), self._describe())

    def _from_size(self) -> Population:
        variables, effects, strata = {}, {}, []
        if self.treatment:
            variables["treatment"] = Variable(kind="binary", prevalence=self.treatment.share)
            effects["treatment"] = self._coefficient(self.treatment.effect)
            strata.append("treatment")
        # The confounder is drawn given the exposure, so that both keep the prevalence that was assumed.
        variables["exposure"], term = self._exposure()
        if self.confounder:
            variables["confounder"] = _confounder(self.confounder, variables["exposure"])
            effects["confounder"] = self._coefficient(self.confounder.effect)
            strata += ["confounder"] * self.confounder.at_phase_one
        if self.surrogate:
            variables["surrogate"] = Variable(kind="surrogate", of="exposure", **dict(self.surrogate))
            strata.append("surrogate")
        terms, truth = [*effects, term], {**effects, "exposure": self._coefficient(self.effect)}
        if self.interaction is not None:
            partner = next(iter(effects))
            terms.append(f"{partner}:{term}")
            truth[f"{partner}:exposure"] = self._coefficient(self.interaction)
        binary = self.outcome == "binary"
        generated = Generated(
            size=self.size,
            variables=variables,
            model="outcome ~ " + " + ".join(truth),
            coefficients=truth,
            family="binomial" if binary else "gaussian",
            risk=self.risk,
            sigma=self.sigma,
            points=POINTS,
            cuts=() if binary else self.cuts,
        )
        formula, randomized = "outcome ~ " + " + ".join(terms), "treatment" if self.treatment else None
        return generated.population(formula, tuple(strata), randomized, LABELS, self._describe())

    def _describe(self) -> str:
        effect = "an odds ratio of {:.3g}" if self.outcome == "binary" else "a difference in means of {:.3g}"
        own = [f"{row.exposure:.3g} in {row.name}" for row in self.table if row.exposure is not None]
        own = own if self.strata_role == "confounder" and self.exposure != "categorical" else []
        among = " among non-cases" if self.table and self.strata_role == "confounder" else ""
        prevalence = own + [f"{self.prevalence:.3g}" + " elsewhere" * bool(own)] * (
            len(own) < max(len(self.table), 1)
        )
        exposure = {
            "binary": f"a binary exposure (prevalence{among} {', '.join(prevalence)})",
            "categorical": f"an exposure with levels in shares {list(self.probabilities)}{among}, each step",
            "continuous": f"a normal exposure{' (mean ' + ', '.join(own) + ')' if own else ''}, each SD",
        }
        parts = [f"{exposure[self.exposure]} with {effect.format(self.effect)}"]
        if not self.table:
            parts.append(
                f"an overall risk of {self.risk:.3g}"
                if self.outcome == "binary"
                else f"a residual SD of {self.sigma:.3g}"
            )
        if self.treatment:
            own_effect = (
                "no effect of its own"
                if self.treatment.effect is None
                else effect.format(self.treatment.effect)
            )
            parts.append(f"a treatment randomized to {self.treatment.share:.0%} with {own_effect}")
        if self.confounder:
            parts.append(
                f"a confounder (prevalence {self.confounder.prevalence:.3g}, odds ratio "
                f"{self.confounder.association:.3g} with the exposure) with "
                f"{effect.format(self.confounder.effect)}"
            )
        if self.surrogate and self.exposure == "continuous":
            parts.append(f"a two-level surrogate from a correlation of {self.surrogate.correlation:.3g}")
        elif self.surrogate:
            parts.append(
                f"a surrogate with sensitivity {self.surrogate.sensitivity:.3g} and specificity "
                f"{self.surrogate.specificity:.3g}"
            )
        if self.interaction is not None:
            parts.append(f"an interaction with {effect.format(self.interaction)}")
        return "these assumptions: " + "; ".join(parts)


LABELS = {
    "exposure": "Exposure",
    "treatment": "Treatment",
    "treatment=0": "Control arm",
    "treatment=1": "Treated arm",
    "confounder": "Confounder",
    "confounder=0": "Confounder absent",
    "confounder=1": "Confounder present",
    "surrogate=0": "Surrogate negative",
    "surrogate=1": "Surrogate positive",
}


def _confounder(confounder: Confounder, exposure: Variable) -> Variable:
    """A variable that depends on the exposure and has the stated prevalence overall."""
    values, shares = exposure.grid(POINTS)
    slope = math.log(confounder.association)
    base = bisect(lambda a: shares @ special.expit(a + slope * values) - confounder.prevalence, -30, 30)
    return Variable(kind="binary", prevalence=float(special.expit(base)), given={"exposure": slope})
