"""`twophase plan`."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import pandas as pd
import typer

from dashboard.cli import output
from dashboard.cli.options import Number, StudyOptions, Text, Whole, given
from dashboard.cli.output import Format, FormatOption
from dashboard.export.lists import list_csv, list_excel
from dashboard.typed import items, numbers
from engine import Assumptions, InputError, Workspace
from engine.planning.plan import Plan
from engine.planning.request import PlanRequest
from engine.planning.sample import phase_one_table
from engine.reading.drawn import ADDED
from engine.study.formula import parse_formula


@dataclass
class Guesses:
    """Assumptions simple enough for flags. A JSON file of `Assumptions` gives the rest."""

    table: Annotated[
        Text,
        typer.Option(help="A phase-one table: non-cases/cases of each stratum.", metavar="3000/200,500/80"),
    ] = None
    odds_ratio: Annotated[
        Number, typer.Option(help="The exposure's assumed odds ratio; plans from assumptions.")
    ] = None
    prevalence: Annotated[
        Text, typer.Option(help="Its prevalence among non-cases: one, or one a stratum.", metavar="P,P")
    ] = None

    def assumptions(self, study: StudyOptions) -> Assumptions:
        """From --table, or from the phase-one table of FILE."""
        if self.odds_ratio is None or self.prevalence is None:
            raise InputError("Planning from assumptions needs both --odds-ratio and --prevalence.")
        if study.link not in (None, "logit") or study.family == "gaussian" or study.cut:
            raise InputError(
                "--odds-ratio plans for a logistic model, and takes no --link, --family or --cut."
            )
        if self.table is not None:
            pairs = [numbers(pair.replace("/", ","), "--table") for pair in items(self.table)]
            if not pairs or any(len(pair) != 2 for pair in pairs):
                raise InputError("--table takes non-cases/cases for each stratum, as in 3000/200,500/80.")
            rows = Assumptions.from_counts(*zip(*pairs, strict=True)).table
        elif study.file and study.formula:
            rows = phase_one_table(
                study.read(study.file).frame,
                parse_formula(study.formula).outcome,
                items(study.strata),
                study.count,
                study.case,
            )
            cases, non_cases = sum(row.cases for row in rows), sum(row.non_cases for row in rows)
            output.remark(
                [
                    f"Phase one has {cases + non_cases:,} subjects, of whom {cases:,} are cases. Only the "
                    "file's outcome and strata are used, in the model that the plan states."
                ]
            )
        else:
            raise InputError(
                "Give the phase-one table with --table, or as a FILE with --formula and --strata."
            )
        shares = numbers(self.prevalence, "--prevalence")
        if len(shares) not in (1, len(rows)):
            raise InputError(f"--prevalence takes one number, or one for each of the {len(rows)} strata.")
        rows = (
            rows
            if len(shares) == 1
            else tuple(row.changed(exposure=share) for row, share in zip(rows, shares, strict=True))
        )
        role = "treatment" if study.randomized else "confounder"
        return Assumptions(table=rows, strata_role=role, prevalence=shares[0], effect=self.odds_ratio)


@dataclass
class Goal:
    """The fields of a `PlanRequest`."""

    size: Annotated[Whole, typer.Option(help="How many to measure.")] = None
    budget: Annotated[Number, typer.Option(help="What both phases may cost.")] = None
    power: Annotated[Text, typer.Option(help="The power to reach at least cost: 0.8 or 80%.")] = None
    width: Annotated[
        Number, typer.Option(help="The interval's full width to reach, on the coefficient's scale.")
    ] = None
    alpha: Annotated[Text, typer.Option(help="The two-sided significance level (default 0.05).")] = None
    method: Annotated[Text, typer.Option(help="The estimator that the analysis will use (default ML).")] = (
        None
    )
    target: Annotated[
        list[str] | None, typer.Option(help="A term, or 'determinant'. Repeat as TERM@WEIGHT for several.")
    ] = None
    effect: Annotated[Number, typer.Option(help="A coefficient to assume for the target.")] = None
    min_per_cell: Annotated[
        Whole, typer.Option(help="The fewest to measure in a cell (default 10, less if small).")
    ] = None
    cost_phase_one: Annotated[Number, typer.Option(help="The cost of a phase-one subject.")] = None
    cost_phase_two: Annotated[
        Text, typer.Option(help="The cost of a measurement: one, or one a cell.", metavar="C,C")
    ] = None
    free_phase_one: Annotated[
        bool, typer.Option("--free-phase-one", help="Choose the phase-one size too.")
    ] = False
    already: Annotated[
        Text, typer.Option(help="Earlier waves: 'study' for FILE's measured, or a number a cell.")
    ] = None

    def request(self, saved: PlanRequest | None) -> PlanRequest:
        """These options, over those of a saved workspace."""
        fields: dict[str, Any] = given(
            **{**vars(self), "free_phase_one": self.free_phase_one or None, "target": self._target()}
        )
        if self.cost_phase_two is not None:
            costs = numbers(self.cost_phase_two, "--cost-phase-two")
            fields["cost_phase_two"] = costs[0] if len(costs) == 1 else costs
        if self.already not in (None, "study"):
            fields["already"] = numbers(str(self.already), "--already")
        goals = dict.fromkeys(("size", "budget", "power", "width"))
        return (
            PlanRequest(**fields)
            if saved is None
            else saved.changed(**(goals | fields if goals.keys() & fields else fields))
        )

    def _target(self) -> str | dict[str, float] | None:
        if not self.target or (len(self.target) == 1 and "@" not in self.target[0]):
            return self.target[0] if self.target else None
        parts = [item.rpartition("@") if "@" in item else (item, "", "1") for item in self.target]
        return {term: numbers(weight, "A --target's weight")[0] for term, _, weight in parts}


def plan(
    study: StudyOptions,
    goal: Goal,
    guesses: Guesses,
    details: Annotated[
        bool, typer.Option("--details", help="Add the power curve, detectable effect and fragility.")
    ] = False,
    draw: Annotated[
        Text,
        typer.Option(
            help="Write the list of whom to measure among FILE's subjects.", metavar="OUT.csv|OUT.xlsx"
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="The seed of --draw.")] = 1,
    form: FormatOption = Format.TABLE,
) -> None:
    """Find whom to measure. FILE is complete data, a pilot, or assumptions (.json); or give --table."""
    guessed = any(value is not None for value in vars(guesses).values())
    saved = None if guessed else study.saved()
    work = (
        Workspace(assumptions=guesses.assumptions(study), plan_from="assumptions")
        if guessed
        else study.workspace(saved, keep_written=draw is not None)
    )
    own = work.plan_request() if isinstance(saved, Workspace) else None
    found = work.changed(request=goal.request(own)).plan()
    if work.plan_from == "data":
        output.describe(work)
    output.remark(found.warnings, "Warning")
    if draw is not None:
        if study.file is None or study.count or saved is not None or study.phase_one:
            raise InputError("--draw needs a FILE with one row for each phase-one subject.")
        source = (work.data or study.read(study.file, keep_written=True)).table
        listed = _drawn(found, work, study, source.frame, seed)
        output.write(draw, (list_excel if draw.casefold().endswith(".xlsx") else list_csv)(source, listed))
        column = listed.columns[ADDED.index("to_measure") - len(ADDED)]
        output.remark([f"In '{draw}', {column} = 1 marks {listed[column].sum():,} subjects (seed {seed})."])
    _show(found, details, form)


def _drawn(found: Plan, work: Workspace, study: StudyOptions, frame: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The list of whom to measure, whose first columns are the file's."""
    formula = parse_formula(study.formula or "")
    strata = items(study.strata) if work.recipe is None else work.recipe.strata
    draw = partial(found.draw, seed=seed, outcome=formula.outcome, strata=strata, case=study.case)
    if work.recipe is not None:
        return draw(work.recipe.arguments(frame)[0])
    # A plan from guesses knows its one phase-two variable as "exposure".
    name = next((name for name in formula.variables if name not in strata), "exposure")
    if "exposure" in frame:
        return draw(frame)
    return draw(frame.rename(columns={name: "exposure"})).rename(columns={"exposure": name})


def _show(found: Plan, details: bool, form: Format) -> None:
    if form is Format.CSV:
        return output.show(found.table(), form)
    tables = {"comparison": found.comparison()}
    summary = {
        "method": found.method,
        "term": found.term,
        "effect": found.effect,
        "size": found.size,
        "power": found.power,
        "cost": found.cost,
    }
    if details:
        tables |= {"power_curve": found.power_curve(), "fragility": found.fragility()}
        summary["detectable_effect"] = found.detectable_effect()
    if form is Format.JSON:
        document = {
            "allocation": output.records(found.table()),
            "se": found.se.to_dict(),
            **summary,
            "protocol": found.protocol(),
        }
        return output.show(
            found.table(), form, document | {name: output.records(table) for name, table in tables.items()}
        )
    output.show(found.table(), form)
    for table in (found.se.rename_axis("term").reset_index(name="expected_se"), *tables.values()):
        typer.echo()
        output.show(table.drop(columns="sizes", errors="ignore"), form)
    output.say(
        "\n"
        + ", ".join(
            f"{name}: {value:.6g}" if isinstance(value, float) else f"{name}: {value}"
            for name, value in summary.items()
        )
    )
    return output.say("\n" + found.protocol())
