"""`mrqpso resume`."""

from functools import partial
from pathlib import Path

import typer

from mrqpso.cli import flags
from mrqpso.cli.flags import Text, Texts, switch


def resume(
    context: typer.Context,
    directory: Path = flags.RUN_DIR,
    max_evals: Text = flags.MAX_EVALS,
    slots: Text = flags.SLOTS,
    patience: Text = flags.PATIENCE,
    max_time: Text = flags.MAX_TIME,
    on_error: Text = flags.ON_ERROR,
    eval_timeout: Text = flags.EVAL_TIMEOUT,
    retries: Text = flags.RETRIES,
    outage_wait: Text = flags.OUTAGE_WAIT,
    accept_changes: bool = switch("Go on even if the objective now gives other values.", "--accept-changes"),
    runner: Text = flags.RUNNER,
    workers: Text = flags.WORKERS,
    runner_args: Texts = flags.RUNNER_ARGS,
    as_json: bool = flags.JSON,
    quiet: bool = flags.QUIET,
    verbose: bool = flags.VERBOSE,
) -> None:
    """Carry on a stopped run, or print a finished one's result.

    A larger `--max-evals` extends a run and a smaller one ends it sooner, where its method allows that.
    With `--slots`, the later rounds of `auto` have that width.
    """
    import mrqpso
    from mrqpso.cli.settings import from_flags
    from mrqpso.cli.supervise import supervise

    changes, directory = from_flags(context), directory.absolute()
    carry_on = partial(mrqpso.resume, directory, accept_changes=accept_changes, **changes)
    supervise(context, changes, directory, lambda watcher: carry_on(progress=watcher))
