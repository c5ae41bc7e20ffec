"""The manual shows the tables that the committed runs give."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
@pytest.mark.parametrize("script", ["quality", "costly", "fronts"])
def test_the_page_has_the_tables_of_the_committed_runs(script):
    pytest.importorskip("pymoo" if script == "fronts" else "pygmo", reason="the bench extra is not installed")
    command = [sys.executable, "-m", f"scripts.benchmarks.{script}", "table"]
    tables = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    page = (ROOT / "docs" / ("benchmarks.md" if script == "quality" else f"{script}.md")).read_text()
    assert [part for part in tables.strip().split("\n\n") if part not in page] == []


@pytest.mark.parametrize("command", ["sleep", "simulate", "answers"])
def test_the_page_on_asynchronous_runs_has_the_tables_of_the_committed_runs(command):
    pytest.importorskip("pygmo", reason="the bench extra is not installed")
    from scripts.benchmarks.asynchronous.__main__ import table

    assert table(command) in (ROOT / "docs/asynchronous.md").read_text("utf-8")
