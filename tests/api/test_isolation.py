"""A Python objective sees the process that its author would expect, wherever it is called."""

import contextlib
import os
import time
from pathlib import Path

import numpy as np
import pytest

import mrqpso
from tests.rig import BOX, every_method, run, run_script, sphere, wait_until

pytestmark = pytest.mark.usefixtures("tidy")
elsewhere = pytest.mark.parametrize(
    "where", [{"workers": 2}, {"runner": "direct", "workers": 2}, {"eval_timeout": 100}], ids=str
)


@pytest.mark.slow
@elsewhere
def test_it_has_the_users_logging_and_fresh_random_numbers(where):
    run_script(
        """
        import logging, sys, time
        import numpy as np
        import mrqpso

        logging.basicConfig(filename="log", level=logging.INFO, format="%(name)s %(message)s")

        def cost(x):
            time.sleep(0.002)
            logging.info("%r", np.random.normal())
            return float(x @ x)

        mrqpso.minimize(cost, [(-1, 1)] * 2, max_evals=90, seed=0, **eval(sys.argv[1]))
        """,
        where,
    )
    lines = Path("log").read_text().splitlines()
    assert len(lines) == len(set(lines)) == 90
    assert {line.split()[0] for line in lines} == {"root"}


@pytest.mark.parametrize("where", [{"runner": "direct", "workers": 2}, {"eval_timeout": 100}], ids=str)
def test_it_can_write_to_a_file_that_is_open(where):
    with Path("log").open("w") as file:
        file.write("before\n")

        def cost(x):
            time.sleep(0.002)
            file.write("call\n")
            return sphere(x)

        run(cost, max_evals=90, **where)
    assert Path("log").read_text().split() == ["before"] + ["call"] * 90


@pytest.mark.slow
@elsewhere
def test_a_library_that_cannot_survive_a_fork_works(where):
    """As JAX does, it starts a thread on its first use, and every call then waits for that thread."""
    Path("threaded.py").write_text(
        "from concurrent.futures import ThreadPoolExecutor\n"
        "import time\n"
        "pool = ThreadPoolExecutor(1)\n"
        "def square(x):\n"
        "    time.sleep(0.002)\n"
        "    return pool.submit(lambda: float(x @ x)).result(timeout=60)\n"
    )
    output, _ = run_script(
        """
        import sys, numpy, mrqpso, threaded

        threaded.square(numpy.ones(2))
        where = eval(sys.argv[1])
        result = mrqpso.minimize(lambda x: threaded.square(x), [(-1, 1)] * 2, max_evals=40, **where)
        print(result.nfev, result.nfailed)
        """,
        where,
    )
    assert output == "40 0\n"


@pytest.mark.slow
def test_a_pool_over_a_helper_in_the_script_works_or_the_error_names_the_remedy():
    output, _ = run_script("""
        import multiprocessing, mrqpso

        def square(value):
            return value * value

        def cost(x):
            with multiprocessing.get_context("fork").Pool(1) as pool:
                return sum(pool.map(square, x.tolist()))

        try:
            print(mrqpso.minimize(cost, [(-1, 1)] * 2, max_evals=6, workers=2).nfev)
        except mrqpso.ObjectiveError as error:
            print(error)
    """)
    assert output == "6\n" or "into a module that can be imported" in output


@pytest.mark.slow
@pytest.mark.parametrize("where", [{}, {"workers": 2}, {"run_dir": "run"}], ids=str)
def test_a_crash_is_a_failed_call_when_errors_are_skipped(where):
    output, _ = run_script(
        """
        import os, sys, mrqpso

        def cost(x):
            if x[0] < 0.1:
                os.abort()
            return (x[0] - 0.7) ** 2

        settings = {"max_evals": 24, "seed": 0, "x0": [0.0], "on_error": "skip", **eval(sys.argv[1])}
        result = mrqpso.minimize(cost, [(0, 1)], **settings)
        crashes = (result.evaluations["x0"] < 0.1).sum()
        print(result.nfev, result.nfailed == crashes, result.failures[0].message)
        """,
        where,
    )
    assert output == "24 True its process died of SIGABRT\n"


class Slow(mrqpso.Problem):
    def _values(self, X, rng):
        time.sleep(600 * (X[:, 0] < -0.99).any())
        return (X**2).sum(axis=1)


@pytest.mark.slow
def test_a_problem_of_the_users_own_is_held_to_the_timeout():
    problem = Slow("slow", np.array(BOX, float), 0, None)
    result = run(problem, None, max_evals=6, x0=[-1, 0], eval_timeout=1)
    assert result.evaluations["status"].tolist()[:2] == ["timeout", "ok"]


@every_method
def test_the_objective_and_a_constraint_share_one_cached_simulation(method):
    def simulate(x):
        if not simulations or (simulations[-1] != x).any():
            simulations.append(x.copy())
        return sphere(x), x[0] + x[1]

    simulations = []
    run(lambda x: simulate(x)[0], method=method, constraints=lambda x: simulate(x)[1], max_evals=600)
    assert 300 < len(simulations) <= 600


@pytest.mark.slow
@pytest.mark.parametrize("where", [{"workers": 2}, {"runner": "direct", "workers": 2}], ids=str)
def test_workers_share_a_costly_constraint(where):
    def limit(x):
        time.sleep(0.02)
        with contextlib.suppress(FileExistsError):
            Path("first").touch(exist_ok=False)
            return x[0]  # this call shows that the constraint is costly
        Path(f"in-{os.getpid()}").touch()
        wait_until(lambda: len(list(Path().glob("in-*"))) == 2)
        return x[0]

    assert run(constraints=limit, max_evals=20, **where).nfev == 20
