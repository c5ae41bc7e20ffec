"""Two outside optimizers for study.toml. Neither counts its calls: `f` ends the run at the budget."""

from collections.abc import Callable

import cma
import numpy as np
from scipy.optimize import differential_evolution

Objective = Callable[[np.ndarray], float]


def pycma(f: Objective, bounds: np.ndarray, max_evals: int, seed: int) -> None:
    """CMA-ES, restarted with twice the population whenever it has converged."""
    lower, upper = bounds.T
    rng = np.random.default_rng(seed)
    options = {"bounds": [lower, upper], "seed": seed + 1, "verbose": -9}  # to pycma, seed 0 means the clock
    cma.fmin2(f, lambda: rng.uniform(lower, upper), 0.3 * max(upper - lower), options, restarts=9)


def scipy_de(f: Objective, bounds: np.ndarray, max_evals: int, seed: int) -> None:
    differential_evolution(f, bounds, maxiter=max_evals, tol=0, seed=seed)
