"""`mrqpso doctor`."""

import typer

from mrqpso.cli import flags
from mrqpso.cli.flags import Text, Texts
from mrqpso.cli.terminal import printable


def doctor(
    context: typer.Context, runner: Text = flags.RUNNER, runner_args: Texts = flags.RUNNER_ARGS
) -> None:
    """Check that this machine or a cluster can run jobs.

    It says how to mend each fault that it finds.
    """
    from mrqpso.api.doctor import doctor as checks
    from mrqpso.cli.settings import from_flags

    healthy = True
    for check in checks(**from_flags(context)):
        healthy &= check.ok
        lines = f"{check.name}: {check.detail}".splitlines()
        if check.remedy and not check.ok:
            lines += f"To mend it: {check.remedy}".splitlines()
        print("ok  " if check.ok else "FAIL", "\n     ".join(map(printable, lines)), flush=True)
    raise typer.Exit(0 if healthy else 1)
