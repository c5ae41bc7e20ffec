"""Cells tile the box, and each population keeps to its own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrqpso import InputError
from mrqpso.cli import main
from mrqpso.methods.base import fair_share
from mrqpso.methods.partition import Partition
from tests.rig import BOX, Watched, answer, run, sphere_rows

sides = st.tuples(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6)).map(lambda side: (side[0], side[0] + side[1]))
boxes = st.lists(sides, min_size=1, max_size=6).map(np.transpose)


@given(boxes, st.integers(1, 200))
def test_cells_are_equal_and_fill_the_box_without_overlap(box, cells):
    lower, upper = Partition(box, cells).walls(np.arange(cells))
    assert (lower.min(axis=0) == box[0]).all()
    assert (upper.max(axis=0) == box[1]).all()
    assert ((upper - lower) / np.ptp(box, axis=0)).prod(axis=1) == pytest.approx(1 / cells, rel=1e-3)
    overlaps = ((lower[:, None] < upper) & (lower < upper[:, None])).all(axis=2)
    assert (overlaps == np.eye(cells)).all()


@given(boxes, st.integers(1, 2**30), st.data())
def test_any_point_lies_in_the_cell_that_it_is_given(box, cells, data):
    partition = Partition(box, cells)
    corners = np.vstack(partition.walls(np.array([data.draw(st.integers(0, cells - 1))])))
    anywhere = np.array([data.draw(st.floats(*side)) for side in box.T])
    for point in (*corners, *box, anywhere):
        lower, upper = partition.walls(np.array([partition.cell_of(point)]))
        assert ((lower <= point) & (point <= upper)).all()


def test_the_papers_cells_quarter_the_first_axis_and_halve_the_rest():
    lower, upper = Partition(np.array([[-100.0] * 10, [100.0] * 10]), 2**11).walls(np.array([0]))
    assert (upper - lower).tolist() == [[50] + [100] * 9]


@given(st.integers(1, 10**15), st.integers(1, 5000))
def test_shares_add_up_to_the_budget_and_differ_by_at_most_one(budget, count):
    shares = fair_share(budget, count, np.arange(count))
    assert shares.sum() == budget
    assert np.ptp(shares) <= 1


@pytest.mark.parametrize("confine", [True, False])
def test_only_confined_populations_stay_in_their_cells(confine):
    fun = Watched(sphere_rows)
    run(fun, BOX, "mrqpso", vectorized=True, options={"cells": 2, "batch": 1, "confine": confine})
    left, right = fun.points[:600, 0], fun.points[600:, 0]
    assert left[:10].max() < 0 < right[:10].min()
    assert (left.max() <= 0 <= right.min()) == confine


def test_grouping_batches_into_blocks_does_not_change_the_answer():
    options = {"cells": 12, "batch": 2}
    assert len({answer(run(method="mrqpso", options=options | {"blocks": n})) for n in (1, 4, 6)}) == 1


def test_a_serial_run_can_start_in_a_corner_and_leave_it():
    fun = Watched()
    result = run(fun, options={"start_lower": 0.5, "population": 20})
    assert fun.points[:20].min() >= 0.5
    assert result.x == pytest.approx([0.3, 0.3], abs=0.01)


def test_parts_cut_each_axis_as_asked_and_the_report_follows(tmp_path):
    watched, options = Watched(), {"parts": "1x3x2", "cells": None, "population": 4}
    run(watched, [(0, 1)] * 4, "mrqpso", options=options, max_evals=24, run_dir=tmp_path / "run")
    cells, counts = np.unique(np.floor(watched.points * [1, 3, 2, 1]), axis=0, return_counts=True)
    assert (len(cells), set(counts)) == (6, {4})
    assert main(["report", str(tmp_path / "run")]) == 0
    assert "Across: x0, x2. Up: x1." in (tmp_path / "run/report.html").read_text()


@pytest.mark.parametrize(
    ("parts", "cause"),
    [("2,2", "joined by x"), ("2x0", "joined by x"), ("2x2x2", "3 axes"), (3, "cells is 4")],
)
def test_parts_that_do_not_fit_are_refused(parts, cause):
    with pytest.raises(InputError, match=cause):
        run(method="mrqpso", options={"parts": parts})
