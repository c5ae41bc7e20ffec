"""A directory of finished runs, and the tables and figures that follow from it."""

import re
from dataclasses import replace
from pathlib import Path

from mrqpso.mapreduce.files import write_atomically
from mrqpso.studies.outcomes import Outcomes
from mrqpso.studies.plots import convergence, rendered
from mrqpso.studies.store import Store
from mrqpso.studies.study import Study
from mrqpso.studies.study_tables import runs_csv
from mrqpso.studies.tables import TextTable, latex_page
from scripts.reproduction import timing
from scripts.reproduction.experiments import ROOT, load_study
from scripts.reproduction.papers import PAPERS, PLOTTED, StudyTable, overview
from scripts.reproduction.value_tables import run_counts

DOCS = sorted((ROOT / "docs").glob("reproduction*.md"))
SCALED_DOWN = "Scaled down by --quick: these figures and verdicts say nothing about the paper."
TableName = tuple[str, str]  # its keys in `PAPERS`

_GENERATED = re.compile(r"(<!-- (table|means) ([\w -]+) -->\n).*?(<!-- end -->)", re.DOTALL)


class Results:
    def __init__(self, out: Path, *, quick: bool = False, runs: int | None = None) -> None:
        self.out, self.quick, self._runs = out, quick, runs
        self._studies: dict[str, Study] = {}

    def study(self, experiment: str) -> Study:
        if experiment not in self._studies:
            self._studies[experiment] = load_study(experiment, quick=self.quick, runs=self._runs)
        return self._studies[experiment]

    def outcomes(self, experiment: str) -> Outcomes:
        return Outcomes(self.study(experiment), Store(self.out / experiment).runs(self.study(experiment)))

    def times(self) -> timing.Times:
        return timing.Times(self.out, quick=self.quick, runs=self._runs)

    def table(self, paper: str, name: str) -> TextTable:
        entry = PAPERS[paper][name]
        if isinstance(entry, StudyTable):
            table = entry.make(outcomes := self.outcomes(entry.experiment))
            if "Runs" not in table.header:
                table = replace(
                    table, note=f"{table.note} Runs: {run_counts(outcomes, outcomes.algorithms)}."
                )
        else:
            table = timing.times_table(self.times(), name)
        title = self._titled(f"{paper}{f', Table {name}' * name.isdigit()}: {entry.title}")
        return replace(table, title=title, note=f"{SCALED_DOWN} " * self.quick + table.note)

    def texts(self, names: list[TableName]) -> dict[Path, str]:
        """The tables' files, and the runs behind them as CSV."""
        texts = {
            self.out / name / "runs.csv": runs_csv(self.outcomes(name)) for name in self._measured(names)
        }
        for paper, name in names:
            table, stem = self.table(paper, name), self.out / "tables" / f"{paper}-{name}"
            texts |= {
                stem.with_suffix(".md"): table.markdown(),
                stem.with_suffix(".tex"): latex_page([table]),
            }
        return texts

    def figures(self, names: list[TableName]) -> dict[Path, bytes]:
        figures = {}
        for experiment in (name for name in self._measured(names) if not name.startswith("centre-bias")):
            outcomes = self.outcomes(experiment)
            measured = list(dict.fromkeys(run.problem for run in outcomes.runs))
            problems = [problem for problem in PLOTTED.get(experiment, ()) if problem in measured] or measured
            plot = rendered(convergence(outcomes, problems, self._titled(outcomes.study.title)))
            figures[self.out / experiment / "convergence.png"] = plot
        if ("dde-mr", "5") in names and (times := self.times()).seconds:
            plot = timing.speed_up_png(times, self._titled("DDE-MR's speed-up"))
            figures[times.path.with_name("speed-up.png")] = plot
        if ("dde-mr", "6") in names and (times := self.times()).seconds:
            plot = timing.mean_times_png(times, self._titled("DDE-MR's mean time as the problem grows"))
            figures[times.path.with_name("mean-times.png")] = plot
        return figures

    def write(self, names: list[TableName]) -> None:
        contents = {path: text.encode() for path, text in self.texts(names).items()} | self.figures(names)
        for path, content in contents.items():
            write_atomically(path, [content], durable=False)

    def filled_in(self, page: str) -> str:
        """With each `<!-- table PAPER NAME -->` and `<!-- means EXPERIMENT -->` block made afresh."""

        def block(found: re.Match[str]) -> str:
            start, kind, name, end = found.groups()
            table = self.table(*name.split()) if kind == "table" else overview(name, self.outcomes(name))
            return f"{start}{table.markdown_body()}{end}"

        return _GENERATED.sub(block, page)

    def _measured(self, names: list[TableName]) -> list[str]:
        entries = [PAPERS[paper][name] for paper, name in names]
        experiments = dict.fromkeys(entry.experiment for entry in entries if isinstance(entry, StudyTable))
        return [experiment for experiment in experiments if self.outcomes(experiment).runs]

    def _titled(self, title: str) -> str:
        return title + " (scaled down)" * self.quick
