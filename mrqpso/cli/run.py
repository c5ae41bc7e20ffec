"""`mrqpso run`."""

from pathlib import Path

import typer

from mrqpso.cli import flags
from mrqpso.cli.flags import Text, Texts, Toggle, flag, repeated


def run(
    context: typer.Context,
    config: Path | None = typer.Argument(None, metavar="CONFIG.toml", help="Settings, which flags override."),
    problem: Text = flag("NAME", "A benchmark, such as cec2013:f24."),
    dim: Text = flag("D", "The benchmark's dimension."),
    shift: Text = flag("SEED", "Move the benchmark's optimum at random."),
    objective: Text = flag("FILE.py:FUNC", "Your function of a 1-D array."),
    command: Text = flag("'PROG {a}'", "Your program. Its value is the last number that it prints."),
    templates: Texts = repeated("FILE.tpl", "An input file of the program, with {name} in it.", "--template"),
    read: Text = flag("FILE", "Read the program's result from this file of its own."),
    stdin: Text = flag("FILE", "The program's standard input, in which {name} is filled in."),
    fail_if: Texts = repeated("REGEX", "A call fails if this is found in its output."),
    value: Texts = repeated("NAME[:max]", "The output to minimise, by name. Give several for their front."),
    require: Texts = repeated("'NAME<=X'", "A limit on another output."),
    patterns: Texts = repeated("NAME=REGEX", "Find an output by a regular expression.", "--pattern"),
    columns: Texts = repeated("NAME", "Put only this further output in the table.", "--column"),
    least_squares: Toggle = flag(None, "Fit: the function returns residuals, or the program prints them."),
    residual_pattern: Text = flag("REGEX", "Take residuals only from the group of each match."),
    residual_count: Text = flag("N", "A call that gives another number of residuals fails."),
    observations: Text = flag("FILE.csv", "Fit the series that the model gives to these measurements."),
    absolute_sigma: Toggle = flag(
        None, "A fit's standard deviations are true, and not only relative.", "--absolute-sigma"
    ),
    bounds: Text = flags.BOUNDS,
    variables: Texts = repeated(
        "NAME=LO,HI[,TYPE]",
        "A variable: real, integer, log or log-integer. Also LO,HI,step=S and A,B,C,choice.",
        "--var",
    ),
    constraints: Texts = repeated("FILE.py:FUNC", "Require FUNC(x) <= 0.", "--constraint"),
    equalities: Texts = repeated("FILE.py:FUNC", "Require FUNC(x) = 0.", "--equality"),
    keep_feasible: Texts = repeated(
        "FILE.py:FUNC", "Require FUNC(x) <= 0, and make no call where it is not."
    ),
    args: Texts = repeated("VALUE", "Pass to the function after x.", "--arg"),
    maximize: Toggle = flags.MAXIMIZE,
    vectorized: Toggle = flag(None, "The function takes one row per point."),
    named: Toggle = flag(None, "The function takes a dict by the variables' names."),
    noisy: Toggle = flag(None, "Calls at one point differ, so minimise their mean."),
    encoding: Text = flags.ENCODING,
    method: Text = flag("NAME", "See `mrqpso list methods`."),
    optimizer: Text = flag("NAME", "One of `mrqpso list optimizers`, or your own as FILE.py:CLASS."),
    options: Texts = repeated("KEY=VALUE", "An option of the method or optimizer.", "--set"),
    seed: Text = flag("S", "The same seed gives the same answer."),
    x0: Text = flags.X0,
    prior: Texts = repeated("FILE|DIR", "Evaluations already paid for: a CSV file or a run directory."),
    max_evals: Text = flags.MAX_EVALS,
    target: Text = flags.TARGET,
    patience: Text = flags.PATIENCE,
    max_time: Text = flags.MAX_TIME,
    on_error: Text = flags.ON_ERROR,
    eval_timeout: Text = flags.EVAL_TIMEOUT,
    retries: Text = flags.RETRIES,
    outage_wait: Text = flags.OUTAGE_WAIT,
    runner: Text = flags.RUNNER,
    workers: Text = flags.WORKERS,
    slots: Text = flags.SLOTS,
    asynchronous: Toggle = flag(None, "Give a free slot a new point at once.", "--asynchronous"),
    replay: Text = flag("DIR", "Make that asynchronous run again, in the order of its log."),
    files: Texts = repeated("PATH", "A file that the objective needs.", "--file"),
    shared: Texts = repeated("PATH", "A large input that calls only read, so it is not copied."),
    scratch: Text = flag("DIR", "Make the calls' directories here, such as on storage that nodes share."),
    runner_args: Texts = flags.RUNNER_ARGS,
    out: Text = flag("DIR", "A new run directory; by default under runs/."),
    table: Toggle = flag(None, "Keep every evaluation; by default, unless the budget is very large."),
    as_json: bool = flags.JSON,
    quiet: bool = flags.QUIET,
    verbose: bool = flags.VERBOSE,
) -> None:
    """Minimise a benchmark, a Python function or a program."""
    from mrqpso.cli.request import carry_out, new_directory
    from mrqpso.cli.settings import run_settings
    from mrqpso.cli.supervise import supervise

    settings = run_settings(context)
    directory = new_directory(settings)
    supervise(context, settings, directory, lambda watcher: carry_out(settings, directory, watcher))
