"""Observations that are matched to a model, the forms that residuals take, and what a fit warns of."""

import warnings

import numpy as np
import pytest
from scipy.optimize import curve_fit

import mrqpso
from mrqpso.cli import main

TIMES, FINE = np.array([0.25, 0.5, 1, 1.5, 2.5, 3.75]), np.arange(17) / 4
SIGMAS = np.array([0.1, 0.1, 0.05, 0.05, 0.02, 0.02])
BOUNDS = {"size": (0, 10), "rate": (0, 5)}


def left(t, size, rate):
    return size * np.exp(-rate * t)


LEFT = left(TIMES, 3, 0.8) + SIGMAS * np.sin(29 * TIMES)
GONE = 3 - left(TIMES, 3, 0.8) + 0.1 * np.cos(31 * TIMES)


def model(x, times=FINE):
    return {"Time": times, "left": left(times, *x), "gone": x[0] - left(times, *x), "other": 0 * times}


def misfit(x):
    return left(TIMES, *x) - LEFT


def fit(function, bounds=BOUNDS, **settings):
    return mrqpso.least_squares(function, bounds, **{"max_evals": 40, "seed": 0, "x0": [2, 1]} | settings)


def rows(*columns, between=","):
    return "".join(between.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


WIDE = "time,left (mg),left_sd,gone,gone sigma\n" + rows(TIMES, LEFT, SIGMAS, GONE, [0.1] * 6)
LONG = "Name,t,Observed,weight\n" + rows(["left"] * 6, TIMES, LEFT, 1 / SIGMAS) + "left,9,5,0\n"
LONG += rows(["gone"] * 6, TIMES, GONE, [10] * 6) + "gone,3,,10\n"


def both(absolute_sigma):
    def curves(t, size, rate):
        return np.r_[left(t, size, rate), size - left(t, size, rate)]

    sigmas = np.r_[SIGMAS, [0.1] * 6]
    return curve_fit(curves, TIMES, np.r_[LEFT, GONE], sigma=sigmas, absolute_sigma=absolute_sigma)


def agrees(result, best, covariance):
    return np.allclose(result.x, best, 1e-4, 0) and np.allclose(result.covariance, covariance, 1e-2, 0)


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize(
    "text", [WIDE, LONG, WIDE.replace(",", ";").replace(".", ",")], ids=["wide", "long", "commas"]
)
def test_a_file_of_observations_gives_curve_fits_answer(text, absolute_sigma, tmp_path):
    (tmp_path / "seen.csv").write_text(text)
    result = fit(model, observations=tmp_path / "seen.csv", absolute_sigma=absolute_sigma)
    assert agrees(result, *both(absolute_sigma)) and len(result.residuals) == 12


def test_one_series_may_be_an_array_and_names_need_no_times():
    expected = curve_fit(left, TIMES, LEFT)
    assert agrees(fit(lambda x: left(TIMES, *x), observations={"t": TIMES, "value": LEFT}), *expected)
    named = dict(zip("abcdef", LEFT.tolist(), strict=True))
    backwards = fit(lambda x: dict(zip("fedcba", left(TIMES, *x)[::-1], strict=True)), observations=named)
    assert agrees(backwards, *expected)


def test_a_series_of_zeros_is_observed_too():
    assert len(fit(model, observations={"t": TIMES, "left": LEFT, "other": 0 * TIMES}).residuals) == 12


def test_dates_are_interpolated():
    days = np.arange("2024-02-27", "2024-03-04", 2, dtype="datetime64[D]")
    seen = {"date": ["2024-02-28", "2024-03-01T12:00"], "level": [3, 8]}
    result = fit(lambda x: {"date": days, "level": x[0] + x[1] * np.array([0, 2, 4])}, observations=seen)
    assert result.x == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("function", "seen", "error", "message"),
    [
        (
            lambda x: model(x, FINE[:9]),
            {},
            mrqpso.ObjectiveError,
            "reach the observation of 'left' at t = 2.5",
        ),
        (lambda x: model(x, FINE[[0, 9, 5, 16]]), {}, mrqpso.ObjectiveError, "out of order"),
        (model, {"lost": LEFT}, mrqpso.ObjectiveError, "no series 'lost'"),
        (lambda x: left(FINE, *x), {}, mrqpso.ObjectiveError, "each of the 6 rows"),
        (model, {"sigma": SIGMAS * 0}, mrqpso.InputError, "standard deviation above 0"),
        (model, {"gone": GONE, "left_sd": SIGMAS}, mrqpso.InputError, "add a column gone_sigma"),
        (model, {"left": [1, 2, "3 mg", 4, 5, 6]}, mrqpso.InputError, "'3 mg', which is no number"),
        (model, {"t": ["31/03/2024"] * 6}, mrqpso.InputError, "a date as in"),
    ],
)
def test_what_cannot_be_matched_is_named(function, seen, error, message):
    with pytest.raises(error, match=message):
        fit(function, observations={"t": TIMES, "left": LEFT} | seen)


