"""Each search as two functions: one gives new points with tickets, and one takes a ticket's outcome."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.rules import Resources
from mrqpso.methods.optimization import Optimization
from mrqpso.methods.request import Request, make_spec
from mrqpso.problems.space import make_space
from mrqpso.runs.history import RunHistory
from scripts.benchmarks.asynchronous.cases import Case

Asked = tuple[Any, Floats]


class Search(ABC):
    def __init__(self, case: Case, slots: int, budget: int, seed: int) -> None:
        self.case, self.slots, self.budget, self.seed = case, slots, budget, seed
        self.start()

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def ask(self, count: int) -> list[Asked]: ...

    @abstractmethod
    def tell(self, ended: list[Asked]) -> None:
        """Evaluate these points, and learn from them."""

    def recommended(self) -> Floats:
        raise NotImplementedError


class Auto(Search):
    """The campaign that `minimize` and `AskTell` drive."""

    asynchronous = True

    def start(self) -> None:
        case, sizes = self.case, dict[str, Any](slots=self.slots, max_evals=self.budget, seed=self.seed)
        request = Request(
            case.fun, make_space(case.bounds), noisy=case.noisy, asynchronous=self.asynchronous, **sizes
        )
        objective = request.objective(Path())
        self.spec = make_spec(request, objective.source)
        self.campaign, self._work = RunHistory(self.spec).campaign, Optimization(self.spec, objective)

    def ask(self, count: int) -> list[Asked]:
        log = self.campaign.log
        ids = self.campaign.ask(len(log.rounds), count) if self.campaign.left else []
        return [(id_, log.x[id_]) for id_ in ids]

    def tell(self, ended: list[Asked]) -> None:
        ids, evaluator = sorted(id_ for id_, _ in ended), self._work.evaluator(Resources())
        x = self.campaign.log.points(ids)
        rows = evaluator.evaluate(self.spec.space.encode(x), np.random.default_rng(0), x).evaluations
        self.campaign.tell(ids, rows)

    def recommended(self) -> Floats:
        seen = self.campaign.seen
        u = self.campaign.proposer.recommend(self.campaign.state, seen)
        return self.spec.space.from_unit((seen.u[seen.best] if u is None else u)[None])[0]


class AutoInRounds(Auto):
    asynchronous = False


class Tpe(Search):
    """Optuna's advice for parallel runs: trials that are running count as poor ones."""

    def start(self) -> None:
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        sampler = optuna.samplers.TPESampler(seed=self.seed, multivariate=True, constant_liar=True)
        self._study = optuna.create_study(sampler=sampler)
        sides = enumerate(self.case.bounds)
        self._space: Any = {f"x{i}": optuna.distributions.FloatDistribution(*pair) for i, pair in sides}

    def ask(self, count: int) -> list[Asked]:
        trials = [self._study.ask(self._space) for _ in range(count)]
        return [(trial, np.array([trial.params[name] for name in self._space])) for trial in trials]

    def tell(self, ended: list[Asked]) -> None:
        for trial, x in ended:
            self._study.tell(trial, self.case.fun(x))


class Dycors(Search):
    """pySOT's asynchronous strategy with a cubic RBF. This class stands in for its controller."""

    def start(self) -> None:
        from pySOT.experimental_design import SymmetricLatinHypercube
        from pySOT.optimization_problems import OptimizationProblem
        from pySOT.strategy import DYCORSStrategy
        from pySOT.surrogate import RBFInterpolant

        lower, upper = np.transpose(self.case.bounds)
        dim = len(lower)
        fields = {
            "dim": dim,
            "lb": lower,
            "ub": upper,
            "int_var": np.array([], int),
            "cont_var": np.arange(dim),
        }
        problem = type("Problem", (OptimizationProblem,), {"eval": None})()
        vars(problem).update(fields)
        np.random.seed(self.seed)  # noqa: NPY002 (pySOT draws from the global generator)
        design = SymmetricLatinHypercube(dim, self.slots + 2 * (dim + 1))  # enough for a model at any time
        self._strategy = DYCORSStrategy(self.budget, problem, design, RBFInterpolant(dim, lower, upper))

    def ask(self, count: int) -> list[Asked]:
        from poap.strategy import EvalRecord

        asked = []
        for _ in range(count):
            if (proposal := self._strategy.propose_action()) is None or proposal.action != "eval":
                break
            proposal.record = EvalRecord(proposal.args, status="pending")
            proposal.accept()
            asked.append((proposal.record, proposal.args[0]))
        return asked

    def tell(self, ended: list[Asked]) -> None:
        for record, x in ended:
            record.complete(self.case.fun(x))


SEARCHES: dict[str, type[Search]] = {
    "asynchronous": Auto,
    "rounds": AutoInRounds,
    "tpe": Tpe,
    "dycors": Dycors,
}
