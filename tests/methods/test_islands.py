"""Marked individuals, followed through one round's map, shuffle and reduce."""

import random
from pathlib import Path

import numpy as np
import pytest

from mrqpso.mapreduce.records import from_line, key_of, to_line
from mrqpso.mapreduce.tasks import Assignment
from mrqpso.methods.islands import receivers
from mrqpso.methods.optimization import Optimization
from mrqpso.methods.request import Request, make_spec
from mrqpso.methods.work import SUMMARY, record_key
from mrqpso.problems.space import make_space

ISLANDS, MEMBERS, MIGRANTS = 5, 6, 2


def migrate(scores, topology="ring+1+2", order=0):
    """Each island's members afterwards, as (point, score). Member i of island k is the point (k, i).

    Every new point scores NaN, so only migration can change a population.
    """
    options = {
        "islands": ISLANDS,
        "population": MEMBERS,
        "migrants": MIGRANTS,
        "interval": 1,
        "topology": topology,
    }
    space = make_space([(0, 9), (0, 9)])
    request = Request(
        lambda x: np.nan, space, method="dde-mr", options=options, max_evals=1000, seed=0, table=False
    )
    objective = request.objective(Path())
    work = Optimization(make_spec(request, objective.source), objective)

    def one_round(number, islands):
        assignment = Assignment(work, number)
        lines = [
            out
            for k, island in enumerate(islands)
            for out in assignment.map_line(to_line(record_key(k), island))
        ]
        random.Random(order).shuffle(lines)
        reduced = map(from_line, assignment.reduce_lines(sorted(lines, key=key_of)))
        return [island for key, island in reduced if key != SUMMARY]

    islands = one_round(0, [{}] * ISLANDS)
    for k, island in enumerate(islands):
        island["state"].p[:, 0] = [(k, i) for i in range(MEMBERS)]
        island["state"].fp[:, 0] = scores[k]
    states = [island["state"] for island in one_round(1, islands)]
    return [list(zip(map(tuple, s.p[:, 0].tolist()), s.fp[:, 0].tolist(), strict=True)) for s in states]


@pytest.mark.parametrize(
    ("topology", "steps"), [("ring+1+2", [1, 2]), ("ring", [1]), ("full", [1, 2, 3, 4]), ("none", [])]
)
@pytest.mark.parametrize("source", range(ISLANDS))
def test_an_islands_best_reach_exactly_its_neighbours(topology, steps, source):
    scores = np.full((ISLANDS, MEMBERS), 50.0)
    scores[source] = [4, 1, 3, 6, 2, 5]
    for k, members in enumerate(migrate(scores, topology)):
        guests = {member for member in members if member[0][0] != k}
        if k != source:
            reached = (k - source) % ISLANDS in steps
            assert guests == ({((source, 1), 1), ((source, 4), 2)} if reached else set())


def test_arrivals_best_first_replace_members_worst_first_and_only_worse_ones():
    scores = np.full((ISLANDS, MEMBERS), 99.0)
    scores[0, :2], scores[1, :2], scores[2] = [10, 30], [20, 40], [1, 30, 50, 2, 25, 3]
    # 10 replaces 50, and 20 replaces 30; 30 is no better than 25, nor 40 than 3.
    expected = [((2, 0), 1), ((1, 0), 20), ((0, 0), 10), ((2, 3), 2), ((2, 4), 25), ((2, 5), 3)]
    assert migrate(scores)[2] == expected


def test_an_equal_arrival_replaces_nobody():
    after = migrate(np.ones((ISLANDS, MEMBERS)))
    assert after == [[((k, i), 1) for i in range(MEMBERS)] for k in range(ISLANDS)]


def test_tied_arrivals_settle_alike_in_whatever_order_they_come():
    scores = np.tile([1.0, 1, 1, 9, 9, 9], (ISLANDS, 1))  # four equal arrivals compete for three places
    first, *others = (migrate(scores, order=order) for order in range(8))
    assert [point for point, _ in first[2][3:]] == [(0, 0), (0, 1), (1, 0)]
    assert all(other == first for other in others)


@pytest.mark.parametrize("topology", ["ring+1+2", "full"])
def test_few_islands_send_neither_to_themselves_nor_twice(topology):
    assert receivers(topology, 0, 1) == []
    assert receivers(topology, 1, 2) == [0]
