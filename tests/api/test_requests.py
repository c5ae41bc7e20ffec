"""Requests that are refused, before any work and without a trace."""

import os
import pickle

import pytest

import mrqpso
from mrqpso import InputError
from tests.rig import BOX, answer, never_called, run, sphere


@pytest.mark.parametrize(
    ("request_", "why"),
    [
        ({"method": "mrqspo"}, "did you mean 'mrqpso'"),
        ({"optimizer": "qspo"}, "did you mean 'qpso'"),
        ({"runner": "locale"}, "did you mean 'local'"),
        ({"on_error": "ignore"}, "raise, skip"),
        ({"options": {"populaton": 9}}, "did you mean 'population'"),
        ({"method": "serial", "options": {"islands": 2}}, "belongs to dde-mr"),
        ({"method": "dde-mr", "options": {"topology": "rings"}}, "did you mean 'ring'"),
        ({"method": "dde-mr", "options": {"population": 5, "migrants": 6}}, "cannot send 6"),
        ({"method": "dde-mr", "options": {"islands": 50}, "max_evals": 100}, "50 islands.*max_evals is 100"),
        ({"method": "mrqpso", "options": {"cells": 64}, "max_evals": 100}, "at least 640 evaluations"),
        ({"method": "mrqpso", "options": {"cells": 2, "blocks": 3}}, "cannot fill 3 blocks"),
        ({"method": "mrqpso", "options": {"confine": "no"}}, "true or false"),
        ({"options": [("population", 9)]}, "dictionary"),
        ({"options": {"population": 9.5}}, "whole number"),
        ({"max_evals": 0}, "at least 1"),
        ({"max_evals": "100"}, "whole number"),
        ({"max_evals": float("inf")}, "whole number"),
        ({"max_evals": True}, "whole number"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"workers": 0}, "workers"),
        ({"target": float("nan")}, "target"),
        ({"target": 10**400}, "target"),
        ({"max_time": -1}, "max_time"),
        ({"eval_timeout": 0}, "eval_timeout"),
        ({"maximize": "no"}, "maximize must be True or False"),
        ({"vectorized": "no"}, "vectorized must be True or False"),
        ({"integrality": [True] * 3}, "for each of 2 variables"),
        ({"integrality": ["real", "integer"]}, "integrality"),
        ({"callback": 3}, "callback must be a function"),
        ({"callback": lambda x, convergence: None}, "one argument"),
        ({"files": ["absent.csv"]}, "absent.csv does not exist"),
        ({"run_dir": 3}, "run_dir"),
        ({"run_dir": ""}, "run_dir"),
        ({"fun": "sphere"}, "must be a function"),
        ({"fun": mrqpso.get_problem("yao:f1", dim=3)}, "has 3 variables"),
        # The stated limits.
        ({"bounds": [(0, 1)] * 100_001}, "1 to 100,000 variables"),
        ({"bounds": iter(lambda: (0, 1), None)}, "1 to 100,000 variables"),
        ({"max_evals": 1e16}, "at most 1,000,000,000,000,000"),
        ({"method": "mrqpso", "options": {"cells": 2**31}}, "at most 1,073,741,824"),
        ({"method": "dde-mr", "options": {"islands": 10**6}}, "at most 100,000"),
        ({"options": {"population": 10**6}}, "at most 100,000"),
        ({"bounds": [(0, 1)] * 1000, "options": {"population": 10**5}}, "limit of 50,000,000"),
        ({"workers": 10**4}, "at most 1,024"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_gets_one_line_and_leaves_nothing(request_, why, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=why) as raised:
        mrqpso.minimize(**{"fun": never_called, "bounds": BOX, "run_dir": "run"} | request_)
    assert "\n" not in str(raised.value)
    assert list(tmp_path.iterdir()) == []


def test_a_function_and_bounds_are_enough():
    result = mrqpso.minimize(sphere, [(-1, 1)])
    assert result.x == pytest.approx([0.3], abs=1e-4)
    assert result.success


def test_minus_one_workers_means_every_core(tmp_path):
    run(workers=-1, runner="direct", max_evals=1, run_dir=tmp_path)
    assert 1 <= mrqpso.read_run(tmp_path).launch.workers <= os.cpu_count()


def test_results_and_errors_survive_a_users_own_process_pool():
    result = run(max_evals=20)
    sent = result, mrqpso.Interrupted(result), mrqpso.ObjectiveError("mine", [1.0])
    copy, interrupted, error = pickle.loads(pickle.dumps(sent))
    assert answer(copy) == answer(interrupted.result) == answer(result)
    assert (str(error), error.x) == ("mine", [1.0])