@pytest.mark.slow
def test_a_program_prints_its_series_and_the_report_draws_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "seen.csv").write_text(WIDE)
    (tmp_path / "model.awk").write_text(
        'BEGIN { print "model 2.1"; print "t [h]  gone  left"; for (t = 0; t <= 4; t += 0.25) '
        'printf "%g %.9g %.9g\\n", t, size - size * exp(-rate * t), size * exp(-rate * t); print "done" }'
    )
    (tmp_path / "fit.toml").write_text(
        "command = 'awk -v size={size} -v rate={rate} -f model.awk'\nobservations = 'seen.csv'\n"
        "absolute_sigma = true\nmax_evals = 8\nout = 'run'\n[variables]\nsize = [0, 10]\nrate = [0, 5]\n"
    )
    assert main(["run", "fit.toml", "--seed", "0", "-q"]) == 0
    (tmp_path / "seen.csv").unlink()
    assert agrees(result := mrqpso.resume("run", max_evals=40), *both(absolute_sigma=True))
    assert main(["report", "run", "--title", "Decay <b>", "--unit", "rate=1/h"]) == 0
    page = (tmp_path / "run" / "report.html").read_text()
    assert "<h1>Decay &lt;b&gt;</h1>" in page and "rate (1/h)" in page
    assert page.count("Chart of the observations") == 2 and "left (mg)" in page
    assert f">{result.x[1]:.3f}<" in page and f"± {result.standard_errors[1]:.3f}<" in page
    assert main(["report", "run", "--unit", "rat=1/h"]) == 2


@pytest.mark.parametrize(
    "residuals",
    [
        lambda x: np.r_[misfit(x), np.zeros(30)],
        lambda x: misfit(x)[:3] + 1j * misfit(x)[3:],
        lambda x: [misfit(x)[:2], list(misfit(x)[2:5]), misfit(x)[5]],
        lambda x: np.r_[left(TIMES, *x), 1] - np.ma.masked_invalid([*LEFT, np.nan]),
        lambda x: [*misfit(x), np.ma.masked],
    ],
    ids=["zero weights", "complex", "ragged", "masked", "masked item"],
)
def test_every_form_of_residuals_gives_the_same_fit(residuals):
    assert agrees(fit(residuals), *curve_fit(left, TIMES, LEFT))


def test_vectorised_curves_are_joined_too():
    def curves(X):
        rows = left(np.r_[TIMES, 1], *X.T[:, :, None]) - np.ma.masked_invalid([*LEFT, np.nan])
        return [rows[:, :2], rows[:, 2:]]

    assert agrees(fit(curves, vectorized=True), *curve_fit(left, TIMES, LEFT))


def test_a_mask_that_hides_the_models_failures_is_no_good_fit():
    with pytest.raises(mrqpso.ObjectiveError, match="must not vary"):
        fit(lambda x: np.ma.masked_greater(misfit(x), 0))


def test_a_missing_measurement_is_named():
    result = fit(lambda x: np.insert(misfit(x), 4, np.nan), max_evals=8)
    assert not result.success and "index 4 was NaN in every call" in result.message


def test_a_bound_and_a_pattern_in_the_residuals_are_warned_of():
    t = np.linspace(0, 4, 60)
    scatter = 0.05 * np.random.default_rng(0).standard_normal(60)
    with pytest.warns(UserWarning, match="'rate' ended on its upper bound, 0.5"):
        fit(misfit, BOUNDS | {"rate": (0, 0.5)}, x0=None)
    with pytest.warns(UserWarning, match="autocorrelated"):
        fit(lambda x: left(t, *x) - left(t, 3, 0.8) - scatter - 0.2 * np.sin(5 * t))
    with warnings.catch_warnings(action="error"):
        fit(lambda x: left(t, *x) - left(t, 3, 0.8) - scatter)
        fit(lambda x: left(t, *x) - left(t, 3, 0.8))


def test_a_fit_descends_from_its_guess_in_a_few_calls():
    least = np.square(misfit(curve_fit(left, TIMES, LEFT)[0])).sum()
    assert fit(misfit, {"size": (0, 1000), "rate": (0, 100)}, max_evals=8).fun < 1.01 * least


@pytest.mark.parametrize("slots", [None, 25])
@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_line_is_right_or_no_success(seed, slots):
    t, rng = np.linspace(0, 1, 20), np.random.default_rng(seed)
    settings = {"noisy": True, "max_evals": 100, "seed": seed, "slots": slots}
    line = mrqpso.least_squares(
        lambda p: p[0] - 1 + (p[1] - 2) * t + rng.normal(0, 0.05, 20), [(-10, 10)] * 2, **settings
    )
    assert line.success or (slots and "not converged" in line.message)
    assert not line.success or line.x == pytest.approx([1, 2], abs=0.2 if slots else 0.05)
