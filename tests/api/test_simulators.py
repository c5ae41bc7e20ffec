"""Programs that take input files, write files and give several outputs."""

import json
import os
from pathlib import Path

import pytest

import mrqpso
from mrqpso import Command, InputError, ObjectiveError, Outputs
from tests.rig import answer, every_runner, run

pytestmark = pytest.mark.usefixtures("tidy")
FIXED, RANGE = {"a": (0.5, 0.5)}, {"a": (1, 4)}
BEAM = """read a < "$1"
awk -v a="$a" 'BEGIN { printf "mass = %.17g kg\\nstress: %.17g\\nsteps = 12\\n", a, 500 / a }' > report.txt"""
STRONG = {"stress": (None, 250)}


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def program(body, name="sim"):
    write(name, f"#!/bin/sh\n{body}\n")
    Path(name).chmod(0o755)


def beam():
    program(BEAM)
    write("case.in.tpl", "{a}\n")
    return Outputs(Command("./sim case.in", templates=["case.in.tpl"], read="report.txt"), "mass", STRONG)


def beam_formula(x):
    return {"mass": x[0], "stress": 500 / x[0], "steps": 12}


def kept(name):
    return json.loads(Path("run/calls", name, "call.json").read_text())


@every_runner
def test_a_simulator_gives_the_same_run_as_its_formula_and_its_best_call_is_kept(where):
    write("case.in", "9\n")  # both are left from a trial by hand
    write("report.txt", "mass = 0\nstress = 0\n")
    result = run(beam(), RANGE, "dde-mr", max_evals=60, run_dir="run", **where)
    assert answer(result) == answer(run(Outputs(beam_formula, "mass", STRONG), RANGE, "dde-mr", max_evals=60))
    assert 2 <= result.fun < 2.2
    assert result.evaluations["stress"] == pytest.approx(500 / result.evaluations["a"])
    assert Path("case.in").read_text() == "9\n"
    assert Path("report.txt").read_text() == "mass = 0\nstress = 0\n"
    assert float(Path("run/calls/best/case.in").read_text()) == kept("best")["value"] == result.fun
    assert Path("run/calls/best/report.txt").read_text().endswith("steps = 12\n")


@pytest.mark.slow
def test_a_simulator_resumes_from_its_directory_alone():
    run(beam(), RANGE, max_evals=50, run_dir="run", callback=lambda so_far: True)
    assert answer(mrqpso.resume("run")) == answer(run(beam(), RANGE, max_evals=50))


@pytest.mark.slow
def test_the_first_failed_calls_are_kept_with_their_output():
    program('echo "$1" > trace; echo "step $1"; echo "no mesh" >&2; exit 3')
    result = run(Command("./sim {a}"), RANGE, max_evals=10, on_error="skip", run_dir="run", workers=2)
    folders = list(Path("run/calls").glob("[!.]*"))
    assert len(folders) == 5
    for folder in folders:
        a = kept(folder.name)["variables"]["a"]
        assert float((folder / "trace").read_text()) == a
        assert (folder / "call.stdout").read_text() == f"step {a}\n"
        assert (folder / "call.stderr").read_text() == "no mesh\n"
        assert any(f"calls/{folder.name} " in call.message for call in result.failures)


def test_a_call_that_hangs_is_kept_too():
    program("echo meshing; sleep 600")
    result = run(Command("./sim {a}"), FIXED, eval_timeout=1, run_dir="run")
    assert list(result.evaluations["status"]) == ["timeout"]
    assert [path.read_text() for path in Path("run/calls").glob("failed-*/call.stdout")] == ["meshing\n"]


def test_the_best_call_follows_the_direction_and_the_constraints():
    result = run(
        Command("echo {a}"), RANGE, max_evals=30, maximize=True, constraints=lambda x: x - 3, run_dir="run"
    )
    assert 2.5 < kept("best")["value"] == result.fun <= 3


def test_a_directory_that_holds_the_run_is_copied_without_it():
    program('echo "$1"')
    run(Command("./sim {a}"), RANGE, max_evals=10, files=[Path.cwd()], run_dir="run")
    assert Path("run/calls/best/home/run").is_symlink()


