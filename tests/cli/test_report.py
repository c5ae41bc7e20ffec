import base64
import re
import shutil
import sys
import time
from collections import namedtuple
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest

import mrqpso

pytestmark = pytest.mark.slow  # matplotlib takes seconds to load


Section, Panel = namedtuple("Section", "rows notes"), namedtuple("Panel", "texts dots")
MATTERED, PANELS = "Which variables mattered", "The value against each variable"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links, self.charts = set(), [], [], []
        self.sections, self.panels, self._open = {}, [], set()
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]
        self._open.add(tag)
        attributes = dict(attributes)
        if tag == "figure":
            self.panels.append(Panel([], {}))
        elif tag == "svg" and "figure" not in self._open:
            self.charts.append(attributes["aria-label"].split()[-1])
        elif attributes.get("class", "").startswith("dots"):
            dots = np.array(re.findall(r"M(\d+) (\d+)", attributes["d"]), int)
            self.panels[-1].dots[attributes["class"].split()[1]] = dots
        elif tag == "tr":
            self._section.rows.append([])
        elif tag in ("td", "th"):
            self._section.rows[-1].append("")

    def handle_endtag(self, tag):
        self._open.discard(tag)

    def handle_data(self, text):
        self.texts.append(text)
        if "h2" in self._open:
            self._section = self.sections[text] = Section([], [])
        elif self._open & {"td", "th"}:
            self._section.rows[-1][-1] += text
        elif "figure" in self._open:
            self.panels[-1].texts.append(text)
        elif {"section", "p"} <= self._open:
            self._section.notes.append(text)

    def says(self, title):
        return " ".join(self.sections[title].notes)

    def column(self, title, heading):
        headings, *rows = self.sections[title].rows
        return [row[headings.index(heading)] for row in rows]


def report(cli, directory="run"):
    status, _, err = cli("report", directory)
    assert status == 0 and "warning" not in err.replace("Matplotlib is building the font cache", "")
    page = Page(Path(directory, "report.html"))
    assert all(link.startswith(("#", "data:", "calls/")) for link in page.links)
    assert not page.tags & {"script", "link", "iframe", "img", "b"}
    page.charts = [chart for chart in page.charts if chart != "workers"]  # the clock decides on that one
    return page


@pytest.mark.parametrize(
    ("flags", "charts"),
    [
        ("--dim 1 --method mrqpso --set cells=8", ["convergence", "cells"]),
        ("--dim 2 --method mrqpso --set cells=12 --maximize", ["convergence", "cells"]),
        ("--dim 1000 --method mrqpso --set cells=32", ["convergence", "cells"]),
        ("--dim 3 --method mrqpso --set cells=5000 --max-evals 5e4", ["convergence", "cells"]),
        ("--dim 5 --method dde-mr --set islands=3 population=10", ["convergence", "islands"]),
        ("--dim 2 --method serial --max-evals 1", ["convergence"]),
    ],
)
def test_the_page_holds_the_result_and_the_methods_charts(cli, flags, charts):
    result = cli(f"run --problem classic:rastrigin --max-evals 900 --seed 0 --out run --json {flags}").json
    page = report(cli)
    assert page.charts == charts
    assert {"finished", "Optima", "Failures", *map(repr, result["x"])} <= set(page.texts)
    assert base64.b64decode(page.links[-1].partition(",")[2]) == Path("run/history.csv").read_bytes()


def test_the_default_method_has_a_report(cli):
    cli("run --problem classic:rastrigin --dim 2 --max-evals 5000 --seed 0 --out run")
    page, first = report(cli), mrqpso.read_run("run").rounds[0].summary
    assert "convergence" in page.charts and f"1 {first['details']['stage']}" in page.texts


def test_an_unfinished_run_gets_a_page_and_its_history(cli):
    calls = iter(range(450))

    def dying(x):
        next(calls)
        return float(x @ x)

    options = {"islands": 2, "population": 10, "interval": 10}
    with pytest.raises(mrqpso.ObjectiveError):
        mrqpso.minimize(dying, [(-1, 1)] * 2, method="dde-mr", options=options, max_evals=900, run_dir="run")
    page = report(cli)
    assert "unfinished" in page.texts and page.charts == ["convergence", "islands"]
    history = np.loadtxt("run/history.csv", delimiter=",", skiprows=1)
    assert 400 <= history[-1, 0] <= 450 and history[-1, 1] == mrqpso.read_run("run").result.fun


