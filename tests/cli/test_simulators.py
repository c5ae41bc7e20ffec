import json
from pathlib import Path

import pytest

import mrqpso

SOLVER = """read a < case.in
awk -v a="$a" 'BEGIN { print "mass =", a; print "Peak stress is", 500 / a, "MPa" }' > report.txt"""
CONFIG = r"""
command = "sh solver.sh"
templates = ["case.in.tpl"]
read = "report.txt"
value = "mass"
require = ["stress <= 250"]
patterns.stress = 'stress is (\S+)'
variables.a = [1, 4]
"""


def test_flags_and_a_config_elsewhere_drive_a_simulator_alike(cli, monkeypatch):
    for name, text in {"solver.sh": SOLVER, "case.in.tpl": "{a}\n", "beam.toml": CONFIG}.items():
        Path(name).write_text(text)
    common = "run --max-evals 40 --seed 0 --json"
    by_flags = cli(
        f"{common} --var a=1,4 --template case.in.tpl --read report.txt --value mass --require stress<=250",
        *("--command", "sh solver.sh", "--pattern", r"stress=stress is (\S+)"),
    )
    assert by_flags.json["outputs"] == pytest.approx({"mass": 2, "stress": 250}, rel=0.05)
    assert "from the line 'mass = " in by_flags.err
    monkeypatch.chdir("runs")
    assert cli(f"{common} ../beam.toml").json["x"] == by_flags.json["x"]


def test_json_without_a_name_shows_what_was_taken_and_names_the_remedy(cli):
    command = ("--command", """echo '{"loss": {a}, "epoch": 10}'""")
    outcome = cli("run --var a=1,2 --max-evals 30 --json", *command)
    assert "took 10.0" in outcome.err
    assert "--value" in outcome.err
    assert cli("run --var a=1,2 --max-evals 30 --json --value loss", *command).json["fun"] < 1.2


def test_a_diverged_call_never_wins(cli):
    Path("sim.sh").write_text(
        'echo iterations 12; case $1 in -*) echo "drag = ********";; *) echo drag = 50;; esac'
    )
    result = cli(
        "run --var a=-1,1 --max-evals 20 --seed 0 --on-error skip --json --command", "sh sim.sh {a}"
    ).json
    assert result["fun"] == 50
    assert result["nfailed"] > 0


@pytest.mark.parametrize(
    ("requirements", "limits"),
    [
        (["v(out) < 2.5e2"], [None, 250]),
        (["1≥v(out)"], [None, 1]),
        (["-1 <= v(out) <= 2"], [-1, 2]),
        (["v(out)>=1", "v(out)<=3", "v(out)<=4"], [1, 3]),
        (["v(out)==1"], [1, 1]),
    ],
)
def test_each_way_to_write_a_limit(cli, requirements, limits):
    flags = [word for requirement in requirements for word in ("--require", requirement)]
    assert cli("run --var a=1,1 --value v(out) --out run --command", "echo v(out) = {a}", *flags).status == 0
    assert json.dumps({"v(out)": [None if side is None else float(side) for side in limits]}) in json.dumps(
        json.loads(Path("run/spec.json").read_text())
    )


def test_choices_steps_and_log_integers_by_flag_and_by_config(cli):
    Path("m.py").write_text("def f(p): return abs(p['d'] - 10.3) + (p['s'] != 'cg') + abs(p['n'] - 2)")
    Path("c.toml").write_text(
        "named = true\n[variables]\nd = {lower = 10, upper = 11, step = 0.1}\n"
        'n = [1, 4, "log-integer"]\ns = {choices = ["lu", "cg"]}'
    )
    common = "run --objective m.py:f --max-evals 300 --seed 0 --x0 d=10,n=1,s=lu --json"
    flags = "--named --var d=10,11,step=0.1 --var n=1,4,log-integer --var s=lu,cg,choice"
    for how in (flags, "c.toml"):
        assert cli(f"{common} {how}").json["variables"] == {"d": 10.3, "n": 2, "s": "cg"}


@pytest.mark.parametrize(
    ("flags", "why"),
    [
        ("--read out", "--read is for a --command"),
        ("--require a<=1", "--require needs --value"),
        ("--value v --require stress", "--require: needs a name and a number"),
        ("--value v --require a<=b", "--require: needs a name and a number"),
        ("--value v --pattern x", "--pattern: needs NAME=REGEX"),
        ("--var s=cg,gmres", "end their list with the word choice"),
    ],
)
def test_a_mistake_is_named(cli, flags, why):
    outcome = cli(f"run --objective model.py:bowl --var a=0,1 {flags}")
    assert outcome.status == 2
    assert why in outcome.err


def test_a_mistyped_name_shows_at_once_when_failures_are_skipped(cli):
    outcome = cli("run --var a=1,2 --max-evals 3 --on-error skip --value los --command", "echo loss = {a}")
    assert "The first call failed" in outcome.err
    assert "did you mean 'loss'? It said:" in outcome.err


def test_the_summary_points_to_the_best_call_only_if_that_is_the_best_point(cli):
    Path("prior.csv").write_text("a,fun\n1.5,-1")
    words = "run --var a=1,2 --max-evals 3 --command"
    assert "Best call    own/calls/best" in cli(words, "echo {a}", "--out", "own").out
    assert "Best call" not in cli(words, "echo {a}", "--prior", "prior.csv").out


@pytest.mark.parametrize(
    "where", ["-r inline", "-r direct --workers 2", pytest.param("--workers 2", marks=pytest.mark.slow)]
)
def test_calls_that_write_to_the_users_files_give_true_values_and_change_nothing(cli, where):
    Path("sim.sh").write_text(
        'echo $1 > params.txt; echo $1 > "$2"; sleep .02\n'
        'awk \'{ sum += $1 } END { printf "%.17g", (sum / 2 - 3) ^ 2 }\' params.txt "$2"'
    )
    for name in ("params.txt", "out.txt"):
        Path(name).write_text("mine")
    words = f"run --var a=-5,8 --max-evals 8 --x0 3 --file params.txt --out run --json {where} --command"
    assert cli(words, "sh sim.sh {a} out.txt").json["x"] == [3]
    table = mrqpso.read_run("run").result.evaluations
    assert table["fun"] == pytest.approx((table["a"] - 3) ** 2)
    assert Path("params.txt").read_text() == Path("out.txt").read_text() == "mine"
