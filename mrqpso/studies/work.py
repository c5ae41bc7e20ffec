"""A study as MapReduce work: a record names a setting and some seeds, and its mapper makes those runs."""

import time
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import AlgorithmError, MrqpsoError
from mrqpso.evaluation import traces
from mrqpso.evaluation.evaluator import Evaluator
from mrqpso.evaluation.rules import Resources
from mrqpso.evaluation.tally import empty_tally, total
from mrqpso.mapreduce.direct import InMemory
from mrqpso.mapreduce.runner import Launch
from mrqpso.methods import method_of
from mrqpso.methods.cells import Serial
from mrqpso.methods.optimization import Optimization
from mrqpso.methods.partition import Partition
from mrqpso.methods.work import SUMMARY, Payload, Record, Work
from mrqpso.optimizers.search import Ledger, Search, generator
from mrqpso.runs.driver import Driver, Hooks
from mrqpso.runs.history import RunHistory
from mrqpso.runs.progress import Progress
from mrqpso.studies.run_lengths import kept_steps
from mrqpso.studies.study import CURVE_SHARES, StudySetting

_LOOKS = 1000  # at a batch's best values, evenly over its run


@dataclass(frozen=True)
class StudyWork(Work):
    settings: dict[str, StudySetting]  # by key

    @property
    def callables(self) -> list[Any]:
        settings = self.settings.values()
        ours = [function for s in settings for function in Optimization(s.spec, s.objective).callables]
        return [*ours, *(setting.rival.function for setting in settings if setting.rival)]

    def map(self, round_number: int, key: str, payload: Payload, resources: Resources) -> list[Record]:
        setting, seeds = self.settings[payload["setting"]], payload["seeds"]
        began, cpu_began = time.monotonic(), time.process_time()
        try:
            if len(seeds) == 1:
                histories = [_run_alone(setting, seeds[0], resources)]
            else:
                histories = _run_together(setting, seeds, resources)
        except AlgorithmError as error:
            return [(SUMMARY, {"source": key, "setting": setting.key, "seeds": seeds, "failure": str(error)})]
        except MrqpsoError as error:
            error.args = (f"{setting.algorithm} on {setting.problem}, seed {seeds[0]}: {error}",)
            raise
        finished = {
            "source": key,
            "setting": setting.key,
            "problem": setting.problem,
            "algorithm": setting.algorithm,
            "seeds": seeds,
            "fun": [float(history[-1, 1]) for history in histories],
            "nfev": [int(history[-1, 0]) for history in histories],
            "seconds": _rounded(time.monotonic() - began, 4),
            "cpu_seconds": _rounded(time.process_time() - cpu_began, 4),
            "curves": [_curve(history, setting.optimum) for history in histories],
            "steps": [kept_steps(traces.improvements(history), setting.optimum) for history in histories],
        }
        return [(SUMMARY, finished)]

    def reduce(self, round_number: int, key: str, payloads: Sequence[Any]) -> Iterable[Record]:
        return [(key, payload) for payload in payloads]


@dataclass(frozen=True)
class _TracedOptimization(Optimization):
    """It keeps its evaluators, since the trace in a result is too thin to give run lengths."""

    evaluators: dict[str, list[Evaluator]] = field(default_factory=dict)  # by round

    def evaluator(self, resources: Resources, record: str = "0-0") -> Evaluator:
        evaluator = super().evaluator(resources, record)
        self.evaluators.setdefault(record.partition("-")[0], []).append(evaluator)
        return evaluator

    def history(self) -> Floats:
        """Rows of evaluations and the best value by then, from the first evaluation to the last."""
        parts, before = [], 0
        for evaluators in self.evaluators.values():
            tallies = [evaluator.tally() for evaluator in evaluators]
            if not before and (first := total(tallies)["first"]):
                parts.append(np.array([[1, first["score"]]]))
            lengths = [tally["nfev"] for tally in tallies]
            parts.append(traces.side_by_side([e.trace for e in evaluators], lengths) + np.array([before, 0]))
            before += sum(lengths)
        trace = traces.improvements(np.concatenate(parts))
        return np.vstack([trace, [before, trace[:, 1].min(initial=np.inf)]])


def _run_alone(setting: StudySetting, seed: int, resources: Resources) -> Floats:
    """Return the history of the run that a rival, or else `minimize`, makes with this seed."""

    def tell(progress: Progress) -> None:
        assert resources.on_tally
        resources.on_tally({**empty_tally(), "nfev": progress.nfev, "nfailed": progress.nfailed})

    work = _TracedOptimization(replace(setting.spec, seed=seed), setting.objective)
    with closing(InMemory(work, Launch(workers=resources.workers), None)) as runner:
        if setting.rival:
            setting.rival.run(work.spec, work.evaluator(Resources(on_tally=resources.on_tally)))
        else:
            Driver(RunHistory(work.spec), runner, Hooks(progress=[tell] if resources.on_tally else [])).run()
    return work.history()


def _run_together(setting: StudySetting, seeds: list[int], resources: Resources) -> list[Floats]:
    """Serial runs, as the independent populations of one search."""
    spec, method, optimizer = setting.spec, method_of(setting.spec), setting.spec.optimizer
    assert isinstance(method, Serial)
    lower, upper, start = method.regions(Partition(spec.space.box, 1), np.arange(len(seeds)))
    ledger = Ledger.open(lower, upper, spec.max_evals, start=start, max_iterations=method.iterations)
    rng, looks = generator(len(seeds), *seeds), list[Floats]()

    def look() -> bool:
        if search.progress * _LOOKS >= len(looks):
            looks.append(np.column_stack([ledger.spent, ledger.best_f]))
        return False

    with closing(Optimization(spec, setting.objective)) as work:
        evaluator = work.evaluator(Resources(resources.workers, on_tally=resources.on_tally))
        search = Search(ledger, partial(evaluator.scores, noise=rng), rng, spec.space.box)
        with np.errstate(all="ignore"):
            optimizer.run(optimizer.start(search), search, look)
    return list(np.stack([*looks, np.column_stack([ledger.spent, ledger.best_f])], axis=1))


def _curve(history: Floats, optimum: float | None) -> list[float]:
    seen = np.searchsorted(history[:, 0], np.multiply(CURVE_SHARES, history[-1, 0]), side="right")
    scores = np.concatenate([[np.inf], history[:, 1]])[seen] - (optimum or 0)
    return [_rounded(score, 10 if optimum is None else 3) for score in scores]


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
