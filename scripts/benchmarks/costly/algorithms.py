"""One adapter per algorithm. Settings are each library's defaults, but for the size of a batch."""

from collections.abc import Callable
from typing import Any

import cma
import numpy as np
from scipy import optimize
from scipy.stats import qmc

import mrqpso
from scripts.benchmarks.costly.trials import Trial


def auto(trial: Trial, slots: int | None = None) -> None:
    mrqpso.minimize(
        lambda x: trial(x),
        trial.bounds,
        constraints=trial.limits or (),
        max_evals=trial.budget,
        slots=slots or trial.slots or None,
        seed=trial.seed,
        on_error="skip",
    )


def _cma_options(trial: Trial) -> dict[str, Any]:
    """The step is a fifth of the box, as in Hansen's runs on BBOB."""
    box = [trial.lower, trial.upper]
    return {"bounds": box, "CMA_stds": trial.upper - trial.lower, "seed": trial.seed + 1, "verbose": -9}


def cma_es(trial: Trial) -> None:
    """Starts at the middle of the box. Under constraints it is told ranks, with feasible points first."""
    options = _cma_options(trial) | {"popsize": trial.slots}
    strategy = cma.CMAEvolutionStrategy((trial.lower + trial.upper) / 2, 0.2, options)
    while trial.left:
        points = strategy.ask()
        order = np.lexsort(([trial(x) for x in points], [trial.violation(x) for x in points]))
        strategy.tell(points, order.argsort().astype(float).tolist())


def scipy_de(trial: Trial) -> None:
    """best/1/bin. It calls the objective only at feasible points, so the others are counted here."""
    start = qmc.scale(
        qmc.LatinHypercube(trial.dim, rng=trial.seed).random(trial.slots), trial.lower, trial.upper
    )
    calls = set()

    def violation(x: Any) -> float:
        if (amount := trial.violation(x)) > 0 and x.tobytes() not in calls:
            calls.add(x.tobytes())
            trial(x)
        return amount

    optimize.differential_evolution(
        trial,
        trial.bounds,
        constraints=optimize.NonlinearConstraint(violation, -np.inf, 0) if trial.limits else (),
        init=start,
        maxiter=trial.budget // trial.slots - 1,
        tol=0,
        polish=False,
        updating="deferred",
        rng=trial.seed,
    )


def cobyqa(trial: Trial) -> None:
    """Starts at the middle of the box with a radius of a fifth of it, and then at random points."""
    rng, start = np.random.default_rng(trial.seed), (trial.lower + trial.upper) / 2
    options = {"initial_tr_radius": float(np.min(trial.upper - trial.lower)) / 5, "final_tr_radius": 1e-8}
    while trial.left:
        optimize.minimize(
            trial, start, method="COBYQA", bounds=trial.bounds, options=options | {"maxfev": trial.left}
        )
        start = rng.uniform(trial.lower, trial.upper)


def tpe(trial: Trial) -> None:
    """Optuna's advice for batches: trials that are running count as poor ones."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=trial.seed, multivariate=True, constant_liar=True)
    study = optuna.create_study(sampler=sampler)
    space: dict[str, Any] = {
        f"x{i}": optuna.distributions.FloatDistribution(*pair) for i, pair in enumerate(trial.bounds)
    }
    while trial.left:
        for asked in [study.ask(space) for _ in range(trial.slots)]:
            study.tell(asked, trial(np.array([asked.params[name] for name in space])))


def dycors(trial: Trial) -> None:
    """Synchronous, with a cubic RBF, and a first design that fills whole rounds."""
    from poap.controller import SerialController
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import RBFInterpolant

    class Problem(OptimizationProblem):
        def __init__(self) -> None:
            self.dim, self.lb, self.ub = trial.dim, trial.lower, trial.upper
            self.int_var, self.cont_var = np.array([], int), np.arange(trial.dim)

        def eval(self, x: Any) -> float:
            return trial(x)

    np.random.seed(trial.seed)  # noqa: NPY002 (pySOT draws from the global generator)
    design = SymmetricLatinHypercube(trial.dim, -(-2 * (trial.dim + 1) // trial.slots) * trial.slots)
    model = RBFInterpolant(trial.dim, trial.lower, trial.upper)
    controller = SerialController(trial)
    controller.strategy = DYCORSStrategy(
        trial.budget, Problem(), design, model, asynchronous=False, batch_size=trial.slots
    )
    controller.run()


ALGORITHMS: dict[str, Callable[[Trial], None]] = {
    "auto": auto,
    "auto-1-slot": lambda trial: auto(trial, 1),
    "cma-es": cma_es,
    "de": scipy_de,
    "tpe": tpe,
    "dycors": dycors,
    "cobyqa": cobyqa,
}
