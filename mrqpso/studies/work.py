"""A study as MapReduce work: a record names a setting and some seeds, and its mapper makes those runs."""

import time
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import MrqpsoError
from mrqpso.evaluation.rules import Resources
from mrqpso.evaluation.tally import empty_tally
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
from mrqpso.studies.study import CURVE_SHARES, StudySetting

_LOOKS = 1000  # at a batch's best values, evenly over its run


@dataclass(frozen=True)
class StudyWork(Work):
    settings: dict[str, StudySetting]  # by key

    @property
    def callables(self) -> list[Any]:
        return [function for setting in self.settings.values() for function in setting.objective.callables]

    def map(self, round_number: int, key: str, payload: Payload, resources: Resources) -> list[Record]:
        setting, seeds = self.settings[payload["setting"]], payload["seeds"]
        began, cpu_began = time.monotonic(), time.process_time()
        try:
            if len(seeds) == 1:
                histories = [_run_alone(setting, seeds[0], resources)]
            else:
                histories = _run_together(setting, seeds, resources)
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
        }
        return [(SUMMARY, finished)]

    def reduce(self, round_number: int, key: str, payloads: Sequence[Any]) -> Iterable[Record]:
        return [(key, payload) for payload in payloads]


def _run_alone(setting: StudySetting, seed: int, resources: Resources) -> Floats:
    """The run that `minimize` makes with this seed, as rows of evaluations and the best value by then."""

    def tell(progress: Progress) -> None:
        assert resources.on_tally
        resources.on_tally({**empty_tally(), "nfev": progress.nfev, "nfailed": progress.nfailed})

    spec = replace(setting.spec, seed=seed)
    runner = InMemory(Optimization(spec, setting.objective), Launch(workers=resources.workers), None)
    hooks = Hooks(progress=[tell] if resources.on_tally else [])
    with closing(runner):
        result = Driver(RunHistory(spec), runner, hooks).run()
    return np.array(result.history, float) if result.history else np.array([[result.nfev, np.inf]])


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
