import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, curve_fit

import mrqpso
from mrqpso.cli import main
from tests.rig import Watched, answer, every_runner

TIMES = np.linspace(0, 4, 12)
DATA = 3 * np.exp(-1.3 * TIMES) + 0.5 + 0.02 * np.sin(37 * TIMES)
BOUNDS = {"size": (-100, 100), "rate": (0, 50), "level": (-100, 100)}


def decay(t, size, rate, level):
    return size * np.exp(-rate * t) + level


def misfit(x):
    return decay(TIMES, *x) - DATA


BEST, COVARIANCE = curve_fit(decay, TIMES, DATA, [3, 1, 0.5], ftol=1e-14)


def fit(residuals=misfit, bounds=BOUNDS, **settings):
    return mrqpso.least_squares(residuals, bounds, **{"max_evals": 150, "seed": 0} | settings)


def is_the_fit(result):
    return np.allclose(result.x, BEST, 1e-4, 0) and np.allclose(result.covariance, COVARIANCE, 1e-2, 0)


@pytest.mark.parametrize("slots", [None, 3, 16])
def test_it_agrees_with_curve_fit(slots):
    residuals = Watched(misfit)
    result = fit(residuals, slots=slots, max_evals=200)
    assert is_the_fit(result)
    assert result.nfev == len(residuals.calls) == 200
    assert result.residuals.tolist() == misfit(result.x).tolist()
    assert result.fun == pytest.approx(result.residuals @ result.residuals)
    errors = np.sqrt(np.diag(COVARIANCE))
    assert result.standard_errors == pytest.approx(errors, rel=1e-3)
    assert result.correlations == pytest.approx(COVARIANCE / np.outer(errors, errors), abs=1e-3)


def test_vectorised_and_named_functions_give_the_same_bits():
    def by_rows(X, t):
        return decay(t, *X.T[:, :, None]) - DATA

    def by_columns(p):
        return decay(TIMES, *(column[:, None] for column in p.values())) - DATA

    expected = answer(fit())
    assert answer(fit(by_rows, vectorized=True, args=(TIMES,))) == expected
    assert answer(fit(lambda p: decay(TIMES, **p) - DATA, named=True)) == expected
    assert answer(fit(by_columns, named=True, vectorized=True)) == expected


@every_runner
@pytest.mark.parametrize("slots", [None, 12])
def test_every_runner_and_a_resume_give_the_same_bits(where, slots, tmp_path):
    whole = fit(slots=slots)
    paused = fit(slots=slots, run_dir=tmp_path, callback=lambda so_far: so_far.rounds == 2, **where)
    resumed = fit(slots=slots, run_dir=tmp_path, **where)
    assert paused.nfev < resumed.nfev and answer(resumed) == answer(whole)
    assert mrqpso.read_run(tmp_path).result.covariance.tolist() == whole.covariance.tolist()


def test_an_executor_gives_the_same_bits():
    with ThreadPoolExecutor(2) as executor:
        assert answer(fit(slots=12, max_evals=60, runner=executor)) == answer(fit(slots=12, max_evals=60))


def test_a_larger_budget_carries_a_fit_on(tmp_path):
    assert not is_the_fit(fit(run_dir=tmp_path, max_evals=9))
    assert is_the_fit(fit(run_dir=tmp_path, max_evals=200))


def test_log_scaled_fixed_and_integer_variables():
    bounds = {"size": (1e-3, 1e3, "log"), "rate": (1e-2, 50, "log"), "level": (-9, 9), "fixed": (2, 2)}
    result = fit(
        lambda x: np.append(misfit(x[:3]), x[4] - 3), bounds | {"n": (0, 9, "integer")}, max_evals=400
    )
    assert result.x == pytest.approx([*BEST, 2, 3], rel=1e-4)
    assert result.standard_errors[:3] == pytest.approx(np.sqrt(np.diag(COVARIANCE)), rel=0.06)
    assert result.standard_errors[3] == 0 and np.isnan(result.standard_errors[4])


def test_parameters_that_the_data_cannot_tell_apart_have_infinite_errors():
    result = fit(
        lambda x: misfit([x[0] * x[3], x[1], x[2]]), [(1, 9), (0, 9), (0, 9), (0.1, 9)], max_evals=300
    )
    assert np.isinf(result.standard_errors).tolist() == [True, False, False, True]
    assert json.loads(result.to_json())["standard_errors"][0] is None


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("failure", ["raise", "nan", "short"])
def test_failed_calls_are_passed_over(failure, vectorized):
    def fragile(x):
        x = x.ravel()
        if x[1] < 5 and x[0] > -20:
            return misfit(x)[None]
        return {"nan": [np.nan], "short": [[0, 0]]}[failure]

    counted = mrqpso.Residuals(Watched(fragile), count=len(DATA))
    result = fit(counted, on_error="skip", vectorized=vectorized, max_evals=200)
    assert is_the_fit(result) and result.nfailed


@pytest.mark.parametrize("slots", [None, 1, 8])
def test_a_short_answer_is_never_taken_for_a_good_fit(slots):
    with pytest.raises(mrqpso.ObjectiveError, match=r"must not vary.*count=N"):
        fit(lambda x: misfit(x)[: 2 if x[1] > 5 else None], slots=slots, on_error="skip")


