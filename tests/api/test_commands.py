"""External programs as objectives."""

import os
import sys
from pathlib import Path

import pytest

import mrqpso
from mrqpso import Command, InputError, ObjectiveError
from tests.rig import answer, every_method, every_runner, run

pytestmark = pytest.mark.usefixtures("tidy")
AB = {"a": (-1, 1), "b": (-1, 1)}
SPHERE = """echo step 1 of 2
awk -v a="$1" -v b="$2" 'BEGIN { printf "loss: %.17g", (a - .3) * (a - .3) + (b - .3) * (b - .3) }'"""


def program(body, name="sim"):
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


def once(template, bounds=None, **settings):
    """A single call, since the variables are fixed."""
    return run(Command(template), bounds or {"a": (0.5, 0.5)}, **settings)


def arguments_of(template, bounds=None):
    program(f"printf '%s\\n' \"$@\" > '{Path.cwd()}/arguments'; echo 1")
    once(template, bounds)
    return Path("arguments").read_text().splitlines()


@every_method
@every_runner
def test_a_program_gives_the_same_run_as_its_formula(method, where):
    program(SPHERE)
    settings = {"method": method, "max_evals": 40, "options": {"interval": 9} if method == "dde-mr" else {}}
    assert answer(run(Command("./sim {a} {b}"), AB, **settings, **where)) == answer(run(**settings))


@pytest.mark.parametrize(
    ("printed", "value"),
    [
        ("1\\n2\\n\\ndone\\n", 2),
        ("loss=-1.5e-3.", -0.0015),
        ("E = 1.0D+02 m2", 100),
        ("3, .5\\r\\n", 0.5),
        ("10%%\\r0.25 in run_7 (info)", 0.25),
        ("\\033[31m-4\\033[0m", -4),
        ("0.4321-105", 0.4321e-105),
        ("1.5Q+02", 150),
        ("0.25 m^2", 0.25),
        ("3,0.25", 0.25),
        ("0.125,0.25", 0.25),
        ("1,2,3", 3),
        ("x = ****, y = 2\\n*** done ***", 2),
        ("\\377\\376 8", 8),
        ("\\342\\210\\2222.5e\\342\\210\\2221", -0.25),  # typographic minus signs
    ],
)
def test_the_value_is_the_last_number_printed(printed, value):
    program(f"printf '{printed}'; echo 99 >&2")
    assert once("./sim {a}").fun == value


@pytest.mark.parametrize("printed", ["NaN", "1 -nan", "-Infinity", "12 nan(0x8000)", "12 NaNQ", "12 -∞"])
def test_a_printed_nan_is_a_failure(printed):
    assert once(f"echo {{a}} {printed}").nfailed == 1


@pytest.mark.parametrize(
    "line",
    [
        *["drag = ********", "*****", "3 ***** m", "[1] NA", "loss: None", "1.#INF", "-1.#IND00"],
        *["cost: 1,018.64", "loss 0,25", "-1,5E-03", "1.018,64", "1,234,567", "1_000", "1'018"],
        *["1/2", "2 x 10^-3", "1.2.3", "12:30:01", "1.5-2.5", "0x1p3", "1.5e-", "0.1E 03"],
    ],
)
def test_a_number_in_doubt_is_a_failure_that_shows_the_line(line):
    Path("said").write_text(f"iterations 12\n{line}\ndone\n")
    program("cat said")
    with pytest.raises(ObjectiveError) as caught:
        once("./sim {a}", files=["said"])
    assert f"in the line:\n{line}" in str(caught.value)


@pytest.mark.parametrize("where", [{}, {"runner": "direct", "workers": 2}], ids=str)
@pytest.mark.parametrize(
    ("argument", "written", "files"),
    [
        ("", "out", ["data/out"]),
        ("", "data/out", ["data"]),
        ("data", "$2/out", []),
        ("data/out", "$2", []),
        ("'HERE/data/out'", "$2", []),
        ("--in=./data", "${2#--in=}/link", []),
    ],
)
def test_each_call_writes_to_its_own_copy(argument, written, files, where):
    program(f'grep -q mine "{written}" && echo "$1" > "{written}" && sleep 0.01 && cat "{written}"')
    Path("data").mkdir()
    Path("data/out").write_text("mine")
    Path("data/link").symlink_to(Path("data/out").resolve())
    Path("data/loop").symlink_to(".")
    command = Command("./sim {a} " + argument.replace("HERE", str(Path.cwd())))
    result = run(command, {"a": (-1, 1)}, max_evals=8, files=files, **where)
    assert result.fun == result.x[0]
    assert Path("data/out").read_text() == "mine"


def test_a_file_given_twice_is_one_copy_and_its_neighbours_are_found():
    program('echo 4 > in.txt; cat "$2" "$(dirname "$2")/mesh" | tr -d "\\n" > "$3"')
    Path("in.txt").write_text("1")
    Path("mesh").write_text("2")
    assert once("./sim {a} in.txt /dev/stdout", files=["in.txt"]).fun == 42


def test_a_script_imports_its_neighbours():
    Path("helper.py").write_text("VALUE = 7")
    Path("sim.py").write_text("import helper\nprint(helper.VALUE)")
    assert once(f"'{sys.executable}' -S sim.py {{a}}").fun == 7


