"""`mrqpso ask` and `mrqpso tell`, for a run whose evaluations happen elsewhere."""

import json
import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from mrqpso.cli import flags
from mrqpso.cli.flags import Text, Texts, flag
from mrqpso.cli.summary import summary
from mrqpso.cli.terminal import log, short_path, stdout_to_stderr
from mrqpso.errors import InputError

Encoding = Annotated[Text, flag("NAME", "The code page of files that are not Unicode.")]


def ask(
    context: typer.Context,
    directory: flags.RunDir,
    bounds: Annotated[Text, flag("FILE.csv", "The variables: name,lower,upper[,type].")] = None,
    variables: Annotated[
        Texts, flag("NAME=LO,HI[,TYPE]", "A variable, as for run. Repeatable.", "--var")
    ] = None,
    slots: Annotated[Text, flag("N", "How many points you can evaluate at once.")] = None,
    max_evals: Annotated[Text, flag("N", "The budget of evaluations. It may be changed later.")] = None,
    seed: Annotated[Text, flag("S", "The same seed gives the same points.")] = None,
    x0: Annotated[Text, flag("POINT", "A first guess: 1,2 or a=1,b=2.")] = None,
    maximize: Annotated[
        bool | None, flag(None, "Look for the largest value.", "--maximize/--minimize")
    ] = None,
    target: Annotated[Text, flag("VALUE", "Stop at a value this good.")] = None,
    noisy: Annotated[bool | None, flag(None, "Repeated measurements differ.", "--noisy")] = None,
    prior: Annotated[Texts, flag("FILE|DIR", "Evaluations that you already have. Repeatable.")] = None,
    require: Annotated[
        Texts, flag("'NAME<=X'", "A limit on another column that you tell. Repeatable.")
    ] = None,
    constraints: Annotated[Texts, flag("FILE.py:FUNC", "Require FUNC(x) <= 0.", "--constraint")] = None,
    equalities: Annotated[Texts, flag("FILE.py:FUNC", "Require FUNC(x) = 0.", "--equality")] = None,
    options: Annotated[Texts, flag("KEY=VALUE", "An option of the method. Repeatable.", "--set")] = None,
    encoding: Encoding = None,
) -> None:
    """Print the points to evaluate next, as CSV with an empty column for their values.

    The first call starts a run in DIR and needs the variables. Later calls need only DIR.
    """
    import mrqpso
    from mrqpso.cli.request import file_constraints
    from mrqpso.cli.settings import from_flags
    from mrqpso.runs.run_directory import RunDirectory

    settings = from_flags(context)
    if RunDirectory(directory).is_empty and "variables" not in settings:
        raise InputError(
            f"there is no run in {short_path(directory)}; to start one, give --bounds FILE.csv or "
            "--var NAME=LOWER,UPPER, with --slots and --max-evals"
        )
    with stdout_to_stderr():  # a constraint may print
        settings["constraints"] = file_constraints(settings) or None
        settings.pop("equalities", None)
        search = mrqpso.AskTell(settings.pop("variables", None), run_dir=directory, **settings)
        sheet = search.ask_csv()
    sys.stdout.buffer.write(sheet.encode())  # as UTF-8, whatever the terminal's code page
    sys.stdout.buffer.flush()
    if search.done and (result := search.result):
        log.info("The run is over, so there is no point to evaluate.\n%s", summary(result, directory, None))


def tell(
    directory: flags.RunDir,
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE.csv", help="Rows from `ask`, with fun filled in.", show_default=False),
    ],
    add: Annotated[bool, flag(None, "Also record rows that were never asked for.", "--add")] = False,
    as_run: Annotated[
        bool, flag(None, "Each row's settings were run in place of those of its id.", "--as-run")
    ] = False,
    encoding: Encoding = None,
    as_json: Annotated[
        bool, flag(None, "Print the counts and the result as one JSON object.", "--json")
    ] = False,
) -> None:
    """Record the values of points that were asked for, in any order and in parts.

    Write `failed` for a point that gave no value. A row whose fun is empty is left for later.
    """
    import mrqpso

    with stdout_to_stderr():
        search = mrqpso.AskTell(run_dir=directory)
        new = search.tell_csv(file, encoding, add=add, as_run=as_run)
        result, waiting, done = search.result, len(search.ids), search.done
    if as_json:
        counts = {"recorded": new, "waiting": waiting, "done": done}
        print(json.dumps(counts | {"result": result and result.to_dict()}, allow_nan=False))
        return
    print(f"New values: {new:,}. Points that wait for one: {waiting:,}.")
    if done and result:
        print(summary(result, directory, None))
    elif result:
        best = (
            f" The best value is {result.fun!r}."
            if math.isfinite(result.fun) and not result.violation
            else ""
        )
        print(f"Evaluations: {result.nfev:,} of {search.max_evals:,}.{best}")
