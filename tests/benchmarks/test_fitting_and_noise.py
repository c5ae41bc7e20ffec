"""The fitting problems have the answers that they claim, and the pages show the committed runs."""

from pathlib import Path

import pytest

from scripts.benchmarks import fitting, noise
from scripts.benchmarks.fitting_problems import NIST
from scripts.benchmarks.runs_file import RESULTS

DOCS = Path(__file__).parents[2] / "docs"


def test_the_data_give_nists_certified_sums_of_squares():
    for fit in NIST.values():
        residuals = fit.residuals(fit.parameters)
        assert residuals @ residuals == pytest.approx(fit.least, rel=1e-9, abs=1e-20)


@pytest.mark.parametrize(("name", "tables"), [("fitting", fitting.tables), ("noise", noise.table)])
def test_the_page_has_the_tables_of_the_committed_runs(name, tables):
    for table in tables(RESULTS / f"{name}.csv").split("\n\n"):
        assert table in (DOCS / f"{name}.md").read_text()


def test_a_fit_to_real_data_has_the_certified_standard_errors():
    fit = NIST["Rat42"]
    result = fitting.ours(fitting.Meter(fit), fit.bounds("one sign", 0), 0)
    assert result.x == pytest.approx(fit.parameters, rel=1e-4)
    assert result.standard_errors == pytest.approx(fit.errors, rel=1e-3)
