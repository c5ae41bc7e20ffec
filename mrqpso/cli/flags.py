"""The flags that several commands share. Numbers stay text here, for the config's readers to convert."""

from pathlib import Path
from typing import Annotated, Any

import typer


def flag(metavar: str | None, about: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=about, show_default=False)


Text = str | None
Texts = list[str] | None

RunDir = Annotated[Path, typer.Argument(metavar="DIR", help="A run directory.", show_default=False)]
MaxEvals = Annotated[Text, flag("N", "The budget of evaluations, such as 1e6.")]
Slots = Annotated[Text, flag("N", "Plan for this many calls at once. It changes the search.")]
MaxTime = Annotated[Text, flag("SECONDS", "Stop after this long; `resume` carries on.")]
EvalTimeout = Annotated[Text, flag("SECONDS", "Kill a longer call, and go on.")]
OnError = Annotated[Text, flag("raise|skip", "Whether a call that fails ends the run.")]
Runner = Annotated[Text, flag("NAME", "inline, local, hadoop, spark, dask or direct.", "--runner", "-r")]
Workers = Annotated[Text, flag("N", "Processes here, or -1 for all cores. Implies `-r local`.")]
RunnerArgs = Annotated[Texts, flag("SWITCHES", "mrjob's own, as in '-c mrjob.conf', or Dask's address.")]
Json = Annotated[bool, flag(None, "Print the result as one JSON object.", "--json")]
Quiet = Annotated[bool, flag(None, "Show no progress.", "--quiet", "-q")]
Verbose = Annotated[bool, flag(None, "Show a cluster's own output too.", "--verbose", "-v")]