@pytest.mark.parametrize("stale", [pytest.param(False, marks=pytest.mark.slow), True])
@pytest.mark.parametrize(
    ("command", "script", "read"),
    [
        ("./sim {a} out.txt", 'echo $1 > "$2"; sleep .01; cat "$2"', None),
        ("./sim {a} HERE/out.txt", 'echo $1 > "$2"; sleep .01; cat "$2"', None),
        ("./sim {a} HERE/out.txt", 'echo $1 > "$2"', "out.txt"),
        ("./sim {a} out.in", 'echo $1 > "${2%.in}.txt"', "out.txt"),
        ("./sim {a} code.py", 'cd "${2%/*}"; echo $1 | tee code.py > out.txt; sleep .01; cat out.txt', None),
    ],
)
def test_calls_never_share_a_file_that_they_write(command, script, read, stale):
    program(script)
    for name in ["out.in", "code.py", *["out.txt"] * stale]:
        write(name, "-7")
    before = {path: path.read_text() for path in Path().iterdir()}
    objective = Command(command.replace("HERE", str(Path.cwd())), read=read)
    table = run(objective, RANGE, max_evals=6, runner="direct", workers=2).evaluations
    assert list(table["fun"]) == list(table["a"])
    assert {path: path.read_text() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("command", "read", "files"),
    [("./sim {a} out", "out", []), ("./sim {a}", "out", ["out"]), ("./sim {a} ./case", "case/out", [])],
)
def test_a_result_left_from_before_is_never_read(command, read, files):
    program("true")
    write(read, "1")
    with pytest.raises(ObjectiveError, match=f"wrote no file '{read}'"):
        run(Command(command, read=read), FIXED, files=files)
    assert Path(read).read_text() == "1"


@pytest.mark.parametrize(("argument", "files"), [("case", []), ("./case", []), ("", ["case"])])
def test_a_template_within_a_copied_directory_is_filled_in_its_place(argument, files):
    program('cd "${1:-case}"; cat one/U two/U > out')
    write("case/one/U.tpl", "{a:.1f}")
    write("case/two/U.tpl", "{a:.0e}")
    write("original", "mine")
    Path("case/one/U").symlink_to("../../original")
    command = Command(f"./sim {argument}", ["case/one/U.tpl", "case/two/U.tpl"], "case/out")
    assert run(command, FIXED, files=files).fun == 0.55e-1
    assert Path("original").read_text() == "mine"


def test_the_program_itself_may_be_a_template_and_choices_stay_text():
    write("job.sh.tpl", "#!/bin/sh\necho 'by = {by}'; echo \"also = $1\"; echo v = {n:03d}")
    bounds = {"n": (4, 4, "integer"), "by": mrqpso.Choice("$(x); {n}")}
    table = run(Outputs(Command("./job.sh {by}", "job.sh.tpl"), "v", columns=["also"]), bounds).evaluations
    assert (table["fun"][0], table["also"][0]) == (4, "$(x); {n}")


@pytest.mark.parametrize(
    ("argument", "opened"), [("", "mesh.dat"), ("data/mesh.dat", "$2"), ("data", "$2/mesh.dat")]
)
def test_a_shared_input_is_not_copied_and_must_not_be_written(argument, opened):
    write("data/mesh.dat", "big")
    command = Command(f"./sim {{a}} {argument}", shared=["data/mesh.dat"])
    program(f'stat -L -c %i "{opened}" || stat -L -f %i "{opened}"')
    assert run(command, FIXED).fun == Path("data/mesh.dat").stat().st_ino
    program(f'echo more >> "{opened}"; echo 1')
    with pytest.raises(ObjectiveError, match=r"data/mesh\.dat changed"):
        run(command, FIXED)


@every_runner
def test_a_call_has_an_id_and_a_seed_that_repeat(where):
    def function(x, call_seed, *, call_id):
        return {"v": x[0], "seed": call_seed, "id": f"#{call_id}"}

    write("in.tpl", '{"v": {a}, "seed": {call_seed}}\n')
    program('test "$1 $2" = "$MRQPSO_CALL_ID $MRQPSO_CALL_SEED" && cat in && echo "id = #$1"')
    command = Command("./sim {call_id} {call_seed}", ["in.tpl"])
    theirs = run(Outputs(command, "v"), RANGE, max_evals=10, **where).evaluations
    ours = run(Outputs(function, "v"), RANGE, max_evals=10).evaluations
    for column in ("id", "seed"):
        assert list(theirs[column]) == list(ours[column])
        assert len(set(ours[column])) == 10
    assert run(lambda x, call_seed: call_seed, RANGE, max_evals=10).fun == min(ours["seed"])


