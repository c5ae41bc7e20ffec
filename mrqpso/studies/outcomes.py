"""A study's finished runs by problem and algorithm, and what the tests make of them."""

from functools import cached_property
from typing import Literal, NamedTuple

from mrqpso.studies.statistics import (
    Friedman,
    Nemenyi,
    Statistics,
    friedman,
    holm,
    nemenyi,
    rank_sum,
    summarize,
)
from mrqpso.studies.study import Run, Study

Outcome = Literal["win", "tie", "loss"]


class Contest(NamedTuple):
    """The reference algorithm against one rival on one problem; `outcome` is the reference's."""

    p: float
    p_holm: float
    outcome: Outcome


class Outcomes:
    """Any pair of a problem and an algorithm may still be without runs."""

    def __init__(self, study: Study, runs: list[Run]) -> None:
        self.study, self.runs = study, runs
        self.problems = list(dict.fromkeys(setting.problem for setting in study.settings))
        self.algorithms = list(dict.fromkeys(setting.algorithm for setting in study.settings))
        self.rivals = [algorithm for algorithm in self.algorithms if algorithm != study.reference]
        self.optima = {setting.problem: setting.optimum for setting in study.settings}
        self.groups: dict[tuple[str, str], list[Run]] = {}  # by problem and algorithm
        for run in runs:
            self.groups.setdefault((run.problem, run.algorithm), []).append(run)

    def scores(self, problem: str, algorithm: str) -> list[float]:
        return [run.score for run in self.groups.get((problem, algorithm), ())]

    @cached_property
    def summaries(self) -> dict[tuple[str, str], Statistics]:
        return {pair: summarize(self.scores(*pair)) for pair in self.groups}

    @cached_property
    def contests(self) -> dict[tuple[str, str], Contest]:
        """By problem and rival. Holm's correction is over the rivals on one problem."""
        contests = {}
        for problem in self.problems:
            own = self.scores(problem, self.study.reference)
            rivals = [rival for rival in self.rivals if own and (problem, rival) in self.groups]
            tests = [rank_sum(own, self.scores(problem, rival)) for rival in rivals]
            for rival, (p, is_lower), p_holm in zip(rivals, tests, holm([t.p for t in tests]), strict=True):
                outcome: Outcome = "win" if is_lower else "loss"
                contests[problem, rival] = Contest(p, p_holm, outcome if p_holm < self.study.alpha else "tie")
        return contests

    def record(self, rival: str) -> list[int]:
        """The reference's wins, ties and losses."""
        outcomes = [contest.outcome for (_, other), contest in self.contests.items() if other == rival]
        return [outcomes.count("win"), outcomes.count("tie"), outcomes.count("loss")]

    @cached_property
    def ranked_problems(self) -> list[str]:
        return [p for p in self.problems if all((p, a) in self.groups for a in self.algorithms)]

    @cached_property
    def friedman(self) -> Friedman | None:
        means = [[self.summaries[p, a].mean for a in self.algorithms] for p in self.ranked_problems]
        return friedman(means) if means else None

    @cached_property
    def nemenyi(self) -> Nemenyi | None:
        if not self.friedman or self.friedman.p is None:
            return None
        return nemenyi(self.friedman.mean_ranks, len(self.ranked_problems), self.study.alpha)

    @cached_property
    def with_optimum(self) -> dict[tuple[str, str], list[Run]]:
        """The groups whose runs have errors, and so run lengths."""
        return {pair: runs for pair, runs in self.groups.items() if self.optima[pair[0]] is not None}