def test_a_run_that_failed_at_its_first_call_has_a_page(cli):
    assert cli("run --objective model.py:brittle --var a=-2,-1 --out run").status == 1
    assert "unfinished" in report(cli).texts


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: np.nan,
        lambda x: 0.0,
        lambda x: -1e308 * x[0],
        lambda x: 1e308 * x[0],
        lambda x: 1e-320 if x[0] < 0.1 else x[0],
        lambda x: max(x[0] - 0.05, 0) ** 9,
    ],
)
@pytest.mark.filterwarnings("ignore:every call gave")
def test_any_values_can_be_drawn(cli, fun):
    mrqpso.minimize(
        fun, [(0, 1)] * 2, method="mrqpso", options={"cells": 4}, max_evals=200, seed=0, run_dir="run"
    )
    assert report(cli).charts == ([] if np.isnan(fun([1])) else ["convergence", "cells"])


def test_users_text_stays_text(cli):
    names = ["<script>alert(1)</script>", '"><img src=x> $body $\\frac{$', "=1+1"]
    variables = [word for name in names for word in ("--var", f"{name}=-1,1")]
    flags = "--on-error skip --method mrqpso --set cells=8 --max-evals 400 --out run"
    assert cli(f"run --objective model.py:brittle {flags}", *variables).status == 0
    assert {*names, r"ValueError: mine <b>[red]\x1b[2J"} <= set(report(cli).texts)


def test_the_page_and_the_history_can_go_elsewhere(cli):
    cli("run --problem classic:sphere --dim 2 --max-evals 50 --out run")
    assert cli("report run --out page.html --csv steps.csv").out.split() == ["page.html", "steps.csv"]
    assert Path("steps.csv").read_bytes() == Path("run/history.csv").read_bytes()
    assert Page("page.html").charts and not Path("run/report.html").exists()


def shares(page):
    texts = zip(page.column(MATTERED, "Variable"), page.column(MATTERED, "Share"), strict=True)
    return {name: 0 if share == "under 1%" else int(share[:-1]) / 100 for name, share in texts}


def simulator(p):
    if p["dt"] > 0.01:
        raise RuntimeError(f"diverged at step {round(1 / p['dt'])}")
    mass = (np.log10(p["dt"]) + 4) ** 2 / 4 + 5 * (p["solver"] == "cg")
    return {"mass": mass, "stress": 300 - 10 * p["n"], "<b>regime": "<b>calm</b>"}


def test_a_simulators_page_shows_its_variables_outputs_and_failures(cli):
    bounds = {"dt": (1e-6, 1, "log"), "solver": mrqpso.Choice("cg", "<b>lu"), "n": (1, 12, "integer")}
    fun = mrqpso.Outputs(simulator, value="mass", require={"stress": (None, 250)})
    result = mrqpso.minimize(
        fun, bounds, named=True, on_error="skip", optimizer="qpso", max_evals=150, seed=0, run_dir="run"
    )
    page, table = report(cli), result.evaluations
    assert list(shares(page)) == ["solver", "dt", "n"] and shares(page)["n"] == 0

    solver, dt, _ = page.panels
    assert {"cg", "<b>lu"} <= set(solver.texts) and dt.texts[-1] == "dt (log scale)"
    assert dt.dots["feasible"][:, 0].max() <= dt.dots["failure"][:, 0].min() < 210  # two thirds across
    assert dt.dots["best"][0, 1] == dt.dots["feasible"][:, 1].max() and "infeasible" in dt.dots

    rows = np.argsort(np.where(table["status"] == "ok", table["fun"], np.inf), kind="stable")[:10]
    assert page.column("Best evaluations", "Row") == [str(row + 1) for row in rows]
    assert page.column("Best evaluations", "stress") == [f"{s:g}" for s in table["stress"][rows]]
    assert page.column("Best evaluations", "solver")[0] == page.column("Optima", "solver")[0] == "<b>lu"
    assert page.column("Best evaluations", "<b>regime")[0] == "<b>calm</b>"
    assert ["stress", f"{result.outputs['stress']:g}", "≤ 250"] in page.sections["Best point"].rows

    _, region, elsewhere, _, cause = page.sections["Failures"].rows
    first, count = table["dt"][table["status"] == "failed"].min(), str(result.nfailed)
    assert region == [f"dt ≥ {first:.6g}", count, count, "100%"] and elsewhere[2] == "0"
    assert cause[0].startswith("RuntimeError: diverged at step")


