"""What every optimizer promises in every method and on every runner of one machine."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context

import numpy as np
import pytest

import mrqpso
from mrqpso.methods import METHODS
from mrqpso.optimizers import OPTIMIZERS
from tests.rig import Logged, Watched, answer, every_method, run, sphere, sphere_rows

PAIRS = list(product(METHODS, OPTIMIZERS))
LOPSIDED = [(-1, 2), (0.25, 0.5), (-300, -0.1)]
SHORT_CYCLES = {"decc-g": {"group_size": 2, "generations": 1}}  # a run can pause only between iterations
BUDGET = 251  # a prime, so that no population divides it

every_pair = pytest.mark.parametrize(("method", "optimizer"), PAIRS)


def stepped(x):
    return float(np.floor(3 * sphere(x / 100)))


def small_run(method, optimizer, fun=sphere, bounds=LOPSIDED, **settings):
    options = {"population": 8} | SHORT_CYCLES.get(optimizer, {})
    options |= {"interval": 3} if method == "dde-mr" else {}
    return run(fun, bounds, method, optimizer=optimizer, max_evals=BUDGET, options=options, **settings)


def everything(result):
    return {name: value for name, value in result.to_dict().items() if name != "seconds"}


@every_pair
@pytest.mark.parametrize(
    "bounds",
    [LOPSIDED, [(-3, 5)], [(2, 2), (-1, 1), (-0.5, -0.5)]],
    ids=["lopsided", "one variable", "fixed variables"],
)
@pytest.mark.filterwarnings("error")
def test_it_spends_the_budget_in_the_box_and_returns_the_best_call(method, optimizer, bounds):
    fun = Watched(sphere_rows)
    result = small_run(method, optimizer, fun, bounds, vectorized=True)
    lower, upper = np.transpose(bounds)
    assert result.nfev == len(fun.points) == BUDGET
    assert ((lower <= fun.points) & (fun.points <= upper)).all()
    assert result.fun == sphere_rows(fun.points).min() == sphere(result.x)
    assert result.success


@every_pair
@pytest.mark.filterwarnings("error")
def test_nan_and_infinities_rank_below_negative_values(method, optimizer):
    def rough(x):
        return np.select(
            [x[:, 0] < -0.5, x[:, 0] < 0, x[:, 0] > 1.7], [np.nan, np.inf, -np.inf], -1e9 - x[:, 0]
        )

    fun = Watched(rough)
    result = small_run(method, optimizer, fun, vectorized=True)
    values = rough(fun.points)
    assert result.nfev == len(values) == BUDGET
    assert np.isfinite(fun.points).all()
    assert result.fun == values[np.isfinite(values)].min()
    assert result.nfailed == (np.isnan(values) | (values == -np.inf)).sum()


@pytest.mark.parametrize(
    ("method", "optimizer"),
    [
        pytest.param(m, o, marks=() if o == METHODS[m].default_optimizer else pytest.mark.slow)
        for m, o in PAIRS
        if m != "auto" or o == METHODS[m].default_optimizer  # which uses no other on so small a budget
    ],
)
def test_inline_threads_and_a_resumed_run_give_the_same_bits_as_direct(method, optimizer, tmp_path):
    unbroken = small_run(method, optimizer)
    assert everything(small_run(method, optimizer, runner="inline")) == everything(unbroken)
    with ThreadPoolExecutor(3) as threads:
        assert everything(small_run(method, optimizer, runner=threads)) == everything(unbroken)

    fun = Watched()
    paused = small_run(method, optimizer, fun, run_dir=tmp_path, callback=lambda so_far: True)
    assert paused.nfev < BUDGET
    assert answer(small_run(method, optimizer, fun, run_dir=tmp_path)) == answer(unbroken)
    assert len(fun.calls) == BUDGET


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_each_optimizer_can_make_autos_survey(optimizer, tmp_path):
    settings = {"optimizer": optimizer, "max_evals": 8000, "vectorized": True, "options": {"records": 2}}
    fun = Watched(sphere_rows)
    result = run(fun, [(-3, 5)], "auto", **settings)
    assert result.nfev == len(fun.calls) == 8000
    assert -3 <= fun.points.min() <= fun.points.max() <= 5

    stored = partial(run, sphere_rows, [(-3, 5)], "auto", **settings, run_dir=tmp_path)
    stored(runner="inline", callback=lambda so_far: so_far.rounds == 2)
    assert mrqpso.read_run(tmp_path).rounds[-1].summary["details"]["stage"] == "survey"
    assert everything(stored()) == everything(result)


@pytest.mark.slow
@pytest.mark.parametrize(("index", "optimizer"), list(enumerate(OPTIMIZERS)))
def test_each_optimizer_gives_the_same_bits_on_local_workers(index, optimizer):
    """Islands, since their state crosses from process to process. The worker counts take turns."""
    result = small_run("dde-mr", optimizer, workers=1 + index % 2, runner="local")
    assert everything(result) == everything(small_run("dde-mr", optimizer))


@pytest.mark.slow
@every_method
@pytest.mark.parametrize("workers", [1, 2, 4])
def test_each_method_breaks_ties_alike_on_local_workers(method, workers, tidy):
    fun = Logged("calls", stepped)
    result = small_run(method, None, fun, workers=workers, runner="local")
    assert everything(result) == everything(small_run(method, None, stepped))
    assert fun.count == result.nfev == BUDGET


@pytest.mark.slow
@every_method
def test_each_method_breaks_ties_alike_on_an_executor(method, tidy):
    fun = Logged("calls", stepped)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        result = small_run(method, None, fun, runner=pool)
    assert everything(result) == everything(small_run(method, None, stepped))
    assert fun.count == result.nfev == BUDGET


@every_method
@pytest.mark.parametrize("fun", [stepped, lambda x: 1.0], ids=["stepped", "flat"])
def test_ties_break_alike_in_memory_on_disk_and_inline(method, fun, tmp_path):
    expected = everything(small_run(method, None, fun))
    assert everything(small_run(method, None, fun, run_dir=tmp_path)) == expected
    assert everything(small_run(method, None, fun, runner="inline")) == expected


@every_method
def test_a_noisy_benchmark_repeats_too(method):
    noisy = mrqpso.get_problem("yao:f7", dim=3)
    first, again = (small_run(method, None, noisy, None, runner=name) for name in ("direct", "inline"))
    assert everything(first) == everything(again)


@every_method
def test_the_seed_decides_the_run_and_is_reported(method):
    first, other = (small_run(method, None, seed=None) for _ in range(2))
    assert first.seed != other.seed
    assert first.history != other.history
    assert everything(small_run(method, None, seed=first.seed)) == everything(first)
