"""Run lengths, the export and the LaTeX, each against the program or the definition that they are for."""

import csv
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mrqpso
from mrqpso.studies.run_lengths import TARGETS, kept_steps, run_lengths
from mrqpso.studies.study import Run
from mrqpso.studies.tables import TextTable, latex_page

pytestmark = pytest.mark.usefixtures("tidy", "no_plots")


def scripted(f, bounds, max_evals, seed):
    """Seed s gains a decade in every 10 + s calls."""
    for call in range(max_evals):
        f([50 * 0.1 ** (call // (10 + seed))])


SCRIPTED = {
    "problems": [{"objective": lambda x: 7 + x[0], "bounds": [(0, 50)], "optimum": 7, "name": "line"}],
    "algorithms": [scripted],
    "seeds": [0, 5],
    "max_evals": 40,
    "targets": [100, 1, 0.1, 0.001],
}


def test_expected_running_times_count_the_failed_runs_evaluations():
    rows = csv.DictReader((mrqpso.compare(SCRIPTED).directory / "running-times.csv").read_text().splitlines())
    expected = [(1, 2), ((21 + 31) / 2, 2), (31 + 40, 1), (np.inf, 0)]
    assert [(float(row["ert"]), int(row["successes"])) for row in rows] == expected


@given(st.integers(0, 2**32), st.integers(1, 3000))
def test_the_steps_that_are_kept_give_the_whole_traces_run_lengths(seed, length):
    errors = np.sort(10 ** np.random.default_rng(seed).uniform(-10, 4, length))[::-1]
    whole = np.column_stack([np.arange(1, length + 1), errors])
    runs = [Run("", "", 0, 0, 0, length, 0, 0, 1, [], steps) for steps in (whole, kept_steps(whole, 0))]
    assert np.array_equal(*run_lengths(runs, TARGETS)) and len(runs[1].steps) < 200


@pytest.mark.slow
def test_iohinspector_reads_the_export():
    iohinspector = pytest.importorskip("iohinspector", reason="the bench extra is not installed")
    problems = [*SCRIPTED["problems"], {"problem": "bbob:f3", "dim": [2, 3], "instance": [1, 2]}]
    result = mrqpso.compare(SCRIPTED | {"problems": problems, "algorithms": ["de", "mrqpso", "auto"]})
    manager = iohinspector.DataManager()
    manager.add_folder(str(result.directory))
    found = manager.overview.select("function_name", "dimension", "instance").unique().rows()
    assert set(found) == {("line", 1, 1), *(("bbob:f3", dim, n) for dim in (2, 3) for n in (1, 2))}
    runs = [rows for _, rows in manager.load(monotonic=False).group_by("data_id")]
    assert {(rows["evaluations"].min(), rows["evaluations"].max()) for rows in runs} == {(1, 40)}
    assert sorted(rows["raw_y"].min() for rows in runs) == pytest.approx(sorted(r.error for r in result.runs))


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["onecolumn", "twocolumn"])
def test_the_tables_compile_and_fit_the_page(layout):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    names = ["qpso", "de", {"optimizer": "pso", "name": "(μ,λ)-WM_#1 & 100%"}]
    result = mrqpso.compare({"problems": ["yao"], "algorithms": names, "max_evals": 30, "seeds": 2})
    rows = [[f"cec2017:f{n} dim=30", *["1.234e+100 (5.6e-100) ≈"] * 14] for n in range(60)]
    large = TextTable("Large", ["Problem", *["WIDE-NAME"] * 14], rows, "A note.", bold=frozenset({(1, 1)}))
    Path("large.tex").write_text(latex_page([large]))
    Path("paper.tex").write_text(
        rf"\documentclass[{layout}]{{article}}\usepackage{{booktabs}}\setlength{{\textwidth}}{{16cm}}"
        rf"\begin{{document}}Text.\input{{{result.directory}/tables}}\input{{large}}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], capture_output=True, text=True)
    assert done.returncode == 0 and "Overfull" not in done.stdout and "too large" not in done.stdout, (
        done.stdout
    )
