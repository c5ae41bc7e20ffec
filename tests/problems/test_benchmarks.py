"""What every benchmark problem promises, and how the catalogue refuses a bad request."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from mrqpso.benchmarks import get_problem, problem_names
from mrqpso.errors import InputError

NAMES = [name for suite in ("cec2013", "yao", "classic", "nes") for name in problem_names()[suite]]
NOISY = {"yao:f7", "classic:noisy-quartic"}

pytestmark = pytest.mark.filterwarnings("error")


def sample(problem, count):
    return np.random.default_rng(1).uniform(*problem.bounds.T, (count, problem.dim))


def evaluate(problem, X, seed=0):
    return problem.evaluate(X, np.random.default_rng(seed))


def test_the_catalogue_lists_each_suite():
    counts = {suite: len(names) for suite, names in problem_names().items()}
    compiled = {"cec2014": 30, "cec2017": 29, "cec2020": 10, "cec2022": 12, "bbob": 24}
    assert counts == {"cec2013": 28, "yao": 13, "classic": 25, "nes": 6} | compiled


@pytest.mark.parametrize("name", sorted(set(problem_names()["classic"]) - {"classic:neumaier"}))
def test_the_manual_gives_each_classic_function_s_box_and_minimum(name):
    page = (Path(__file__).parents[2] / "docs" / "problems.md").read_text(encoding="utf-8")
    row = page.partition(f"\n| `{name.removeprefix('classic:')}` |")[2].replace("−", "-")
    alias, half_width, minimum, coordinate = (cell.strip(" `") for cell in row.split("|")[:4])
    for p in [get_problem(name)] + ([get_problem(f"yao:{alias}")] if alias else []):
        optimum = float(minimum.removesuffix("·D")) * (p.dim if minimum.endswith("·D") else 1)
        stated = [float(half_width), optimum, float(coordinate)]
        assert [p.bounds[0, 1], p.optimum, p.x_opt[0]] == pytest.approx(stated, rel=3e-3)


@pytest.mark.parametrize("name", NAMES)
def test_the_optimum_is_reached_at_x_opt_and_not_beaten(name):
    p = get_problem(name)
    assert (p.name, p.bounds.shape, p.shift) == (name, (p.dim, 2), None)
    assert np.all((p.bounds[:, 0] <= p.x_opt) & (p.x_opt <= p.bounds[:, 1]))
    assert p(p.x_opt) == pytest.approx(p.optimum, rel=0, abs=1 if name in NOISY else 1e-10)
    nearby = p.x_opt + 1e-4 * sample(p, 200)
    assert min(p(nearby).min(), p(sample(p, 200)).min()) >= p.optimum


@pytest.mark.parametrize("name", NAMES)
def test_evaluate_leaves_its_input_alone_and_survives_pickling(name):
    p = get_problem(name)
    X = sample(p, 150)
    X.flags.writeable = False
    values = evaluate(p, X)
    assert values.shape == (150,)
    assert values.flags.owndata
    assert np.array_equal(evaluate(pickle.loads(pickle.dumps(p)), X), values)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in NOISY and "yao" not in name])
def test_a_value_has_the_same_bits_in_any_batch_and_any_place(name):
    dims = {"cec2013": (2, 10, 50), "classic": (2, 10, 65, 9000, 10_001), "nes": (None,)}
    for dim in dims[name.partition(":")[0]]:
        p = get_problem(name, dim)
        X = sample(p, 66_000 // p.dim + 3)  # more than one chunk
        X[1] = p.x_opt + 1e-11  # alone, it takes the shortcut for small angles
        values = p(X)
        for rows in (slice(1), slice(1, 2), slice(1, 4), slice(2, 19), slice(3, None)):
            assert np.array_equal(p(X[rows]), values[rows]), (dim, rows)


@pytest.mark.parametrize("name", sorted(set(NAMES) - NOISY))
def test_only_a_noisy_function_draws_from_the_generator(name):
    p = get_problem(name)
    rng = np.random.default_rng(0)
    p.evaluate(sample(p, 3), rng)
    assert rng.random() == np.random.default_rng(0).random()


@pytest.mark.parametrize("name", NAMES)
def test_huge_points_give_neither_nan_nor_a_warning(name):
    p = get_problem(name)
    for count in (2, 200):
        assert not np.isnan(p(1e148 * sample(p, count))).any()


@pytest.mark.parametrize("name", ["cec2013:f26", "yao:f12", "nes:f3"])
def test_threads_can_share_a_problem(name):
    p = get_problem(name)
    batches = np.split(sample(p, 8000), 8)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda X: evaluate(p, X), batches))
    assert np.array_equal(together, [evaluate(p, X) for X in batches])


def test_a_pickled_problem_needs_only_numpy():
    p = get_problem("cec2013:f24")
    script = """
import pickle, sys
sys.modules.update(opfunu=None, scipy=None)
print(pickle.load(sys.stdin.buffer)([1.0] * 10))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(p), capture_output=True, check=True
    )
    assert float(done.stdout) == p([1.0] * 10)


def test_calling_a_problem_does_not_change_its_pickle():
    p = get_problem("yao:f7")
    before = pickle.dumps(p)
    p(p.x_opt)
    assert pickle.dumps(p) == before


def test_a_call_takes_lists_single_points_and_any_layout():
    p = get_problem("Classic:Rosenbrock", dim=2)
    assert type(p([0, 0])) is float
    assert p([[0, 0], [2, 1]]).tolist() == [1, 901]
    assert p(np.array([[0.0, 2.0], [0.0, 1.0]]).T).tolist() == [1, 901]
    assert p(np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize(
    "x", [1.0, [1, 2, 3], [[1], [2]], [[[1, 2]]], [[1, 2], [3]], ["a", "b"], [1j, 0], None]
)
def test_a_call_refuses_anything_but_points(x):
    with pytest.raises(InputError, match=r"takes real numbers in shape \(2,\) or \(n, 2\)"):
        get_problem("classic:sphere", dim=2)(x)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("classic:rastrign", {}, "did you mean 'classic:rastrigin'"),
        ("cm", {}, "did you mean 'classic:cm'"),
        ("cec2013:f29", {}, "unknown problem 'cec2013:f29'"),
        (21, {}, "must be a string"),
        ("cec2013:f1", {"dim": 7}, "defined for dim 2, 5, 10, 20"),
        ("nes:f2", {"dim": 10}, "only for dim 6"),
        ("yao:f5", {"dim": 1}, "at least 2"),
        ("classic:schaffer", {"dim": 1}, "at least 2"),
        *[("yao:f1", {"dim": dim}, "dim must be an integer") for dim in (0, -1, 2.5, "3", True, 10**6)],
        *[("yao:f1", {"shift": shift}, "non-negative integer") for shift in (-1, 0.5, "1", True)],
        *[(name, {"shift": 1}, "cannot be shifted") for name in ("cec2013:f1", "nes:f1", "opfunu:Ackley01")],
        *[("yao:f1", {"box": box}, "two numbers") for box in (5, (1, 2, 3), ("a", "b"))],
        *[("yao:f1", {"box": box}, "low < high") for box in ((1, 1), (0, np.inf), (np.nan, 1))],
    ],
)
def test_a_bad_request_gets_one_clear_line(name, arguments, message):
    with pytest.raises(InputError, match=message) as refusal:
        get_problem(name, **arguments)
    assert "\n" not in str(refusal.value)
