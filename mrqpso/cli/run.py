"""`mrqpso run`."""

from pathlib import Path
from typing import Annotated

import typer

from mrqpso.cli import flags
from mrqpso.cli.flags import Text, Texts, flag


def run(
    context: typer.Context,
    config: Annotated[
        Path | None, typer.Argument(metavar="CONFIG.toml", help="Settings, which flags override.")
    ] = None,
    problem: Annotated[Text, flag("NAME", "A benchmark, such as cec2013:f24.")] = None,
    dim: Annotated[Text, flag("D", "The benchmark's dimension.")] = None,
    shift: Annotated[Text, flag("SEED", "Move the benchmark's optimum at random.")] = None,
    objective: Annotated[Text, flag("FILE.py:FUNC", "Your function of a 1-D array.")] = None,
    command: Annotated[
        Text, flag("'PROG {a}'", "Your program. Its value is the last number that it prints.")
    ] = None,
    templates: Annotated[
        Texts, flag("FILE.tpl", "An input file of the program, with {name} in it. Repeatable.", "--template")
    ] = None,
    read: Annotated[Text, flag("FILE", "Read the program's result from this file of its own.")] = None,
    value: Annotated[Text, flag("NAME", "The output to minimise, printed as NAME = … or in a dict.")] = None,
    require: Annotated[Texts, flag("'NAME<=X'", "A limit on another output. Repeatable.")] = None,
    patterns: Annotated[
        Texts, flag("NAME=REGEX", "Find an output by a regular expression. Repeatable.", "--pattern")
    ] = None,
    columns: Annotated[
        Texts, flag("NAME", "Put only this further output in the table. Repeatable.", "--column")
    ] = None,
    least_squares: Annotated[
        bool | None, flag(None, "Fit: the function returns residuals, or the program prints them.")
    ] = None,
    residual_pattern: Annotated[
        Text, flag("REGEX", "Take residuals only from the group of each match.")
    ] = None,
    residual_count: Annotated[Text, flag("N", "A call that gives another number of residuals fails.")] = None,
    bounds: Annotated[Text, flag("FILE.csv", "The variables: name,lower,upper[,type].")] = None,
    variables: Annotated[
        Texts,
        flag(
            "NAME=LO,HI[,TYPE]",
            "A variable: real, integer, log or log-integer. Also LO,HI,step=S and A,B,C,choice. Repeatable.",
            "--var",
        ),
    ] = None,
    constraints: Annotated[
        Texts, flag("FILE.py:FUNC", "Require FUNC(x) <= 0. Repeatable.", "--constraint")
    ] = None,
    equalities: Annotated[
        Texts, flag("FILE.py:FUNC", "Require FUNC(x) = 0. Repeatable.", "--equality")
    ] = None,
    args: Annotated[Texts, flag("VALUE", "Pass to the function after x. Repeatable.", "--arg")] = None,
    maximize: Annotated[
        bool | None, flag(None, "Look for the largest value.", "--maximize/--minimize")
    ] = None,
    vectorized: Annotated[bool | None, flag(None, "The function takes one row per point.")] = None,
    named: Annotated[bool | None, flag(None, "The function takes a dict by the variables' names.")] = None,
    noisy: Annotated[bool | None, flag(None, "Calls at one point differ, so minimise their mean.")] = None,
    encoding: Annotated[Text, flag("NAME", "The code page of files that are not Unicode.")] = None,
    method: Annotated[Text, flag("NAME", "See `mrqpso list methods`.")] = None,
    optimizer: Annotated[Text, flag("NAME", "See `mrqpso list optimizers`.")] = None,
    options: Annotated[
        Texts, flag("KEY=VALUE", "An option of the method or optimizer. Repeatable.", "--set")
    ] = None,
    seed: Annotated[Text, flag("S", "The same seed gives the same answer.")] = None,
    x0: Annotated[Text, flag("POINT", "A first guess: 1,2 or a=1,b=2.")] = None,
    prior: Annotated[
        Texts, flag("FILE|DIR", "Evaluations already paid for: a CSV file or a run directory. Repeatable.")
    ] = None,
    max_evals: flags.MaxEvals = None,
    target: Annotated[Text, flag("VALUE", "Stop at a value this good.")] = None,
    max_time: flags.MaxTime = None,
    on_error: flags.OnError = None,
    eval_timeout: flags.EvalTimeout = None,
    runner: flags.Runner = None,
    workers: flags.Workers = None,
    slots: flags.Slots = None,
    files: Annotated[Texts, flag("PATH", "A file that the objective needs. Repeatable.", "--file")] = None,
    shared: Annotated[
        Texts, flag("PATH", "A large input that calls only read, so it is not copied. Repeatable.")
    ] = None,
    runner_args: flags.RunnerArgs = None,
    out: Annotated[Text, flag("DIR", "A new run directory; by default under runs/.")] = None,
    table: Annotated[
        bool | None, flag(None, "Keep every evaluation; by default, unless the budget is very large.")
    ] = None,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    verbose: flags.Verbose = False,
) -> None:
    """Minimise a benchmark, a Python function or a program."""
    from mrqpso.cli.request import carry_out, new_directory
    from mrqpso.cli.settings import from_flags, merged
    from mrqpso.cli.supervise import supervise
    from mrqpso.inputs.config import read_config

    settings = merged(read_config(config, encoding) if config else {}, from_flags(context))
    directory = new_directory(settings)
    supervise(
        lambda watcher: carry_out(settings, directory, watcher),
        directory,
        as_json=as_json,
        quiet=quiet,
        verbose=verbose,
        max_time=settings.get("max_time"),
        published=settings.get("published"),
    )
