"""The flags for objectives whose calls are costly or noisy, and for rescuing their runs."""

import csv
from pathlib import Path

import pytest

import mrqpso

BOWL = "run --objective model.py:bowl --bounds bounds.csv --seed 0 --json"
NOISY = """import numpy as np
def f(x, call_seed):
    noise = np.random.default_rng(call_seed).normal(0, 0.1)
    return {"loss": x[0] ** 2 + noise, "twice": 2 * (x[0] ** 2 + noise), "solver": "cg"}
"""


def rows(directory):
    with Path(directory, "evaluations.csv").open() as file:
        return list(csv.DictReader(file))


def test_slots_are_the_calls_of_a_round_by_flag_and_by_config(cli):
    Path("c.toml").write_text("slots = 6")
    by_flag, by_config = (cli(f"{BOWL} --max-evals 18 {how}").json for how in ("--slots 6", "c.toml"))
    assert [row["round"] for row in rows(by_flag["run_dir"])] == [*"1" * 6, *"2" * 6, *"3" * 6]
    assert by_config["x"] == by_flag["x"]


def test_a_noisy_run_shows_means_and_the_standard_error(cli):
    Path("noisy.py").write_text(NOISY)
    shown = cli(
        "run --objective noisy.py:f --value loss --var a=-1,1 --noisy --max-evals 80 --seed 0 --out run"
    )
    result = cli("resume run --json").json
    assert 0 < result["fun_error"] < 0.1
    assert result["outputs"] == pytest.approx({"loss": result["fun"], "twice": 2 * result["fun"]})
    assert f"{result['fun']!r} ± {result['fun_error']:.2g}" in shown.out
    assert f"twice = {result['outputs']['twice']!r}" in shown.out


def test_priors_come_from_files_and_runs_and_a_config_finds_its_own(cli):
    Path("study").mkdir()
    Path("study/typed.csv").write_bytes("a;b;fun;примечание\n0,25;0,5;-7;вручную\n".encode("cp1251"))
    Path("study/c.toml").write_text('prior = "typed.csv"')
    first = cli(f"{BOWL} --max-evals 10 study/c.toml --encoding cp1251 --out first").json
    assert (first["x"], first["fun"]) == ([0.25, 0.5], -7)
    Path("more.csv").write_text("a,b,fun\n1,1,-2")
    assert cli(f"{BOWL} --max-evals 10 --prior first --prior more.csv").json["fun"] == -7


def test_the_table_can_be_forced_and_declined(cli):
    assert not Path(cli(f"{BOWL} --max-evals 20 --no-table").json["run_dir"], "evaluations.csv").exists()
    forced = cli(f"{BOWL} --method serial --max-evals 1e9 --target 1 --table").json
    assert len(rows(forced["run_dir"])) == forced["nfev"]


def test_resume_adds_a_timeout_lowers_the_budget_and_accepts_a_changed_program(cli):
    Path("sim.sh").write_text("case $1 in -*) exit 1;; esac; echo $1")
    start = "run --var a=-1,1 --x0 0.5 --max-evals 1000 --seed 0 --out run --command"
    assert cli(start, "sh sim.sh {a}").status == 1
    Path("sim.sh").write_text("echo 7")
    refused = cli("resume run --max-evals 30")
    assert refused.status == 2
    assert "--accept-changes" in refused.err
    result = cli("resume run --max-evals 30 --eval-timeout 0.5 --accept-changes --json").json
    assert result["nfev"] == 30
    assert (rows("run")[0]["fun"], rows("run")[-1]["fun"]) == ("0.5", "7.0")
    assert mrqpso.read_run("run").spec.rules.eval_timeout == 0.5


def test_a_typed_prior_may_use_the_outputs_names_units_and_capitals(cli):
    Path("typed.csv").write_text("A (mm),Solver,Mass (kg),stress\n1.5,CG,-2,100\n1.25,lu,-9,300\n")
    words = (
        "run --var a=1,2 --var solver=lu,cg,choice --value mass --require stress<=250 --max-evals 2 --json"
    )
    command = ("--command", "echo mass = {a}, stress = 1, by = {solver}")
    result = cli(f"{words} --prior typed.csv", *command).json
    assert (result["variables"], result["fun"]) == ({"a": 1.5, "solver": "cg"}, -2)
    Path("typed.csv").write_text("a,solver,mass,stress\n")
    assert "prior holds no evaluations" in cli(f"{words} --prior typed.csv", *command).err