@pytest.mark.filterwarnings("ignore:every call gave")
def test_failures_that_strike_at_random_are_given_no_region(cli):
    rng = np.random.default_rng(0)
    mrqpso.minimize(
        lambda x: np.nan if rng.random() < 0.2 else 1.0,
        [(0, 1)] * 30,
        optimizer="de",
        max_evals=60,
        seed=0,
        run_dir="run",
    )
    assert "No range of a single variable" in report(cli).says("Failures")


def ishigami(x):
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


@pytest.mark.parametrize(
    ("fun", "box", "optimizer", "truth"),
    [
        (ishigami, [(-np.pi, np.pi)] * 4, "de", [0.558, 0.442, 0.244, 0]),
        # CMA-ES piles its points up at the minimum, where a variable's value says nothing of its weight.
        (lambda x: (x - 0.2) ** 2 @ [3, 2, 1, 0], [(-1, 1)] * 4, "cma-es", np.array([9, 4, 1, 0]) / 14),
        (lambda x: 2 * x[70] + x[3], [(0, 1)] * 100, "de", np.bincount([70, 3], [0.8, 0.2], 100)),
    ],
)
def test_the_shares_are_sobols_total_indices(cli, fun, box, optimizer, truth):
    mrqpso.minimize(fun, box, optimizer=optimizer, max_evals=300, seed=0, run_dir="run")
    page = report(cli)
    found = shares(page)
    assert [found.get(f"x{k}", 0) for k in range(len(box))] == pytest.approx(truth, abs=0.15)
    assert {name for name in found if found[name]} == {f"x{k}" for k in np.flatnonzero(truth)}
    assert len(page.panels) == min(len(box), 24) and page.panels[0].texts[-1] == next(iter(found))


@pytest.mark.parametrize(("max_evals", "reason"), [(8, "well apart"), (150, "too little")])
def test_no_variable_is_ranked_on_too_few_points_or_on_pure_noise(cli, max_evals, reason):
    rng = np.random.default_rng(0)
    mrqpso.minimize(
        lambda x: rng.normal(), [(0, 1)] * 3, optimizer="qpso", max_evals=max_evals, seed=0, run_dir="run"
    )
    page = report(cli)
    assert reason in page.says(MATTERED) and not page.sections[MATTERED].rows


def test_a_fit_shows_its_residuals_standard_errors_and_correlations(cli):
    t, y = np.arange(4), np.array([1.1, 2.9, 5.1, 6.9])
    bounds = {"a": (-9, 9), "b": (-9, 9), "idle": (0, 1)}
    fit = mrqpso.least_squares(lambda p: p[0] + p[1] * t - y, bounds, max_evals=80, seed=0, run_dir="run")
    page = report(cli)
    a, _, idle = page.column("Best point", "Value ± standard error")
    assert a == f"{fit.x[0]:.2f} ± {fit.standard_errors[0]:.2f}" and idle.endswith("(not determined)")
    assert page.sections["Correlations"].rows[1] == ["b", f"{-6 / np.sqrt(4 * 14):.3f}"]  # from (JᵀJ)⁻¹
    assert "residuals" in page.charts and "4 residuals" in page.says("Residuals")


def test_a_noisy_run_leads_with_its_estimate(cli):
    rng = np.random.default_rng(0)
    result = mrqpso.minimize(
        lambda x: x @ x + rng.normal(), [(-3, 3)], noisy=True, max_evals=80, seed=0, run_dir="run"
    )
    page = report(cli)
    at = page.texts.index("Estimate and its standard error")
    assert page.texts[at + 1 : at + 3] == [f"{result.fun:.2f}", f" ± {result.fun_error:.2f}"]
    assert "luckier" in page.says("Best evaluations") and "median" in page.says("Convergence")


