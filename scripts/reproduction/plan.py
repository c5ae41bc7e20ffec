"""The runs that some tables still lack: how long they will take, and making them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import fmean

from mrqpso.cli.compare import counting_runs
from mrqpso.cli.terminal import log
from mrqpso.errors import unknown
from mrqpso.mapreduce.runner import Launch
from mrqpso.runs.lock import locked
from mrqpso.studies.schedule import complete, opened
from mrqpso.studies.store import Store
from mrqpso.studies.study import Study, StudySetting
from scripts.reproduction.experiments import COMMITTED, SHIFTED
from scripts.reproduction.papers import PAPERS, StudyTable
from scripts.reproduction.results import Results, TableName
from scripts.reproduction.timing import Case, feasible_cases


@dataclass(frozen=True)
class Plan:
    results: Results
    studies: dict[str, Study]  # by experiment
    cases: list[Case]

    @classmethod
    def of(cls, results: Results, names: list[TableName], problems: list[str]) -> "Plan":
        """With `problems`, only those are run."""
        needed: dict[str, dict[tuple[str, str], StudySetting]] = defaultdict(dict)
        timed = []
        for paper, name in names:
            if isinstance(entry := PAPERS[paper][name], StudyTable):
                for setting in results.study(entry.experiment).settings:
                    if not entry.algorithms or setting.algorithm in entry.algorithms:
                        needed[entry.experiment][setting.problem, setting.algorithm] = setting
            else:
                timed.append(name)
        cases = feasible_cases(timed, quick=results.quick)
        known = [problem for pairs in needed.values() for problem, _ in pairs] + [c.problem for c in cases]
        if strangers := [problem for problem in problems if problem not in known]:
            raise unknown("problem", strangers[0], dict.fromkeys(known))

        def wanted(problem: str) -> bool:
            return not problems or problem in problems or problem.removesuffix(SHIFTED) in problems

        studies = {
            experiment: replace(results.study(experiment), settings=settings)
            for experiment, pairs in needed.items()
            if (settings := [setting for setting in pairs.values() if wanted(setting.problem)])
        }
        return cls(results, studies, [case for case in cases if wanted(case.problem)])

    def cpu_seconds(self) -> float:
        """What the missing runs took where the committed ones were made, or else what their like took."""
        committed = Results(COMMITTED)
        seconds: dict[tuple[str, ...], list[float]] = defaultdict(list)
        for experiment in {*self.studies, "dde-mr"} | {
            name.removesuffix("-shifted") for name in self.studies
        }:
            for run in committed.outcomes(experiment).runs:
                for likeness in _likenesses(experiment, run.algorithm, run.problem):
                    seconds[likeness].append(run.cpu_seconds)

        def cost(experiment: str, algorithm: str, problem: str) -> float:
            likenesses = _likenesses(experiment, algorithm, problem)
            return next((fmean(seconds[likeness]) for likeness in likenesses if likeness in seconds), 0.0)

        total = sum(
            cost("dde-mr", "DDE-MR", case.problem) * (case.dim / 1000) ** 2  # more evaluations, each dearer
            for case in self._missing_cases()
        )
        for experiment, study in self.studies.items():
            store = Store(self.results.out / experiment)
            for setting in study.settings:
                missing = sum(not store.has(setting, seed) for seed in study.seeds)
                total += missing * cost(experiment, setting.algorithm, setting.problem)
        return total

    def carry_out(self, launch: Launch) -> None:
        for experiment, study in self.studies.items():
            log.info("%s", study.title)
            with opened(self.results.out / experiment) as store:
                complete(study, store, launch, counting_runs())
        for case in self._missing_cases():
            log.info("Timing DDE-MR on %s, D = %d, workers = %d, evaluations = %d", *case)
            with locked(self.results.times().path.parent):
                self.results.times().measure(case)

    def _missing_cases(self) -> list[Case]:
        return self.results.times().missing(self.cases)


def _likenesses(experiment: str, algorithm: str, problem: str) -> Iterator[tuple[str, ...]]:
    """The closest first."""
    names = experiment.removesuffix("-shifted"), algorithm, problem
    return (names[:length] for length in (3, 2, 1))
