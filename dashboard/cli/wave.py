"""`twophase wave`."""

from typing import Annotated

import pandas as pd
import typer

from dashboard.cli import output
from dashboard.cli.goals import Goal, Guesses
from dashboard.cli.options import StudyOptions, Text, Whole, given
from dashboard.cli.output import Format, FormatOption
from engine import InputError, Workspace
from engine.workspace import waves


def wave(
    study: StudyOptions,
    goal: Goal,
    guesses: Guesses,
    results: Annotated[Text, typer.Option(help="First take in these results, by ID.", metavar="FILE")] = None,
    draw: Annotated[
        Text, typer.Option(help="Draw a wave, and write its list.", metavar="OUT.csv|OUT.xlsx")
    ] = None,
    wave_size: Annotated[Whole, typer.Option(help="Its size; by default all that the goal needs.")] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Draw substitutes for those without a result.")
    ] = False,
    key: Annotated[Text, typer.Option("--id", help="The column of IDs.", metavar="COL")] = None,
    save: Annotated[
        Text, typer.Option(help="Where to keep the workspace; by default in FILE.", metavar="OUT.json")
    ] = None,
    seed: Annotated[Whole, typer.Option(help="The seed of the first wave.")] = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Measure in waves. FILE is at first the cohort, with the options of 'plan', and later the workspace."""
    saved = study.saved()
    work = guesses.workspace(study, saved, keep_written=True).changed(**given(seed=seed))
    is_begun = work.fieldwork is not None
    path = save or (study.file if is_begun else None)
    if path is None or not (is_begun or draw) or ((replace or wave_size) and not draw):
        raise InputError("A wave needs --draw for its list, and the first needs --save for the workspace.")
    if not is_begun:
        work = work.changed(request=goal.request(work.request if isinstance(saved, Workspace) else None))
        output.describe(work)
    if results is not None:
        work = work.with_results(study.read(results).frame)
    if draw is not None:
        work = work.replacements() if replace else work.next_wave(wave_size, key)
        assert work.data is not None and work.fieldwork is not None
        output.write_list(draw, work.data.table, work.wave_list(), work.fieldwork.waves[-1].seed)
    if results or draw or save:
        output.write(path, work.changed(demo=None).to_json().encode())
    _show(work, form)


def _show(work: Workspace, form: Format) -> None:
    fit, needed, progress = waves.fit_so_far(work), work.still_needed(), work.wave_progress()
    estimates = pd.DataFrame() if fit is None else fit.table()
    document = {
        "waves": output.records(progress),
        "still_needed": needed,
        "estimates": output.records(estimates),
    }
    output.show(progress, form, document)
    if form is Format.TABLE:
        output.say()
        output.show(estimates, form)
        output.say(
            "No size would reach the goal." if needed is None else f"The goal needs {needed:,} more results."
        )
