"""Our final values beside a paper's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean

from mrqpso.studies.outcomes import Outcomes
from mrqpso.studies.statistics import Statistics, summarize
from mrqpso.studies.tables import TextTable, number
from scripts.reproduction.published import Printed, printed_by_pair, remarks
from scripts.reproduction.verdicts import MEAN_RULE, Verdict, judge_mean

Pair = tuple[str, str]  # a problem and an algorithm


@dataclass(frozen=True)
class Source:
    """Where a paper prints its final values."""

    paper: str
    tables: tuple[str, ...]
    runs: int
    prints_errors: bool = False  # or else the objective's values

    def printed(self) -> dict[Pair, Printed]:
        return printed_by_pair(self.paper, *self.tables)

    def judge(self, outcomes: Outcomes, pair: Pair, printed: Printed) -> tuple[Statistics | None, Verdict]:
        values = [run.score if self.prints_errors else run.fun for run in outcomes.groups.get(pair, ())]
        ours = summarize(values) if values else None
        minimum = 0.0 if self.prints_errors else outcomes.optima[pair[0]]
        assert minimum is not None
        return ours, judge_mean(ours, printed, self.runs, minimum)

    def table(self, outcomes: Outcomes, algorithms: Sequence[str] = ()) -> TextTable:
        printed, rows = self.printed(), []
        for pair in ((p, a) for p in outcomes.problems for a in algorithms or outcomes.algorithms):
            paper = printed[pair]
            ours, verdict = self.judge(outcomes, pair, paper)
            figures = [
                beside(getattr(ours, name, None), paper.text(name))
                for name in ("best", "worst", "mean", "std")
            ]
            paper_time = paper.text("time") or (
                paper.text("time_ms") and number(paper.value("time_ms") / 1000)
            )
            time = beside(cpu_seconds(outcomes, pair), paper_time, digits=3)
            rows.append([*pair, str(ours.runs if ours else 0), *figures, time, verdict])
        header = ["Problem", "Algorithm", "Runs", "Best", "Worst", "Mean", "Std", "CPU (s)", "Verdict"]
        note = (
            f"Final {'errors' if self.prints_errors else 'values'}. In brackets are the paper's, of "
            f"{self.runs} runs. Serial runs that advanced together share their time. {MEAN_RULE}"
        )
        return TextTable("", header, rows, note + remarks(printed.values()), labels=2)

    def overview(self, outcomes: Outcomes) -> TextTable:
        printed = self.printed()
        algorithms = [a for a in outcomes.algorithms if (outcomes.problems[0], a) in printed]

        def cell(pair: Pair) -> str:
            ours, verdict = self.judge(outcomes, pair, printed[pair])
            return f"{beside(ours and ours.mean, number(printed[pair].value('mean')))} {verdict}"

        return _grid(outcomes, algorithms, cell)


def means_overview(outcomes: Outcomes) -> TextTable:
    """Mean errors, for a study that has no published figures."""

    def cell(pair: Pair) -> str:
        return number(outcomes.summaries[pair].mean) if pair in outcomes.groups else "not run"

    return _grid(outcomes, outcomes.algorithms, cell)


def beside(ours: float | None, paper: str, digits: int = 4) -> str:
    return number(ours, digits) + (f" ({paper})" if paper else "")


def cpu_seconds(outcomes: Outcomes, pair: Pair) -> float | None:
    return fmean(run.cpu_seconds for run in outcomes.groups[pair]) if pair in outcomes.groups else None


def run_counts(outcomes: Outcomes, algorithms: Sequence[str]) -> str:
    """Such as "5", or "3–5" where they differ. Pairs without runs are left out."""
    counts = {len(runs) for (_, algorithm), runs in outcomes.groups.items() if algorithm in algorithms} or {0}
    return "–".join(map(str, sorted({min(counts), max(counts)})))


def _grid(outcomes: Outcomes, algorithms: Sequence[str], cell: Callable[[Pair], str]) -> TextTable:
    rows = [[p, *(cell((p, a)) for a in algorithms)] for p in outcomes.problems]
    counts = ["Runs", *(run_counts(outcomes, [algorithm]) for algorithm in algorithms)]
    return TextTable("", ["Problem", *algorithms], [*rows, counts])
