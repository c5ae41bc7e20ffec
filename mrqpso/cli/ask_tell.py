"""`mrqpso ask` and `mrqpso tell`, for a run whose evaluations happen elsewhere."""

import json
import math
import sys
from pathlib import Path

import typer

from mrqpso.cli import flags
from mrqpso.cli.flags import Text, Texts, Toggle, argument, flag, repeated, switch
from mrqpso.cli.summary import summary
from mrqpso.cli.terminal import log, short_path, stdout_to_stderr
from mrqpso.errors import InputError


def ask(
    context: typer.Context,
    directory: Path = flags.RUN_DIR,
    bounds: Text = flags.BOUNDS,
    variables: Texts = repeated("NAME=LO,HI[,TYPE]", "A variable, as for run.", "--var"),
    slots: Text = flag("N", "How many points you can evaluate at once."),
    asynchronous: Toggle = flag(None, "Give new points while others are pending.", "--asynchronous"),
    new_points: int | None = flag(
        "N", "Print just so many new points of an asynchronous run.", "--new", "-n"
    ),
    max_evals: Text = flag("N", "The budget of evaluations. It may be changed later."),
    seed: Text = flag("S", "The same seed gives the same points."),
    x0: Text = flags.X0,
    maximize: Toggle = flags.MAXIMIZE,
    target: Text = flags.TARGET,
    noisy: Toggle = flag(None, "Repeated measurements differ.", "--noisy"),
    prior: Texts = repeated("FILE|DIR", "Evaluations that you already have."),
    value: Texts = repeated("NAME[:max]", "An objective of a front, which takes two or more."),
    require: Texts = repeated("'NAME<=X'", "A limit on another column that you tell."),
    constraints: Texts = flag("FILE.py:FUNC", "Require FUNC(x) <= 0.", "--constraint"),
    equalities: Texts = flag("FILE.py:FUNC", "Require FUNC(x) = 0.", "--equality"),
    keep_feasible: Texts = flag(
        "FILE.py:FUNC", "Require FUNC(x) <= 0, and ask for no point where it is not."
    ),
    options: Texts = repeated("KEY=VALUE", "An option of the method.", "--set"),
    encoding: Text = flags.ENCODING,
) -> None:
    """Print the points to evaluate next, as CSV with an empty column for their values.

    The first call starts a run in DIR and needs the variables. Later calls need only DIR.
    """
    import mrqpso
    from mrqpso.cli.request import file_constraints
    from mrqpso.cli.settings import from_flags
    from mrqpso.runs.run_directory import RunDirectory

    del context.params["new_points"]  # it is no setting of the run
    settings = from_flags(context)
    if RunDirectory(directory).is_empty and "variables" not in settings:
        raise InputError(
            f"there is no run in {short_path(directory)}; to start one, give --bounds FILE.csv or "
            "--var NAME=LOWER,UPPER, with --slots and --max-evals"
        )
    with stdout_to_stderr():  # a constraint may print
        settings["constraints"] = file_constraints(settings) or None
        settings.pop("equalities", None)
        settings["objectives"] = settings.pop("value", None)
        settings.pop("keep_feasible", None)
        search = mrqpso.AskTell(settings.pop("variables", None), run_dir=directory, **settings)
        sheet = search.ask_csv(new_points)
    sys.stdout.buffer.write(sheet.encode())  # as UTF-8, whatever the terminal's code page
    sys.stdout.buffer.flush()
    if search.done and (result := search.result):
        log.info("The run is over, so there is no point to evaluate.\n%s", summary(result, directory))


def tell(
    directory: Path = flags.RUN_DIR,
    file: Path = argument("FILE.csv", "Rows from `ask`, with fun filled in."),
    add: bool = switch("Also record rows that were never asked for.", "--add"),
    as_run: bool = switch("Each row's settings were run in place of those of its id.", "--as-run"),
    encoding: Text = flags.ENCODING,
    as_json: bool = switch("Print the counts and the result as one JSON object.", "--json"),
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
        print(summary(result, directory))
    elif result:
        if isinstance(result, mrqpso.ParetoResult):
            best = f" Points on the front: {len(result.fun):,}."
        else:
            has_best = math.isfinite(result.fun) and not result.violation
            best = f" The best value is {result.fun!r}." if has_best else ""
        print(f"Evaluations: {result.nfev:,} of {search.max_evals:,}.{best}")
