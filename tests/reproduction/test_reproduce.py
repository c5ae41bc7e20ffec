import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import mrqpso
from mrqpso.methods import METHODS
from mrqpso.optimizers import OPTIMIZERS
from mrqpso.studies.outcomes import Outcomes
from mrqpso.studies.study import Run
from scripts.reproduction.centre_bias import centre_bias
from scripts.reproduction.cli import main
from scripts.reproduction.experiments import COMMITTED, CONFIGS, ROOT, load_study
from scripts.reproduction.papers import PAPERS, SOURCES
from scripts.reproduction.plan import Plan
from scripts.reproduction.results import DOCS, SCALED_DOWN, Results
from scripts.reproduction.timing import paper_seconds

TABLES = [(paper, name) for paper, tables in PAPERS.items() for name in tables]
EXPERIMENTS = sorted(path.stem for path in CONFIGS.glob("*.toml"))


@pytest.fixture(scope="module")
def committed():
    return Results(COMMITTED)


@pytest.mark.slow
def test_the_committed_tables_follow_from_the_committed_runs(committed):
    texts = committed.texts(TABLES)
    assert {*COMMITTED.glob("tables/*"), *COMMITTED.glob("*/runs.csv")} == texts.keys()
    for path, text in texts.items():
        assert path.read_text(encoding="utf-8") == text, f"{path}: run scripts/reproduce.py with --no-run"


@pytest.mark.slow
def test_the_tables_in_the_docs_follow_from_the_committed_runs(committed):
    page = "".join(path.read_text(encoding="utf-8") for path in DOCS)
    emptied = re.sub(r"(?s)(<!-- (?:table|means) .*? -->\n).*?(<!-- end -->)", r"\1\2", page)
    assert emptied != page
    assert committed.filled_in(emptied) == page


def test_the_manual_lists_each_papers_tables():
    page = (ROOT / "docs/reproduction.md").read_text(encoding="utf-8")
    for paper, names in PAPERS.items():
        assert f"| `{paper}` | {', '.join(f'`{name}`' for name in names)} |" in page


@pytest.mark.slow
def test_the_committed_runs_used_the_papers_whole_budgets(committed):
    checked = 0
    for outcomes in (committed.outcomes(name) for name in EXPERIMENTS if not name.startswith("centre-bias")):
        for setting in outcomes.study.settings:
            spec = setting.spec
            for run in outcomes.groups.get((setting.problem, setting.algorithm), ()):
                checked += 1
                if iterations := spec.options.get("iterations"):
                    assert iterations * spec.options["population"] < run.nfev < spec.max_evals
                else:
                    assert run.nfev == spec.max_evals
    assert checked > 1000


@pytest.mark.slow
@pytest.mark.parametrize("experiment", [*SOURCES, "soga", "dde-mr-shifted", "icqpso-readings"])
def test_the_committed_runs_fill_every_cell_of_the_papers_tables(committed, experiment):
    outcomes = committed.outcomes(experiment)
    for setting in outcomes.study.settings:
        fewest = 20 if setting.algorithm == "MRQPSO s=10" else 3 if "dde-mr" in experiment else 5
        cell = (setting.problem, setting.algorithm)
        assert len(outcomes.groups.get(cell, ())) >= fewest, cell


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_a_quick_run_makes_every_table_and_says_that_it_is_scaled_down(tidy, paper):
    command = [sys.executable, ROOT / "scripts/reproduce.py", paper, "--quick"]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
    assert printed.count(SCALED_DOWN) == len(PAPERS[paper])
    assert "not run" not in printed
    for name in PAPERS[paper]:
        assert (tidy / f"runs/papers-quick/tables/{paper}-{name}.md").read_text(encoding="utf-8") in printed
    assert paper == "centre-bias" or list(tidy.glob("runs/papers-quick/*/convergence.png"))


@pytest.mark.slow
def test_a_full_run_gives_an_estimate_and_makes_only_what_was_asked(tidy, capfd):
    assert main(["icqpso", "--table", "2", "--runs", "2", "--problem", "Griewank"]) == 0
    out, err = capfd.readouterr()
    assert err.index("Time estimate") < err.index("runs are finished")
    assert SCALED_DOWN not in out
    runs = Results(tidy / "runs/papers").outcomes("icqpso").runs
    assert [(run.problem, run.seed) for run in runs] == [("Griewank", 0), ("Griewank", 1)] * 3


