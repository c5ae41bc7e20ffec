"""`check_optimizer`: what cells, islands and resuming rely on in an optimizer, tried on small problems."""

import copy
import pickle
import random
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import AlgorithmError, InputError, warn_caller
from mrqpso.optimizers.base import Optimizer, State
from mrqpso.optimizers.choice import choose_optimizer
from mrqpso.optimizers.own import OwnOptimizer
from mrqpso.optimizers.search import Ledger, Score, Search, generator
from mrqpso.options import build

_STEPS, _SEEDS = 25, 5
_FAR = 2.0**40  # a power of two, so that scaling by it rounds nothing
_BIAS_DIM, _BIAS_RUNS, _BIAS_EVALS, _MOST_BIAS = 10, 9, 2000, 10


class ContractError(InputError, AssertionError):
    """An optimizer failed a check. It is an `AssertionError`, so that a test which calls the checks fails."""


@dataclass(frozen=True)
class OptimizerCheck:
    name: str
    centre_bias: float  # the error with the optimum off the centre, over that with it at the centre

    def __str__(self) -> str:
        verdict = "It has a bias" if self.centre_bias > _MOST_BIAS else "It shows no bias"
        return (
            f"{self.name} passes every check. {verdict} towards the centre of the box: moving a sphere's "
            f"optimum away from there multiplies its error by {self.centre_bias:.2g}"
        )


def check_optimizer(optimizer: Any, options: Mapping[str, Any] | None = None) -> OptimizerCheck:
    """Raise an `InputError` that says what to mend, unless the optimizer keeps the contract.

    `optimizer` is what `minimize` takes. A bias towards the centre of the box is a warning, and is in the
    result. docs/own-optimizer.md lists the checks.
    """
    chosen = choose_optimizer(optimizer)
    settings = {**chosen.options, **(options or {})}
    if strangers := settings.keys() - chosen.kind.__dataclass_fields__.keys():
        raise InputError(f"{chosen.name} has no option {min(strangers)!r}")

    def make() -> Optimizer[Any]:
        made: Optimizer[Any] = build(chosen.kind, settings)
        return OwnOptimizer(own=chosen.own, options=settings) if chosen.own else made

    checks = [_global_draws, _hidden_state, _wrong_scores, _mixed_populations]
    try:
        with np.errstate(all="ignore"):
            if fault := next(filter(None, (check(make) for check in checks)), None):
                raise ContractError(f"{chosen.name} {fault}")
            report = OptimizerCheck(chosen.name, _centre_bias(make()))
    except AlgorithmError as error:
        raise ContractError(str(error)) from error.__cause__
    if report.centre_bias > _MOST_BIAS:
        warn_caller(f"{report}. Compare it on shifted functions")
    return report


Make = Callable[[], Optimizer[Any]]


def _sphere(x: Floats, optimum: Any = 0.3) -> Floats:
    return np.square(x - optimum).sum(axis=-1)


def _search(score: Score = _sphere, seed: int = 0, sizes: Any = (1.0, 1.0), dim: int = 3) -> Search:
    """A population for each of `sizes`, between walls at plus and minus that. Schedules go by the steps."""
    upper = np.outer(sizes, np.ones(dim))
    ledger = Ledger.open(-upper, upper, 10**9, max_iterations=_STEPS)
    return Search(ledger, score, generator(seed), np.outer([-1.0, 1.0], np.ones(dim)))


def _states(optimizer: Optimizer[Any], search: Search) -> Iterator[State]:
    yield (state := optimizer.start(search))
    while not search.finished:
        optimizer.advance(state, search)
        yield state


def _course(optimizer: Optimizer[Any]) -> list[bytes]:
    return [state.p.tobytes() for state in _states(optimizer, _search())]


def _global_draws(make: Make) -> str | None:
    def global_states() -> bytes:
        return pickle.dumps([np.random.get_state(), random.getstate()])  # noqa: NPY002

    before = global_states()
    _course(make())
    if global_states() == before:
        return None
    return (
        "uses the global random state of np.random or random, so a seed would not fix its result. "
        "Draw from search.rng, as in search.rng.random(shape), and give scipy random_state=search.rng"
    )


