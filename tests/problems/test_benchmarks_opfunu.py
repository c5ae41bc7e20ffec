"""The wrapper around opfunu's functions."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

from mrqpso.benchmarks import get_problem
from mrqpso.errors import InputError


@pytest.mark.filterwarnings("error")
def test_a_function_brings_its_box_and_optimum():
    p = pickle.loads(pickle.dumps(get_problem("opfunu:booth")))
    assert (p.name, p.dim, p.optimum, p.x_opt.tolist()) == ("opfunu:Booth", 2, 0, [1, 3])
    assert p.bounds.tolist() == [[-10, 10]] * 2
    assert p([[0, 0], [1, 3]]).tolist() == [74, 0]


def test_works_without_pkg_resources_and_is_not_imported_for_other_suites():
    script = """
import sys
sys.modules["pkg_resources"] = None
from mrqpso.benchmarks import get_problem
ours = get_problem("cec2013:f1", 10)
assert "opfunu" not in sys.modules
print(get_problem("opfunu:F12013", 10)([1.0] * 10), ours([1.0] * 10))
assert sys.modules.get("pkg_resources") is None
"""
    theirs, ours = map(float, subprocess.check_output([sys.executable, "-c", script]).split())
    assert theirs == pytest.approx(ours)


@pytest.mark.parametrize(
    ("name", "dim", "message"),
    [
        ("F212013", 10, "use cec2013:f21"),
        ("F172014", 10, "differs from the CEC 2014 reference"),
        ("F32017", 10, "use cec2017:f4"),
        ("F12022", 10, "F12022 differs .* use cec2022:f1"),
        ("Deb01", None, "at its stated optimum"),
    ],
)
def test_a_wrong_function_warns(name, dim, message):
    with pytest.warns(UserWarning, match=message):
        get_problem(f"opfunu:{name}", dim)


def test_noise_follows_our_generator_and_spares_the_global_one():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    p, X = get_problem("opfunu:Quartic", 3), np.zeros((4, 3))
    first, again, other = (p.evaluate(X, np.random.default_rng(seed)).tolist() for seed in (1, 1, 2))
    assert first == again != other
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize(
    ("name", "dim", "message"),
    [
        ("Bootth", None, "did you mean 'opfunu:booth'"),
        ("Booth", 5, "it has 2 variables"),
        ("Ackley01", 1, "does not support dim 1"),
        ("F22013", 7, "does not support dim 7"),
        ("F12013", 7, "does not work at dim 7"),
    ],
)
def test_a_bad_request_is_refused_without_printing(name, dim, message, capsys):
    with pytest.raises(InputError, match=message):
        get_problem(f"opfunu:{name}", dim)
    assert capsys.readouterr().out == ""
