"""`mrqpso list`."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import typer

from mrqpso.errors import unknown
from mrqpso.options import describe_options

Rows = Iterable[tuple[str, str]]

_TOPIC = typer.Argument(None, help="Only methods, optimizers, constraints, problems or runners.")
_RUNNERS = {
    "direct": "A plain loop in this process, without mrjob",
    "inline": "mrjob's runner in this process (the default)",
    "local": "mrjob's runner with a process for each of --workers",
    "hadoop": "Hadoop Streaming on YARN, with the state in HDFS",
    "spark": "mrjob's Spark runner; needs mrqpso[spark]",
    "dask": "A Dask cluster, whose scheduler --runner-args names; needs mrqpso[dask]",
    "slurm": "A Slurm job for each record, with sbatch's switches in --runner-args; needs mrqpso[slurm]",
}


def list_(topic: str | None = _TOPIC) -> None:
    """List methods, optimizers, options, problems and runners."""
    from rich.console import Console
    from rich.padding import Padding
    from rich.table import Column, Table
    from rich.text import Text

    topics = _topics()
    if topic is not None and topic not in topics:
        raise unknown("topic", topic, topics)
    console = Console(highlight=False, emoji=False, markup=False)
    for name in [topic] if topic else topics:
        table = Table.grid(Column(no_wrap=True), Column(overflow="fold"), padding=(0, 2))
        for label, about in topics[name]:
            table.add_row(Text(label, "" if label.startswith(" ") else "bold cyan"), about)
        console.print(name.capitalize(), style="bold")
        console.print(Padding(table, (0, 0, 1, 2), expand=False))


def _topics() -> dict[str, Rows]:
    from mrqpso.benchmarks import problem_names
    from mrqpso.evaluation.rules import ConstraintOptions
    from mrqpso.methods import METHODS
    from mrqpso.optimizers import OPTIMIZERS

    suites = [(suite, " ".join(names)) for suite, names in problem_names().items()]
    opfunu = "opfunu", "opfunu:NAME, for any function of the opfunu package, such as opfunu:F12014"
    return {
        "methods": _with_options(METHODS),
        "optimizers": _with_options(OPTIMIZERS),
        "constraints": _options(ConstraintOptions),
        "problems": [*suites, opfunu],
        "runners": _RUNNERS.items(),
    }


def _with_options(registry: Mapping[str, Any]) -> Rows:
    for name, owner in registry.items():
        yield name, (inspect.getdoc(owner) or "").partition("\n")[0]
        yield from _options(owner)


def _options(owner: Any) -> Rows:
    for name, default, about in describe_options(owner):
        value = str(default).lower() if isinstance(default, bool) else default
        yield f"  {name}" + ("" if default is None else f"={value}"), about
