"""The commands, and the one place where an error becomes a message and an exit status."""

import io
import os
import re
import sys
from collections.abc import Iterator, Sequence

import typer

import mrqpso
from mrqpso.cli.ask_tell import ask
from mrqpso.cli.ask_tell import tell as tell_values
from mrqpso.cli.compare import compare
from mrqpso.cli.doctor import doctor
from mrqpso.cli.listing import list_
from mrqpso.cli.report import report
from mrqpso.cli.resume import resume
from mrqpso.cli.run import run
from mrqpso.cli.status import status as show_status
from mrqpso.cli.terminal import log, logging_to_stderr, tell
from mrqpso.errors import InputError, MrqpsoError

_SEEM_TO_ADD_UP = ("--bounds", "--command", "--observations", "--read", "--residual-pattern", "--x0")

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(run)
app.command()(resume)
app.command("status")(show_status)
app.command()(ask)
app.command("tell")(tell_values)
app.command()(report)
app.command()(compare)
app.command("list")(list_)
app.command()(doctor)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mrqpso {mrqpso.__version__}")
        raise typer.Exit


_VERSION = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version.")


@app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
def _overview(version: bool = _VERSION) -> None:
    """Minimise a black-box function, with the same answer on one core and on a Hadoop cluster.

    Try: mrqpso run --problem classic:rastrigin --dim 10
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0 done, 1 the run failed, 2 bad input. Without `arguments`, it owns the process."""
    return _execute(arguments) if arguments is not None else as_process(sys.argv[1:])


def as_process(arguments: Sequence[str]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    status = _execute(arguments)
    os.dup2(2, 1)  # an objective's C buffers and exit handlers have yet to print
    return status


def _execute(arguments: Sequence[str]) -> int:
    try:
        with logging_to_stderr():
            given = [word.partition("=")[0] for word in arguments]
            for flag in (flag for flag in _SEEM_TO_ADD_UP if given.count(flag) > 1):
                log.warning("%s is given twice, and only the last counts", flag)
            status = app(list(spread(arguments)) or ["--help"], "mrqpso", standalone_mode=False)
    except typer.TyperException as error:
        return refuse(f"{error.format_message()} (see --help)")
    except (MrqpsoError, OSError) as error:
        return fail(error)
    return int(status or 0)


def fail(error: Exception) -> int:
    """Show the error, and return its exit status."""
    if isinstance(error, InputError):
        return refuse(str(error))
    tell(f"mrqpso: error: {error}")
    return 1


def refuse(message: str) -> int:
    """One line. Of a traceback, which a file that cannot be imported brings, only the place is kept."""
    cause, _, rest = message.partition("\n")
    places = re.findall(r'File "([^"]*)", line (\d+)', rest)
    if own := [(file, line) for file, line in places if file in cause]:
        message = f"{cause} (line {own[-1][1]})"
    tell("mrqpso: error: " + " ".join(map(str.strip, message.split("\n"))))
    return 2


def spread(arguments: Sequence[str]) -> Iterator[str]:
    """Lets one `--set` take several KEY=VALUE."""
    in_pairs = False
    for before, word in zip(["", *arguments], arguments, strict=False):
        in_pairs = before == "--set" or (in_pairs and re.match(r"\w[\w-]*=", word) is not None)
        if in_pairs and before != "--set":
            yield "--set"
        yield word
