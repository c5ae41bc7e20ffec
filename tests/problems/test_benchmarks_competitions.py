"""The suites that compiled libraries evaluate, against those libraries and against independent ones."""

import pickle
import sys

import numpy as np
import pytest

from mrqpso import InputError, get_problem
from mrqpso.benchmarks import competitions, problem_names


def library(name):
    return pytest.importorskip(name, reason="the bench extra is not installed")


def points(problem):
    return np.random.default_rng(problem.dim).uniform(*problem.bounds.T, (5, problem.dim))


@pytest.mark.parametrize("suite", competitions.CEC)
def test_each_cec_function_gives_the_c_codes_values_in_each_dimension(suite):
    functions = getattr(library("minionpy"), f"{suite.upper()}Functions")
    for name in problem_names()[suite]:
        for dim in set(competitions.CEC[suite].dims) - {50, 100, 5 * (name[-2:] in ("f6", "f7"))}:
            p = pickle.loads(pickle.dumps(get_problem(name, dim)))
            theirs = functions(int(name.partition(":f")[2]), dim)
            assert p(points(p)) == pytest.approx([theirs([x])[0] for x in points(p)], rel=1e-9)
            assert p.optimum == theirs.f_opt < p(points(p)).min() < np.inf


def test_cec2014_agrees_with_pygmos():
    pygmo, _ = library("pygmo"), library("minionpy")
    for number, name in enumerate(problem_names()["cec2014"], 1):
        p, theirs = get_problem(name), pygmo.problem(pygmo.cec2014(number, 10))
        assert p(points(p)) == pytest.approx([theirs.fitness(x)[0] for x in points(p)], rel=1e-9)


@pytest.mark.parametrize(("dim", "instance"), [(2, 1), (10, 1), (40, 3)])
def test_bbob_agrees_with_cocos(dim, instance):
    cocoex, _ = library("cocoex"), library("ioh")
    for number, name in enumerate(problem_names()["bbob"], 1):
        p, theirs = (
            get_problem(name, dim, instance=instance),
            cocoex.BareProblem("bbob", number, dim, instance),
        )
        again = pickle.loads(pickle.dumps(get_problem(p.name, dim)))
        assert again(points(p)) == pytest.approx([theirs(x) for x in points(p)], rel=1e-9)
        assert p(p.x_opt) == pytest.approx(p.optimum, abs=1e-9)


@pytest.mark.parametrize(("name", "module"), [("cec2022:f1", "minionpy"), ("bbob:f1", "ioh")])
def test_a_missing_extra_gets_the_command_that_installs_it(name, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    competitions._cec_function.cache_clear()
    competitions._bbob_function.cache_clear()
    with pytest.raises(InputError, match=f"pip install {module}"):
        get_problem(name)


@pytest.mark.parametrize(
    ("name", "keywords", "cause"),
    [
        ("cec2022:f13", {}, "unknown problem"),
        ("cec2022:f1", {"dim": 30}, "dim 10, 20, not 30"),
        ("cec2020:f6", {"dim": 5}, "not 5"),
        ("cec2022:f1", {"instance": 2}, "has no instances"),
        ("bbob:f1", {"dim": 1}, "not 1"),
        ("bbob:f1:i0", {}, "at least 1"),
        ("bbob:f1:i2", {"instance": 3}, "takes no other"),
    ],
)
def test_a_bad_request_is_refused(name, keywords, cause):
    with pytest.raises(InputError, match=cause):
        get_problem(name, **keywords)
