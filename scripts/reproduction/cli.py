"""Run a paper's experiments, and print its tables with our figures beside the paper's."""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path

from mrqpso.cli.app import refuse
from mrqpso.cli.compare import resumable
from mrqpso.cli.terminal import log, logging_to_stderr, short_path, tell
from mrqpso.errors import InputError, MrqpsoError, unknown
from mrqpso.mapreduce.files import write_atomically
from mrqpso.mapreduce.runner import make_launch
from mrqpso.options import whole_number
from scripts.reproduction.experiments import COMMITTED
from scripts.reproduction.papers import PAPERS
from scripts.reproduction.plan import Plan
from scripts.reproduction.results import DOCS, SCALED_DOWN, Results, TableName


def main(arguments: Sequence[str] | None = None) -> int:
    request = _parser().parse_args(arguments)
    try:
        with logging_to_stderr(), resumable():
            _reproduce(request)
    except InputError as error:
        return refuse(str(error))
    except MrqpsoError as error:
        tell(f"mrqpso: error: {error}")
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="scripts/reproduce.py", description=__doc__)
    add = parser.add_argument
    tables = "; ".join(f"{paper}: {', '.join(names)}" for paper, names in PAPERS.items())
    add("paper", metavar="PAPER", help=f"{', '.join(PAPERS)} or all")
    add("--table", metavar="NAME", help=f"only this table, and the runs that it needs. {tables}")
    add("--quick", action="store_true", help="a scaled-down run of some seconds, to try the machinery")
    add("--runs", metavar="N", type=int, help="runs of each setting, in the place of the paper's count")
    add("--problem", metavar="NAME", action="append", default=[], help="run only this problem; repeatable")
    add("-r", "--runner", metavar="RUNNER", help="inline, local, hadoop, spark or direct")
    add("--workers", metavar="N", type=int, default=1, help="processes on this machine; implies -r local")
    add("--runner-args", metavar="SWITCHES", type=shlex.split, default=[], help="mrjob's own, for a cluster")
    add("--out", metavar="DIR", type=Path, help="by default runs/papers, or runs/papers-quick")
    add("--no-run", action="store_true", help="only make the tables of the runs that DIR already holds")
    return parser


def _reproduce(request: argparse.Namespace) -> None:
    names = _table_names(request.paper.lower(), request.table)
    runs = None if request.runs is None else whole_number("--runs", request.runs, 1)
    runner = request.runner or ("local" if request.workers > 1 else "inline")
    launch = make_launch(runner, request.workers, runner_args=request.runner_args)
    out = (request.out or Path("runs", "papers-quick" if request.quick else "papers")).expanduser().resolve()
    if request.quick and out.is_relative_to(COMMITTED):
        raise InputError(f"{short_path(COMMITTED)} is for full runs; give --quick another --out")
    if request.no_run and not out.is_dir():
        raise InputError(
            f"{short_path(out)} holds no runs; the committed ones are in {short_path(COMMITTED)}"
        )

    results = Results(out, quick=request.quick, runs=runs)
    plan = Plan.of(results, names, request.problem)
    if request.quick:
        log.info(SCALED_DOWN)
    if not request.no_run:
        if not request.quick:
            log.info("Time estimate: about %s on one core; Ctrl-C keeps the finished runs", _spoken(plan))
        plan.carry_out(launch)
    results.write(names)
    if out == COMMITTED:
        committed = Results(out)
        for page in DOCS:
            write_atomically(page, [committed.filled_in(page.read_text(encoding="utf-8")).encode()])
    print("\n".join(results.table(*name).markdown() for name in names), end="")
    log.info("Runs, tables and figures are in %s", short_path(out))


def _table_names(paper: str, table: str | None) -> list[TableName]:
    if paper not in (*PAPERS, "all"):
        raise unknown("paper", paper, [*PAPERS, "all"])
    if table is None:
        return [(key, name) for key, tables in PAPERS.items() if paper in (key, "all") for name in tables]
    if paper == "all":
        raise InputError("--table needs one paper, not all")
    if table not in PAPERS[paper]:
        raise InputError(f"{paper} has no table {table!r}; choose from {', '.join(PAPERS[paper])}")
    return [(paper, table)]


def _spoken(plan: Plan) -> str:
    minutes = plan.cpu_seconds() / 60
    if minutes < 1:
        return f"{minutes * 60:.0f} s"
    return f"{minutes:.1f} minutes" if minutes < 100 else f"{minutes / 60:.1f} hours"