def test_named_reaches_the_function_and_its_plain_constraints():
    def cost(p, price):
        return {"cost": p["n"] * price[p["metal"]], "whole": isinstance(p["n"], int)}

    bounds = {"n": (1, 5, "integer"), "metal": mrqpso.Choice("steel", "tin")}
    limits = [lambda p: 2 - p["n"], {"type": "ineq", "fun": lambda x: x[0] - 3}]
    objective = Outputs(cost, "cost", {"whole": (1, 1)})
    result = run(
        objective, bounds, named=True, args=[{"steel": 3, "tin": 2}], constraints=limits, max_evals=200
    )
    assert result.variables == {"n": 3, "metal": "tin"}


def test_a_function_that_lacks_an_output_fails_and_one_without_a_dict_is_a_bug():
    result = run(Outputs(lambda x: {"mass": 1, "stress": None}, "mass", STRONG), FIXED, on_error="skip")
    assert "no number named 'stress'" in result.failures[0].message
    with pytest.raises(ObjectiveError, match="must return a dict"):
        run(Outputs(lambda x: 1.0, "mass"), FIXED, on_error="skip")


@pytest.mark.parametrize(
    ("make", "why"),
    [
        (lambda: Command("cat in", ["lost.tpl"]), "cannot read the template .*lost.tpl"),
        (lambda: Command("cat in", ["in.tpl", "other/in.tpl"]), "two of the templates"),
        (lambda: Command("cat in", ["in.tpl"], "in"), "cannot be the file to read"),
        (lambda: Command("echo {a}", read="../out"), "within the call's own directory"),
        (lambda: Command("echo {a}", read=os.devnull), "within the call's own directory"),
        (lambda: Command("echo {a}", shared=["lost"]), "shared file .*lost does not exist"),
        (lambda: Command("echo {a}", [3]), "templates needs the path"),
        (lambda: Outputs(beam_formula, "mass", {"stress": 250}), r"limits such as \(None, 250\)"),
        (lambda: Outputs(beam_formula, "mass", {"stress": (2, 1)}), "no value of output 'stress'"),
        (lambda: Outputs(beam_formula, "mass", ["stress<=250"]), "require must be a dict"),
        (lambda: Outputs(beam_formula, "mass", patterns={"mass": "(.)"}), "patterns are for a command"),
        (lambda: Outputs(Command("echo {a}"), "v", patterns={"v": "("}), "not a regular expression"),
        (lambda: Outputs(Command("echo {a}"), "v", patterns={"v": "v"}), "needs one group"),
        (lambda: Outputs("./sim {a}", "mass"), "must be a function, a Problem or a Command"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(make, why):
    write("in.tpl", "{a}")
    write("other/in.tpl", "{a}")
    with pytest.raises(InputError, match=why):
        run(make(), FIXED, run_dir="run")
    assert not Path("run").exists()


def test_a_command_that_names_the_template_gets_the_filled_file():
    write("case.in.tpl", "7 {a}")
    assert run(Command("cat case.in.tpl", ["case.in.tpl"]), FIXED).fun == 0.5


@pytest.mark.parametrize("read", [None, "result.txt"])
def test_a_result_that_is_missing_names_the_files_that_the_program_made(read):
    program("echo done; echo $1 > report.txt")
    with pytest.raises(ObjectiveError, match=r"It made 'report\.txt'; --read"):
        run(Command("./sim {a}", read=read), FIXED, files=["sim"])


def test_a_changed_input_file_is_noticed_on_resuming():
    program('echo "$1$(cat offset)"')
    write("offset", "e1")
    run(Command("./sim {a}"), RANGE, max_evals=40, files=["offset"], run_dir="run", callback=lambda _: True)
    write("offset", "e2")
    with pytest.raises(InputError, match="other values"):
        mrqpso.resume("run")


@pytest.mark.filterwarnings("ignore:the table holds")
@pytest.mark.parametrize("name", ["$class", "$array", "fun", "=1+1"])
def test_the_best_calls_outputs_outlast_the_run_whatever_their_names(name):
    objective = Outputs(lambda x: {"v": x[0], name: "Evaluations", "twice": 2 * x[0]}, "v")
    for table in (True, False):
        result = run(objective, RANGE, max_evals=5, run_dir=f"run-{table}", table=table)
        assert result.outputs == {"v": result.fun, name: "Evaluations", "twice": 2 * result.fun}
        assert mrqpso.read_run(f"run-{table}").result.outputs == result.outputs
