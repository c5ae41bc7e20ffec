"""CEC 2013 against values from the organisers' C code, and against pygmo's port of it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mrqpso.benchmarks import get_problem

CASES = [
    json.loads(line)
    for line in (Path(__file__).parent / "data" / "cec2013-values.jsonl").read_text().splitlines()
]
DIMS = [2, 5, *range(10, 101, 10)]


def close_to(reference):
    return pytest.approx(reference, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("key", [f"f{number}" for number in range(1, 29)])
def test_reference_values_in_small_and_large_batches(key):
    cases = [case for case in CASES if key in case["values"]]
    assert cases
    for case in cases:
        p = get_problem(f"cec2013:{key}", case["dim"])
        assert p(case["x"]) == close_to(case["values"][key])
        assert p(np.tile(case["x"], (700, 1)))[[0, -1]] == close_to([case["values"][key]] * 2)


@pytest.mark.parametrize(
    "dim", [dim if dim <= 20 else pytest.param(dim, marks=pytest.mark.slow) for dim in DIMS]
)
def test_agrees_with_pygmo_from_the_optimum_outwards(dim):
    pygmo = pytest.importorskip("pygmo")
    rng = np.random.default_rng(dim)
    for number in sorted(set(range(1, 29)) - {5, 21}):  # pygmo's f5 and f21 differ from the reference
        p = get_problem(f"cec2013:f{number}", dim)
        reach = 5 if number == 8 else 50  # further out, rounding decides f8's value
        radii = np.append(0, np.geomspace(1e-12, reach, 600 // dim + 10))
        X = p.x_opt + radii[:, None] * rng.uniform(-1, 1, (len(radii), dim))
        peer = pygmo.problem(pygmo.cec2013(number, dim))
        assert p(X) == close_to([peer.fitness(x)[0] for x in X]), p.name


def test_components_count_equally_where_every_weight_underflows():
    pygmo = pytest.importorskip("pygmo")
    X = np.array([[5e3] * 10, [1.0] * 10])
    peer = pygmo.problem(pygmo.cec2013(22, 10))
    assert get_problem("cec2013:f22")(X) == close_to([peer.fitness(x)[0] for x in X])


def test_the_optimum_is_the_bias():
    optima = [get_problem(f"cec2013:f{number}").optimum for number in (1, 14, 15, 28)]
    assert optima == [-1400, -100, 100, 1400]


def test_values_do_not_depend_on_the_number_of_blas_threads():
    script = """
import hashlib
import numpy as np
from mrqpso.benchmarks import get_problem
problems = [get_problem(f"cec2013:f{number}", dim) for number in (12, 18, 28) for dim in (10, 50, 100)]
for p in problems + [get_problem("yao:f1", dim) for dim in (10_000, 50_000)]:
    for count in (1, 27, 200_000 // p.dim):
        X = np.random.default_rng(0).uniform(-100, 100, (count, p.dim))
        print(hashlib.sha256(p(X).tobytes()).hexdigest())
"""
    one, two = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"OPENBLAS_NUM_THREADS": threads}
        )
        for threads in "12"
    )
    assert one == two