def test_a_round_in_progress_gives_its_calls_to_the_page(cli):
    values = []

    def reporting(x):
        if len(values) == 5:
            shutil.copytree("run", "snapshot")  # this is what a kill would leave
        time.sleep(0.002)  # a call that takes some time is journalled
        values.append(x[0])
        return x[0]

    mrqpso.minimize(reporting, [(1, 2)], slots=8, max_evals=8, seed=0, run_dir="run")
    page = report(cli, "snapshot")
    assert "unfinished" in page.texts and "convergence" in page.charts
    assert page.column("Best evaluations", "Value") == [f"{value:.10g}" for value in sorted(values[:5])]


def test_a_prior_counts_among_the_evaluations(cli):
    prior = {"a": [0.3, 0.9], "fun": [0.0, 0.36]}
    mrqpso.minimize(
        lambda x: (x[0] - 0.3) ** 2, {"a": (0, 1)}, prior=prior, max_evals=5, seed=0, run_dir="run"
    )
    assert report(cli).sections["Best evaluations"].rows[1][:3] == ["prior", "0", "0.3"]


def test_the_kept_calls_are_linked_from_wherever_the_page_is_and_the_workers_are_measured(cli):
    Path("sim.py").write_text(
        "import sys; open('a #1?.txt', 'w'); a = float(sys.argv[1])\n"
        "sys.exit('<b>negative') if a < 0 else print(a)"
    )
    command = f"{sys.executable} -S sim.py {{a}}"
    flags = "--var a=-1,1 --on-error skip --max-evals 6 --slots 6 --workers 2 --seed 0 --out run"
    assert cli(f"run {flags} --command", command).status == 0
    page, run = report(cli), mrqpso.read_run("run").result
    assert f"{run.evaluations['seconds'].sum() / run.seconds / 2:.0%} of the time of 2" in page.says(
        "Workers"
    )
    assert "Each bar is a call, and the red ones failed" in page.says("Workers")
    assert "<b>negative" in page.sections["Failures"].rows[-1][0]
    cli("report run --out elsewhere/page.html")
    links = [link for link in Page("elsewhere/page.html").links if not link.startswith(("#", "data:"))]
    targets = {Path("elsewhere", unquote(link)).resolve() for link in links}
    assert targets == {p.resolve() for p in Path("run/calls").rglob("*") if not p.name.startswith(".")}
    assert "../run/calls/best/a%20%231%3F.txt" in links and any("failed-" in link for link in links)


def test_a_run_without_a_table_says_how_to_keep_one(cli):
    mrqpso.minimize(sum, [(0, 1)] * 2, optimizer="de", max_evals=100, table=False, run_dir="run")
    page = report(cli)
    assert "--table" in page.says("The table of evaluations")
    assert page.charts == ["convergence"] and not page.sections.keys() & {MATTERED, PANELS}


def test_a_run_with_no_feasible_point_shows_its_violation_and_ranks_by_it(cli):
    fun = mrqpso.Outputs(lambda x: {"f": x[0], "g": 3 - x[0]}, value="f", require={"g": (None, 1)})
    result = mrqpso.minimize(fun, [(0, 1)], optimizer="de", max_evals=20, seed=0, run_dir="run")
    page = report(cli)
    assert "least violation" in page.says("Convergence")
    assert page.column("Best evaluations", "Status")[0] == f"missed by {2 - result.x[0]:.3g}"


def test_a_fit_of_many_parameters_lists_the_most_correlated_pairs(cli):
    rng = np.random.default_rng(0)
    design, y = rng.normal(size=(40, 11)), rng.normal(size=40)
    design[:, 7] += 5 * design[:, 2]
    mrqpso.least_squares(lambda p: design @ p - y, [(-9, 9)] * 11, max_evals=250, seed=0, run_dir="run")
    covariance = np.linalg.inv(design.T @ design)
    truth = covariance[2, 7] / np.sqrt(covariance[2, 2] * covariance[7, 7])
    assert report(cli).sections["Correlations"].rows[1] == ["x2", "x7", f"{truth:.3f}"]