@pytest.mark.slow
def test_the_estimate_counts_only_the_missing_runs_of_the_table(committed, tmp_path):
    table = [("icqpso", "2")]
    spent = sum(run.cpu_seconds for run in committed.outcomes("icqpso").runs)
    assert Plan.of(Results(tmp_path), table, []).cpu_seconds() == pytest.approx(spent)
    assert Plan.of(committed, table, []).cpu_seconds() == 0
    (study,) = Plan.of(committed, [("mrqpso", "3")], []).studies.values()
    assert {setting.algorithm for setting in study.settings} == {"MRQPSO s=10", "QPSO"}


def test_a_timed_case_shows_the_median_of_its_runs_and_their_count(tmp_path):
    (path := tmp_path / "dde-mr-times" / "times.csv").parent.mkdir()
    path.write_text(
        "problem,dim,workers,seconds\nyao:f1,1000,1,90\nyao:f1,1000,2,20\nyao:f1,1000,1,40\nyao:f1,1000,1,38\n"
    )
    assert Results(tmp_path).table("dde-mr", "5").rows == [
        ["yao:f1", "1000", "1", "3", "40 (374.8)", "1 (1)", "baseline"],
        ["yao:f1", "1000", "2", "1", "20 (267.2)", "2 (1.4)", "better"],
    ]
    assert Results(tmp_path, runs=1).table("dde-mr", "5").rows[0][3:5] == ["1", "90 (374.8)"]


def test_table_6_has_5000_evaluations_a_dimension_and_does_not_judge_runs_of_fewer(tmp_path, monkeypatch):
    (path := tmp_path / "dde-mr-times" / "times.csv").parent.mkdir()
    path.write_text("problem,dim,workers,seconds\nyao:f1,1000,1,40\nyao:f1,2000,2,40\n")  # all of 5e6
    results, asked = Results(tmp_path, runs=1), []
    assert results.table("dde-mr", "6").rows[1][-2:] == ["1 (0.982)", "50% of the budget"]

    def minimize(problem, *, max_evals, workers, **_):
        asked.append((problem.dim, max_evals, workers))
        return SimpleNamespace(seconds=80)

    monkeypatch.setattr(mrqpso, "minimize", minimize)
    for case in results.times().missing([case for case in paper_seconds("6") if case.problem == "yao:f1"]):
        results.times().measure(case)
    assert asked == [(2000, 10_000_000, 2), (3000, 15_000_000, 3)]
    assert results.table("dde-mr", "6").rows[1][-2:] == ["0.5 (0.982)", "worse"]


@pytest.mark.slow
def test_asking_for_more_timed_runs_keeps_those_that_are_there(tidy):
    def rows_after(runs):
        assert main(["dde-mr", "--table", "5", "--quick", "--runs", runs]) == 0
        return (tidy / "runs/papers-quick/dde-mr-times-quick/times.csv").read_text().splitlines()[1:]

    once, twice = rows_after("1"), rows_after("2")
    assert len(twice) == 2 * len(once) > 0
    assert twice[::2] == once
    assert rows_after("1") == twice


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["mrqspo"], "did you mean 'mrqpso'?"),
        (["mrqpso", "--table", "9"], "choose from 2, 3, 4, 5"),
        (["all", "--table", "2"], "one paper"),
        (["soga", "--runs", "0"], "at least 1"),
        (["soga", "--no-run"], "holds no runs"),
        (["soga", "-r", "hadop"], "did you mean 'hadoop'?"),
        (["icqpso", "--problem", "Akley"], "did you mean 'Ackley'?"),
        (["soga", "--quick", "--out", str(COMMITTED)], "for full runs"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(tidy, capfd, arguments, cause):
    assert main(arguments) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert cause in line
    assert list(Path().iterdir()) == []


def test_centre_bias_is_the_geometric_mean_of_floored_ratios():
    study = load_study("centre-bias", quick=True)
    assert {setting.algorithm for setting in study.settings} >= {*OPTIMIZERS, *METHODS}
    shifts = {setting.problem: setting.objective.function.shift for setting in study.settings}
    assert shifts == {"yao:f1": None, "yao:f9": None, "yao:f1 shifted": 1, "yao:f9 shifted": 1}
    errors = {"qpso": [2, 8, 8, 2], "de": [0, 5, 1e-4, 5]}
    runs = [
        Run(problem, algorithm, 0, error, error, 1, 1, 1, 1, [])
        for algorithm, row in errors.items()
        for problem, error in zip(shifts, row, strict=True)
    ]
    assert centre_bias(Outcomes(study, runs)).rows == [
        ["qpso", "1", "2", "1", "4 on yao:f1", "not biased"],
        ["de", "1", "2", "100", "1e+04 on yao:f1", "biased"],
    ]
