"""`mrqpso resume`."""

from typing import Annotated

import typer

from mrqpso.cli import flags


def resume(
    context: typer.Context,
    directory: flags.RunDir,
    max_evals: flags.MaxEvals = None,
    slots: flags.Slots = None,
    max_time: flags.MaxTime = None,
    on_error: flags.OnError = None,
    eval_timeout: flags.EvalTimeout = None,
    accept_changes: Annotated[
        bool,
        flags.flag(None, "Go on even if the objective now gives other values.", "--accept-changes"),
    ] = False,
    runner: flags.Runner = None,
    workers: flags.Workers = None,
    runner_args: flags.RunnerArgs = None,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    verbose: flags.Verbose = False,
) -> None:
    """Carry on a stopped run, or print a finished one's result.

    A larger `--max-evals` extends a run and a smaller one ends it sooner, where its method allows that.
    With `--slots`, the later rounds of `auto` have that width.
    """
    import mrqpso
    from mrqpso.cli.settings import from_flags
    from mrqpso.cli.supervise import supervise

    changes, directory = from_flags(context), directory.absolute()
    supervise(
        lambda watcher: mrqpso.resume(directory, progress=watcher, accept_changes=accept_changes, **changes),
        directory,
        as_json=as_json,
        quiet=quiet,
        verbose=verbose,
        max_time=changes.get("max_time"),
    )
