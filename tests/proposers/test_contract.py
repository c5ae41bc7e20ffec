"""What every proposer owes its campaign, however the outcomes come back."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mrqpso import Choice, Residuals
from mrqpso.campaign.campaign import Campaign
from mrqpso.campaign.log import Log
from mrqpso.evaluation.rules import Resources
from mrqpso.mapreduce.records import from_json, to_json
from mrqpso.methods.optimization import Optimization
from mrqpso.methods.request import Request, make_spec
from mrqpso.problems.front_outputs import FrontOutputs
from mrqpso.problems.space import make_space
from mrqpso.proposers import PROPOSERS
from mrqpso.proposers.domain import Feature

pytestmark = pytest.mark.filterwarnings("error")
BUDGET, SLOTS = 240, 6
CENTRE = np.array([0.7, -1.1, 0.4])


def misses(x):
    return np.r_[(x[:3] - CENTRE) * [1, 2, 3], x[3:] != 2]


def squares(x):
    return float(misses(x) @ misses(x))


class Trial:
    """A campaign of one proposer, on a problem that uses all that it declares. The test is its runner."""

    def __init__(self, name, fails=lambda x: False):
        can, noise = PROPOSERS[name].can, np.random.default_rng(0)
        choice = {"c": Choice(*"pqr")} if Feature.CHOICES in can else {}

        def fun(x):
            values = misses(x) + (noise.normal(0, 0.003, len(x)) if Feature.NOISE in can else 0)
            values = values * np.nan if fails(x) else values
            if Feature.OBJECTIVES in can:  # they pull apart only a little
                return values @ values, (values - 0.05) @ (values - 0.05)
            return values if Feature.RESIDUALS in can else values @ values

        source = FrontOutputs(fun, 2) if Feature.OBJECTIVES in can else fun
        request = Request(
            Residuals(fun) if Feature.RESIDUALS in can else source,
            make_space(dict.fromkeys("abd", (-3, 3)) | choice),
            constraints=[lambda x: x[0] + x[1] - 1] if Feature.LIMITS in can else (),
            noisy=Feature.NOISE in can,
            slots=SLOTS,
            max_evals=BUDGET,
            seed=0,
        )
        self.objective = request.objective(Path())
        roots = {"roots": {"tol": 1e-8, "most": 5}} if Feature.ROOTS in can else {}
        self.spec = replace(make_spec(request, self.objective.source | roots), strategy=name)
        self.entries = []
        self.campaign = Campaign(self.spec, Log(lambda entry: self.entries.append(to_json(entry))))

    @property
    def log(self):
        return self.campaign.log

    def ask(self, count=SLOTS):
        ids = self.campaign.ask(len(self.log.rounds), count)
        assert 0 < len(ids) <= count
        return ids

    def outcomes(self, x):
        with closing(Optimization(self.spec, self.objective)) as work:
            return work.evaluator(Resources()).evaluate(self.spec.space.encode(x), None, x).evaluations

    def tell(self, ids):
        self.campaign.tell(ids, self.outcomes(np.array([self.log.x[id_] for id_ in ids])))

    def run_rounds(self, until=0):
        while self.campaign.left > until:
            self.tell(self.ask())
        return self

    def reopen(self, *, with_state):
        log = Log(self.log.store)
        for entry in self.entries:
            log.apply(from_json(entry))
        log.state = log.state if with_state else None
        self.campaign = Campaign(self.spec, log)

    @property
    def points(self):
        return np.array(list(self.log.x.values()))

    def assert_sound(self, error=0.02):
        """Random points would end at about 1.5."""
        assert list(self.log.x) == list(range(1, len(self.log) + 1))
        assert self.campaign.left == 0
        assert self.spec.space.contains(self.points).all()
        assert self.spec.noisy or len(np.unique(self.points, axis=0)) == len(self.points)
        assert min(squares(x) for id_, x in self.log.x.items() if id_ not in self.log.pending) < error


@pytest.fixture(params=PROPOSERS)
def name(request):
    return request.param


def test_the_order_and_the_parts_in_which_a_round_is_told_change_nothing(name):
    trial, rng = Trial(name), np.random.default_rng(0)
    while trial.campaign.left:
        ids = np.array(trial.ask())
        rows = trial.outcomes(np.array([trial.log.x[id_] for id_ in ids]))
        for part in np.array_split(rng.permutation(len(ids)), min(len(ids), 3)):
            trial.campaign.tell(ids[part].tolist(), rows.take(part))
    trial.assert_sound()
    assert np.array_equal(trial.points, Trial(name).run_rounds().points)


@pytest.mark.parametrize("at_once", [1, 3])
def test_outcomes_may_come_late(name, at_once):
    trial, rng = Trial(name), np.random.default_rng(1)
    trial.ask()
    while trial.log.pending:
        trial.tell(rng.permutation(list(trial.log.pending))[:at_once].tolist())
        if trial.campaign.left:
            trial.ask(at_once)
    trial.assert_sound(0.2)


def test_outcomes_may_never_come(name):
    trial = Trial(name)
    while trial.campaign.left:
        trial.tell([id_ for id_ in trial.ask() if id_ % 17 != 2])
    assert len(trial.log.pending) == 15
    trial.assert_sound(0.2)


def test_it_may_be_asked_for_the_whole_budget_before_anything_is_told(name):
    trial = Trial(name)
    while trial.campaign.left:
        trial.ask()
    trial.tell(list(trial.log.pending)[::-1])
    trial.assert_sound(np.inf)


def test_calls_may_fail(name):
    trial = Trial(name, fails=lambda x: x[0] < -0.5 or x[2] > 2).run_rounds()
    assert np.isnan(trial.campaign.seen.value).any()
    trial.assert_sound(0.2)


def test_it_learns_from_a_prior(name):
    first, second, alone = Trial(name).run_rounds(until=BUDGET // 2), Trial(name), Trial(name)
    second.campaign = Campaign(second.spec, Log(), second.outcomes(first.points))
    for trial in (second, alone):
        trial.run_rounds(until=BUDGET - 2 * SLOTS)
    assert min(map(squares, second.points)) < min(map(squares, alone.points))
    assert second.spec.noisy or not set(map(bytes, first.points)) & set(map(bytes, second.points))


def test_with_its_stored_state_it_goes_on_as_if_unbroken(name):
    trial = Trial(name)
    for until in (200, 120, 30, 0):
        trial.run_rounds(until).reopen(with_state=True)
    assert np.array_equal(trial.points, Trial(name).run_rounds().points)


def test_it_starts_again_from_the_log_alone(name):
    trial = Trial(name).run_rounds(until=BUDGET // 2)
    under_way, before = trial.ask(), trial.points
    trial.reopen(with_state=False)
    assert list(trial.log.pending) == under_way
    trial.tell(under_way)
    trial.run_rounds().assert_sound(0.05)
    assert np.array_equal(trial.points[: len(before)], before)
