"""DDE-MR's Tables 5 and 6 and their figures: wall-clock times, with workers in the place of nodes."""

import csv
import math
import os
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean, median
from typing import NamedTuple

from matplotlib.figure import Figure

import mrqpso
from mrqpso.errors import InputError
from mrqpso.mapreduce.files import write_atomically
from mrqpso.studies.plots import rendered
from mrqpso.studies.tables import TextTable, csv_text, number
from scripts.reproduction.experiments import load_experiment
from scripts.reproduction.published import printed_rows
from scripts.reproduction.value_tables import beside
from scripts.reproduction.verdicts import SPEED_UP_RULE, judge_speed_up

_PAPER_DIM, _EVALS_PER_DIM = 1000, 5000
_RUNS = 3  # timed runs cannot overlap, so fewer than the paper's 20; a median discards one slow run


class Case(NamedTuple):
    problem: str
    dim: int  # the paper's, even where --quick scales it down
    workers: int
    evals: int = _EVALS_PER_DIM * _PAPER_DIM  # likewise


class Times:
    """The seconds of each timed run. A case's rows in the file are its seeds, in order."""

    def __init__(self, out: Path, *, quick: bool, runs: int | None = None) -> None:
        self.path, self._quick = out / ("dde-mr-times" + "-quick" * quick) / "times.csv", quick
        self._runs = runs or (1 if quick else _RUNS)
        self._measured: dict[Case, list[float]] = {}
        lines = self.path.read_text(encoding="utf-8").splitlines() if self.path.exists() else []
        try:
            # A file without the column of evaluations holds runs of the default number.
            for problem, *counts, seconds in csv.reader(lines[1:]):
                self._measured.setdefault(Case(problem, *map(int, counts)), []).append(float(seconds))
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.path} is damaged ({error}); delete it to measure again") from None

    @property
    def seconds(self) -> dict[Case, float]:
        return {case: median(self.runs(case)) for case in self._measured}

    def runs(self, case: Case) -> list[float]:
        return self._measured.get(case, [])[: self._runs]

    def missing(self, cases: list[Case]) -> list[Case]:
        """One entry for each run, seed by seed, so that a busy spell does not slow all runs of one case."""
        return [case for seed in range(self._runs) for case in cases if len(self.runs(case)) <= seed]

    def measure(self, case: Case) -> None:
        experiment = load_experiment("dde-mr", quick=self._quick)
        result = mrqpso.minimize(
            mrqpso.get_problem(case.problem, case.dim * experiment["dim"] // _PAPER_DIM),
            method="dde-mr",
            options=experiment["algorithms"][0]["options"],
            max_evals=case.evals * experiment["max_evals"] // (_EVALS_PER_DIM * _PAPER_DIM),
            seed=len(self._measured.get(case, [])),
            runner="local",
            workers=case.workers,
        )
        self._measured.setdefault(case, []).append(round(result.seconds, 2))
        rows = [[*case, seconds] for case, runs in self._measured.items() for seconds in runs]
        write_atomically(self.path, [csv_text([*Case._fields, "seconds"], rows).encode()])


def paper_seconds(table: str) -> dict[Case, float]:
    """Return the paper's times. Its budget is 5,000·D evaluations at every size."""
    seconds = {}
    for row in printed_rows("dde-mr", table):
        dim = int(row.value("dim"))
        case = Case(row.text("problem"), dim, int(row.value("nodes")), _EVALS_PER_DIM * dim)
        seconds[case] = row.value("time_ms") / 1000
    return seconds


def feasible_cases(tables: Iterable[str], *, quick: bool) -> list[Case]:
    """The paper's cases that this machine has the cores for."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cases = dict.fromkeys(case for table in tables for case in paper_seconds(table) if case.workers <= cores)
    return [case for case in cases if not quick or (case.problem == "yao:f1" and case.workers <= 2)]


def times_table(times: Times, table: str) -> TextTable:
    """A case that was timed only on another budget than the paper's is shown, but not judged."""
    paper, medians, rows = paper_seconds(table), times.seconds, []
    for asked in paper:
        if (case := _nearest(asked, medians)) is None:
            continue
        ours, theirs = _ratio(medians, case), _ratio(paper, asked)
        runs, seconds = str(len(times.runs(case))), beside(medians[case], number(paper[asked]), 3)
        verdict = judge_speed_up(ours, theirs) if case.workers > 1 else "baseline"
        shown = verdict if case == asked else f"{case.evals / asked.evals:.0%} of the budget"
        rows.append([*map(str, case[:3]), runs, seconds, beside(ours, number(theirs, 3), 3), shown])
    note = (
        f"Median wall-clock seconds on the local runner, for {len(rows)} of the paper's {len(paper)} "
        "cases. In brackets are the paper's, with a node for each worker. The budget is 5,000·D evaluations. "
        f"The ratio is one worker's time in {_PAPER_DIM} dimensions over this time. {SPEED_UP_RULE}"
    )
    return TextTable("", ["Problem", "D", "Workers", "Runs", "Seconds", "Ratio", "Verdict"], rows, note)


def speed_up_png(times: Times, title: str) -> bytes:
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes, paper = figure.add_subplot(), paper_seconds("5")
    for seconds, label, colour in (
        (paper, "paper, by nodes", "0.6"),
        (times.seconds, "ours, by workers", "C0"),
    ):
        cases = [case for case in paper if case in seconds]
        for index, problem in enumerate(dict.fromkeys(case.problem for case in cases)):
            points = [(case.workers, _ratio(seconds, case)) for case in cases if case.problem == problem]
            axes.plot(*zip(*points, strict=True), ".-", color=colour, label=None if index else label)
    axes.axline((1, 1), slope=1, color="black", linestyle=":", linewidth=1, label="ideal")
    axes.set(title=f"{title}\nA line for each function", xlabel="workers or nodes", ylabel="speed-up")
    axes.legend(frameon=False, loc="upper left")
    return rendered(figure)


def mean_times_png(times: Times, title: str) -> bytes:
    """The paper's Figure 9: the mean over the functions of Table 6, at each size."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    paper, ours = paper_seconds("6"), times.seconds
    timed = {case: ours[case] for asked in paper if (case := _nearest(asked, ours))}
    panels = (paper, "paper", "nodes", "0.6"), (timed, "ours", "workers", "C0")
    for axes, (seconds, name, unit, colour) in zip(figure.subplots(1, 2), panels, strict=True):
        for size in sorted({case[1:] for case in seconds}):
            dim, workers, evals = size
            label = f"D = {dim}\n{unit}: {workers}\nbudget: {evals / (_EVALS_PER_DIM * dim):.0%}"
            mean = fmean(value for case, value in seconds.items() if case[1:] == size)
            axes.bar_label(axes.bar(label, mean, color=colour), fmt="%.3g")
        axes.set(title=name, ylabel="seconds", xlim=(-0.6, 2.6))
        axes.margins(y=0.1)
    figure.suptitle(title)
    return rendered(figure)


def _nearest(asked: Case, timed: dict[Case, float]) -> Case | None:
    """The case itself, or else the same on another budget."""
    return asked if asked in timed else next((case for case in timed if case[:3] == asked[:3]), None)


def _ratio(seconds: dict[Case, float], case: Case) -> float:
    return seconds.get(Case(case.problem, _PAPER_DIM, 1), math.nan) / seconds[case]