@pytest.mark.parametrize(
    "limit",
    [
        lambda x: x[1] - 1,
        LinearConstraint([[0, 1, 0]], -np.inf, 1, keep_feasible=True),
        {"type": "eq", "fun": lambda x: x[1] ** 2 - 1},
    ],
    ids=["function", "kept", "equality"],
)
def test_a_constraint_holds_at_the_best_fit_within_it(limit):
    size, level = np.linalg.lstsq(np.column_stack([np.exp(-TIMES), TIMES * 0 + 1]), DATA, rcond=None)[0]
    result = fit(constraints=limit, max_evals=300)
    assert result.success and result.x == pytest.approx([size, 1, level], rel=1e-4)


def test_an_equality_leaves_the_errors_of_the_parameters_that_remain():
    best, covariance = curve_fit(lambda t, size, rate: decay(t, size, rate, 3.4 - size), TIMES, DATA)
    result = fit(constraints={"type": "eq", "fun": lambda x: x[0] + x[2] - 3.4}, max_evals=200)
    assert result.x[:2] == pytest.approx(best, rel=1e-4)
    assert result.standard_errors == pytest.approx(np.sqrt(np.diag(covariance))[[0, 1, 0]], rel=1e-3)


def test_residuals_of_five_digits_are_enough():
    assert is_the_fit(fit(lambda x: [float(f"{r:.5g}") for r in misfit(x)], max_evals=200))


def test_a_noisy_fit_is_more_exact_than_one_call():
    rng, given = np.random.default_rng(0), []

    def noisy(x):
        given.append(misfit(x) + rng.normal(0, 0.02, len(DATA)))
        return given[-1]

    result = fit(noisy, noisy=True, max_evals=300)
    assert (misfit(result.x) ** 2).sum() - (misfit(BEST) ** 2).sum() < 2 * 0.02**2
    assert result.fun == pytest.approx(np.square(given[-10:]).sum(axis=1).mean())
    assert result.standard_errors == pytest.approx(np.sqrt(np.diag(COVARIANCE)), rel=0.7)


@pytest.mark.parametrize(
    ("residuals", "settings", "error", "message"),
    [
        (lambda x: None, {}, mrqpso.ObjectiveError, "returned None"),
        (lambda x: [], {}, mrqpso.ObjectiveError, "residuals as real numbers"),
        (lambda x: [[1], "2"], {}, mrqpso.ObjectiveError, "residuals as real numbers"),
        (lambda X: X.T, {"vectorized": True}, mrqpso.ObjectiveError, "one ROW per point"),
        (lambda X: 1 / 0, {"vectorized": True}, mrqpso.ObjectiveError, "at x = .*ZeroDivisionError"),
        (misfit, {"maximize": True}, mrqpso.InputError, "no maximize"),
        (misfit, {"max_evals": 1e6}, mrqpso.InputError, "at most 200,000"),
        (misfit, {"bounds": ([0, 1], [5, 9])}, mrqpso.InputError, "zip"),
        (misfit, {"max_nfev": 9}, TypeError, "write max_evals"),
        (mrqpso.Outputs(misfit, "a"), {}, mrqpso.InputError, "not Outputs"),
        (mrqpso.Residuals(misfit, pattern="(.*)"), {}, mrqpso.InputError, "for a command"),
    ],
)
def test_bad_requests_are_named(residuals, settings, error, message):
    with pytest.raises(error, match=message):
        fit(residuals, **settings)


def test_a_function_is_fitted_from_the_command_line(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("line.py").write_text("def misfit(x):\n    return [x[0] - 1, x[0] - 3]\n")
    flags = ["run", "--objective", "line.py:misfit", "--var", "a=-9,9", "--max-evals", "40", "-q"]
    assert main([*flags, "--residual-count", "2"]) == 2
    assert "needs --least-squares" in capfd.readouterr().err
    assert main([*flags, "--least-squares"]) == 0
    assert "± 1\n" in capfd.readouterr().out


@pytest.mark.slow
def test_a_program_is_fitted_from_a_config_and_resumed(tmp_path, capfd):
    (tmp_path / "model.awk").write_text(
        f'BEGIN {{ split("{" ".join(map(str, DATA))}", y); print "model 2.1"; for (i = 0; i < 12; i++) '
        'printf "misfit %.9e\\n", size * exp(-rate * i * 4 / 11) + level - y[i + 1] }'
    )
    (tmp_path / "fit.toml").write_text(
        "command = 'awk -v size={size} -v rate={rate} -v level={level} -f model.awk'\n"
        "least_squares = true\nresidual_pattern = '^misfit (.*)'\nmax_evals = 40\nseed = 0\nout = 'run'\n"
        "[variables]\nsize = [-100, 100]\nrate = [0, 50]\nlevel = [-100, 100]\n"
    )
    assert main(["run", str(tmp_path / "fit.toml"), "-q"]) == 0
    assert is_the_fit(mrqpso.resume(tmp_path / "run", max_evals=150))