def _hidden_state(make: Make) -> str | None:
    """A run must be the same when each step is made by a new process, with other runs in between."""
    expected, search = _course(make()), _search()
    other = _states(make(), _search(seed=1))
    saved = make().saved(state := make().start(search))
    try:
        for members in expected[:-1]:
            if state.p.tobytes() != members:
                break
            next(other)
            optimizer = make()
            optimizer.advance(state := optimizer.restored(copy.deepcopy(saved)), search)
            saved = optimizer.saved(state)
    except AlgorithmError as error:  # the same steps went well on one instance
        cause = f" ({error.__cause__ or error})"
    else:
        if state.p.tobytes() == expected[-1]:
            return None
        cause = ""
    return (
        f"does not repeat a run from its seed and its saved state{cause}. Either it keeps state on itself, "
        "its class or its module, or it has a random generator of its own. Hold all that changes in fields "
        "of a subclass of mrqpso.State, and draw only from search.rng"
    )


def _wrong_scores(make: Make) -> str | None:
    scores: dict[str, Score] = {
        "a sphere": _sphere,
        "a function with negative values": lambda x: _sphere(x) - 10,
        "a flat function": lambda x: np.ones(len(x)),
        "a function whose failed calls score +inf": lambda x: np.where(x[:, 0] < 0, np.inf, _sphere(x)),
    }
    for name, score in scores.items():
        optimizer, search = make(), _search(score)
        try:
            for state in _states(optimizer, search):
                members = optimizer.members(state, search).reshape(-1, search.dim)
                if not np.allclose(score(members), state.fp.ravel(), rtol=1e-9, atol=1e-12):
                    return (
                        f"lets state.fp differ from the values at state.p, on {name}, so islands would send "
                        "false migrants. Change both together, as state.keep(x, search.evaluate(x)) does"
                    )
        except AlgorithmError as error:
            raise AlgorithmError(f"on {name}, {error}") from error.__cause__
    return None


def _mixed_populations(make: Make) -> str | None:
    """One population must not notice if the other's box is far larger, and its values far lower."""
    for watched in (0, 1):
        if all(_notices(make, watched, seed) for seed in range(_SEEDS)):
            return (
                "mixes its populations: what happens in one changes the search of another. Arrays are "
                "(members, P, D), and each of the P populations is a cell of its own. Take means, minima and "
                "partners along axis 0 only, and use all of search.best_x, which has a row for each"
            )
    return None


def _notices(make: Make, watched: int, seed: int) -> bool:
    def score(x: Floats) -> Floats:
        return np.where(np.abs(x).max(axis=1) > 1, _sphere(x / _FAR) / _FAR**2, _sphere(x))

    twins, apart = _search(seed=seed), _search(score, seed, np.roll([1, _FAR], watched))
    same_draws = True
    for usual, state in zip(_states(make(), twins), _states(make(), apart), strict=True):
        # The populations share a generator, so one may rightly shift the other's draws by making more.
        same_draws &= str(twins.rng.bit_generator.state) == str(apart.rng.bit_generator.state)
        if same_draws and not np.allclose(usual.fp[:, watched], state.fp[:, watched], rtol=1e-6, atol=0):
            return True
    return bool(apart.best_f[watched] > 10 * twins.best_f[watched])


def _centre_bias(optimizer: Optimizer[Any]) -> float:
    """The ratio of errors by which Kudela (2022) found the bias in published algorithms."""
    walls, errors = np.ones((_BIAS_RUNS, _BIAS_DIM)), []
    for optimum in (0.0, np.resize([0.4, -0.3, 0.2], _BIAS_DIM)):
        ledger = Ledger.open(-walls, walls, _BIAS_EVALS)
        search = Search(
            ledger, partial(_sphere, optimum=optimum), generator(0), np.array([-walls[0], walls[0]])
        )
        optimizer.run(optimizer.start(search), search)
        errors.append(max(float(np.median(search.best_f)), 1e-20))  # rounding decides below that
    return float(errors[1] / errors[0])
