import inspect
import re

import numpy as np
import pytest
import scipy.optimize

import mrqpso

BOX = [(-5, 5)] * 2


def bowl(x, centre=1.0):
    return float(np.sum((x - centre) ** 2))


def run(**keywords):
    return mrqpso.minimize(bowl, BOX, max_evals=200, **keywords)


def through_scipy(**keywords):
    settings = {"bounds": BOX, "options": {"max_evals": 500, "seed": 0}} | keywords
    return scipy.optimize.minimize(bowl, [4, 4], method=mrqpso.scipy_method, **settings)


def test_rng_gives_a_seed_that_repeats_the_run():
    assert run(rng=7).history == run(seed=7).history
    first, second = (run(rng=np.random.default_rng(3)) for _ in range(2))
    assert first.history == second.history == run(seed=first.seed).history
    with pytest.raises(mrqpso.InputError, match="not both"):
        run(seed=1, rng=1)


def test_a_result_is_read_by_key():
    result = run(seed=0)
    assert (result["fun"], result["nit"], result.nit) == (result.fun, result.rounds, result.rounds)
    assert "x" in result and "jac" not in result
    assert dict(result)["nfev"] == 200
    with pytest.raises(KeyError):
        result["to_json"]


@pytest.mark.parametrize(
    ("name", "advice"),
    [("maxiter", "max_evals"), ("popsize", "population"), ("tol", "target"), ("polish", "leave it out")],
)
def test_a_keyword_of_scipy_says_what_to_write(name, advice):
    with pytest.raises(mrqpso.InputError, match=advice) as caught:
        run(**{name: 10})
    assert isinstance(caught.value, TypeError)


def test_the_advice_on_popsize_works():
    assert run(optimizer="de", options={"population": 10}).options["population"] == 10


def test_a_map_as_workers_says_what_to_write():
    with pytest.raises(mrqpso.InputError, match="workers=4"):
        run(workers=map)


def test_an_optimizer_named_as_the_method_is_pointed_out():
    with pytest.raises(mrqpso.InputError, match="--optimizer de"):
        run(method="de")


def test_a_callback_that_expects_a_point_is_warned():
    with pytest.warns(UserWarning, match=r"xk\.x"):
        run(callback=lambda xk: None)


def test_scipy_passes_args_and_constraints():
    result = through_scipy(args=(2.0,), constraints=scipy.optimize.LinearConstraint([[1, 1]], -np.inf, 2))
    assert result.x == pytest.approx([1, 1], abs=1e-3)


def test_callbacks_through_scipy_follow_its_rules():
    points = []
    assert through_scipy(callback=lambda xk: points.append(xk) or True).nfev == 500
    assert {point.shape for point in points} == {(2,)}

    def stop(intermediate_result):
        assert intermediate_result.fun == bowl(intermediate_result.x)
        raise StopIteration

    assert through_scipy(callback=stop).stop == "callback"


def test_scipy_method_needs_bounds_and_warns_of_unused_derivatives():
    with pytest.raises(mrqpso.InputError, match="bounds="):
        through_scipy(bounds=None)
    with pytest.warns(RuntimeWarning, match="derivatives"):
        through_scipy(jac=lambda x: 2 * (x - 1))


def test_every_exported_name_exists():
    assert "Comparison" in mrqpso.__all__
    assert [getattr(mrqpso, name).__name__ for name in mrqpso.__all__] == mrqpso.__all__


def test_a_type_checker_is_shown_every_exported_name():
    shown = re.findall(r"import (\w+) as \1\b", inspect.getsource(mrqpso))
    assert sorted(shown) == mrqpso.__all__
