"""How a flag is declared, and the flags that several commands share.

Numbers stay text here, for the config's readers to convert.
"""

from typing import Any

import typer

Text = str | None
Texts = list[str] | None
Toggle = bool | None


def argument(metavar: str, about: str) -> Any:
    return typer.Argument(metavar=metavar, help=about, show_default=False)


def flag(metavar: str | None, about: str, *names: str, default: Any = None) -> Any:
    return typer.Option(default, *names, metavar=metavar, help=about, show_default=False)


def repeated(metavar: str, about: str, *names: str) -> Any:
    return flag(metavar, f"{about} Repeatable.", *names)


def switch(about: str, *names: str) -> Any:
    return flag(None, about, *names, default=False)


RUN_DIR = argument("DIR", "A run directory.")
BOUNDS = flag("FILE.csv", "The variables: name,lower,upper[,type].")
X0 = flag("POINT", "A first guess: 1,2 or a=1,b=2.")
MAXIMIZE = flag(None, "Look for the largest value.", "--maximize/--minimize")
TARGET = flag("VALUE", "Stop at a value this good.")
ENCODING = flag("NAME", "The code page of files that are not Unicode.")
MAX_EVALS = flag("N", "The budget of evaluations, such as 1e6.")
SLOTS = flag("N", "Plan for this many calls at once. It changes the search.")
MAX_TIME = flag("SECONDS", "Stop after this long; `resume` carries on.")
EVAL_TIMEOUT = flag("SECONDS", "Kill a longer call, and go on.")
ON_ERROR = flag("raise|skip", "Whether a call that fails ends the run.")
PATIENCE = flag("N", "Stop after N calls without a better point.")
RETRIES = flag("N", "Make a failed call again, up to N times, after a pause that grows.")
OUTAGE_WAIT = flag("SECONDS", "Wait this long for an outage to end, before stopping.")
RUNNER = flag("NAME", "inline, local, hadoop, spark, dask, slurm or direct.", "--runner", "-r")
WORKERS = flag("N", "Processes here, or -1 for all cores. Implies `-r local`.")
RUNNER_ARGS = flag("SWITCHES", "mrjob's or sbatch's own, as in '-c mrjob.conf', or Dask's address.")
JSON = switch("Print the result as one JSON object.", "--json")
QUIET = switch("Show no progress.", "--quiet", "-q")
VERBOSE = switch("Show a cluster's own output too.", "--verbose", "-v")