def test_values_are_exact_and_integers_are_whole():
    bounds = {"a": (0.1 + 0.2,) * 2, "n": (-3, -3, "integer"), "tiny": (1e-30, 1e-30, "log")}
    given = arguments_of("./sim {a} --n={n} '{tiny}, {n}' {{a}} '{\"k\": {n}}'", bounds)
    assert given == ["0.30000000000000004", "--n=-3", "1e-30, -3", "{a}", '{"k": -3}']


def test_argparse_takes_a_small_negative_value_for_a_number():
    Path("sim.py").write_text(
        "import argparse\nparser = argparse.ArgumentParser()\nparser.add_argument('--a', type=float)\n"
        "print(parser.parse_args().a)"
    )
    assert once(f"'{sys.executable}' -S sim.py --a {{a}}", {"a": (-1.25e-7, -1.25e-7)}).fun == -1.25e-7


@pytest.mark.parametrize(
    "name", ["a; touch x", "$(touch x)", "<script>", "=1+1", "it's", "größe", "a}b", "0"]
)
def test_a_name_is_only_a_name(name):
    assert arguments_of(f"./sim {{{name}}}", {name: (2, 2)}) == ["2.0"]


def test_no_shell_reads_the_command_and_a_warning_says_so():
    with pytest.warns(UserWarning, match=r"no shell.*'\|'"):
        assert arguments_of("./sim {a} $HOME * | tail") == ["0.5", "$HOME", "*", "|", "tail"]
    assert once("sh -c 'echo {a} 7 | cut -c 1-3'").fun == 0.5


@pytest.mark.filterwarnings("ignore:every call gave")
@pytest.mark.parametrize("where", [{}, {"runner": "direct", "workers": 3}], ids=str)
def test_each_call_starts_in_an_empty_directory(where):
    program("ls -A | wc -l; touch output.dat")
    assert run(Command("./sim {a} {b}"), AB, max_evals=12, maximize=True, **where).fun == 0
    assert os.listdir() == ["sim"]  # noqa: PTH208


def test_files_named_in_the_command_or_in_files_are_found(monkeypatch):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    program('cat "$2" "${3#--in=}" "$4" "$5"/four hidden | tr -d "\\n"', "my tools/sim")
    Path("data").mkdir()
    for digit, name in enumerate(["one.txt", "data/two", "three", "data/four", "data/hidden"], 1):
        Path(name).write_text(str(digit))
    assert once("'my tools/sim' {a} one.txt --in=~/data/two three data", files=["data/hidden"]).fun == 12345


def test_a_word_stays_a_word_though_a_file_has_its_name():
    Path("fit").mkdir()
    assert arguments_of("./sim fit --mode=fit {a}") == ["fit", "--mode=fit", "0.5"]


@pytest.mark.parametrize(
    ("body", "why"),
    [
        ("echo 1; echo diverged >&2; exit 3", "sim 0.5 exited with status 3; it said:\ndiverged"),
        ("echo 1; kill -9 $$", "killed by signal 9"),
        ("echo hello", "printed no number; it said:\nhello"),
        ("read line", "exited with status 1"),
        ("yes", "more than the limit of 64 MiB"),
    ],
)
def test_a_failure_says_what_the_program_did(body, why):
    program(body)
    with pytest.raises(ObjectiveError, match=why):
        once("./sim {a}")


def test_failures_can_be_skipped():
    program('case $1 in -*) exit 1;; esac; echo "$1"')
    result = run(Command("./sim {a}"), {"a": (-1, 1)}, max_evals=20, on_error="skip")
    assert result.success
    assert result.fun >= 0
    assert "exited with status 1" in result.failures[0].message


def test_a_timeout_kills_the_program_and_its_children():
    program("sleep 600 & (sleep 600 &); sleep 600")
    assert "timed out" in once("./sim {a}", eval_timeout=0.3).message


def test_children_that_a_program_leaves_behind_hold_nothing_up():
    program("sleep 600 & echo 5")
    assert once("./sim {a}").fun == 5


@pytest.mark.parametrize(
    ("template", "why"),
    [
        ("./missing {a}", "was not found"),
        ("plain.txt {a}", "is not executable"),
        ("echo {aa}", "did you mean 'a'"),
        ("echo {a:.3f}", "takes no format"),
        ("echo '{a}", "cannot split"),
        (" ", "empty"),
        (["echo", "{a}"], "one string"),
    ],
)
def test_a_bad_command_is_refused_before_any_work(template, why):
    Path("plain.txt").touch()
    with pytest.raises(InputError, match=why):
        once(template, run_dir="run")
    assert not Path("run").exists()


def test_two_files_of_one_name_are_refused():
    for name in ("a/input", "b/input"):
        program("", name)
    with pytest.raises(InputError, match="'input'"):
        once("echo {a}", files=["a/input", "b/input"])


def test_a_variable_that_the_program_never_gets_is_warned_of():
    with pytest.warns(UserWarning, match="no placeholder for variable 'b'"):
        once("echo {a}", {"a": (1, 1), "b": (2, 2)})


def test_a_command_resumes_from_any_directory_unless_its_program_now_differs(tidy, monkeypatch):
    program(SPHERE)
    run(Command("./sim {a} {b}"), AB, max_evals=30, run_dir="run", callback=lambda so_far: True)
    program("echo 1")
    monkeypatch.chdir(tidy.parent)
    with pytest.raises(InputError, match="other values"):
        mrqpso.resume(tidy / "run")
    program(f"# only a comment is new\n{SPHERE}", tidy / "sim")
    assert answer(mrqpso.resume(tidy / "run")) == answer(run(max_evals=30))
    assert Path.cwd() == tidy.parent
