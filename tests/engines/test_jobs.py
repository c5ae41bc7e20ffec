"""The MRJob classes in jobs/, used as any mrjob job is."""

import gzip
import importlib.util
import io
import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import mrqpso
from mrqpso.cli import main

JOBS = Path(__file__).parents[2] / "jobs"
CELLS = "--problem classic:rastrigin --dim 3 --max-evals 800 --set cells=8 blocks=4 --seed 3"
ISLANDS = "--problem yao:f7 --dim 3 --max-evals 142 --set islands=3 population=8 interval=2 --seed 3"
CASES = {"mr_qpso": ("mrqpso", CELLS), "mr_dde": ("dde-mr", ISLANDS)}
both_jobs = pytest.mark.parametrize("name", CASES)
pytestmark = pytest.mark.usefixtures("model")


def job(name, words):
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, JOBS / f"{name}.py")
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return getattr(sys.modules[name], {"mr_qpso": "MRQPSOJob", "mr_dde": "DDEJob"}[name])(shlex.split(words))


def task(name, words, lines=()):
    """The lines that `--plan`, `--mapper` or `--reducer` prints."""
    one = job(name, words).sandbox(io.BytesIO(b"".join(lines)))
    one.execute()
    return one.stdout.getvalue().splitlines(keepends=True)


def one_round(name, flags, lines):
    return task(name, f"{flags} --reducer", sorted(task(name, f"{flags} --mapper", lines), reverse=True))


def result_of(one):
    with one.make_runner() as runner:
        runner.run()
        (result,) = (value for key, value in one.parse_output(runner.cat_output()) if key == "result")
        counted = sum(step.get("mrqpso", {}).get("evaluations", 0) for step in runner.counters())
    assert counted == result["nfev"]
    return bits(result)


def bits(result):
    return {
        name: result[name] for name in ("x", "fun", "nfev", "history", "optima", "rounds", "stop", "seed")
    }


@pytest.fixture
def driven(capfd):
    def run(name, flags):
        assert main(["run", "--method", CASES[name][0], *shlex.split(flags), "--json", "-q"]) == 0
        return bits(json.loads(capfd.readouterr().out))

    return run


def shell(line):
    scripts = {name: shlex.join([sys.executable, str(JOBS / f"{name}.py")]) for name in CASES}
    command = ["bash", "-o", "pipefail", "-c", line.format(**scripts)]
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)


@both_jobs
@pytest.mark.parametrize("runner", ["inline", pytest.param("local --num-cores 1", marks=pytest.mark.slow)])
def test_the_stock_runners_give_the_drivers_bits(name, runner, driven):
    flags = CASES[name][1] + (" --max-evals 90" if name == "mr_dde" and runner != "inline" else "")
    Path("plan").write_bytes(b"".join(task(name, f"{flags} --plan")))
    one = job(name, f"{flags} -r {runner} --no-conf -Dmapreduce.job.name=mine plan")
    with one.make_runner() as stock:
        assert type(stock).__module__ == f"mrjob.{runner.split()[0]}"
    assert result_of(one) == driven(name, flags)


@pytest.mark.parametrize("source", ["-", "", "plan.gz", "parts", "'parts/*'", "nothing"])
def test_records_come_from_wherever_mrjob_reads(source, driven):
    plan = task("mr_qpso", f"{CELLS} --plan")
    Path("plan.gz").write_bytes(gzip.compress(b"".join(plan)))
    Path("parts").mkdir()
    for number, line in enumerate(plan):
        Path(f"parts/{number}").write_bytes(line)
    one = job("mr_qpso", f"{CELLS} --no-conf {source.replace('nothing', '')}")
    one.sandbox(io.BytesIO(b"".join(plan) if source in ("-", "") else b""))
    assert result_of(one) == driven("mr_qpso", CELLS)


def test_a_users_objective_may_print_and_read_files(driven):
    Path("inputs").mkdir()
    Path("inputs/centre.txt").write_text("0.25")
    Path("helper.py").write_text("import warnings; warnings.warn('loaded'); OFFSET = 1")
    Path("settings").write_text('objective = "users_model.py:from_files"\nmax_evals = 60\nseed = 1')
    flags = "settings --var a=-1,1 --var b=-1,1 --x0 -0.5,0.5 --set cells=2"
    with pytest.warns(UserWarning, match="loaded"):
        assert result_of(job("mr_qpso", f"{flags} --no-conf").sandbox()) == driven("mr_qpso", flags)
    del sys.modules["helper"]


def test_the_plan_fixes_the_seed_that_no_flag_gives(driven):
    flags = CELLS.removesuffix(" --seed 3")
    (line,) = one_round("mr_qpso", flags, task("mr_qpso", f"{flags} --plan"))
    result = json.loads(line)
    assert bits(result) == driven("mr_qpso", f"{flags} --seed {result['seed']}")


def test_an_island_goes_to_itself_and_its_migrants_to_its_neighbours():
    first, *_ = task("mr_dde", f"{ISLANDS} --plan")
    emitted = [line.split(b"\t") for line in task("mr_dde", f"{ISLANDS} --mapper", [first])]
    assert [key for key, _ in emitted] == [b"000000", b"000001", b"000002", b"summary"]
    assert ["state" in json.loads(record) for _, record in emitted] == [True, False, False, False]


def test_rounds_chain_by_hand_and_one_too_many_changes_nothing(driven):
    lines, results = task("mr_dde", f"{ISLANDS} --plan"), []
    for _ in range(4):
        lines = one_round("mr_dde", ISLANDS, lines)
        results += [json.loads(line) for line in lines if line.startswith(b"{")]
    assert [result["success"] for result in results] == [False, False, True, True]
    assert bits(results[2]) == bits(results[3]) == driven("mr_dde", ISLANDS)


def test_a_part_of_the_records_is_never_taken_for_the_whole():
    (line,) = one_round("mr_qpso", CELLS, task("mr_qpso", f"{CELLS} --plan")[:1])
    result = json.loads(line)
    assert (result["nfev"], result["success"]) == (200, False)
    assert "3 of the round's 4 records are missing" in result["message"]


def test_records_that_do_not_belong_are_refused():
    plan = task("mr_dde", f"{ISLANDS} --plan")
    mapped = task("mr_dde", f"{ISLANDS} --mapper", plan)
    later = one_round("mr_dde", ISLANDS, plan)
    islands_alone = sorted(task("mr_dde", f"{ISLANDS} --mapper", [line for line in later if line < b"1"]))
    for words, lines, told in [
        ("--mapper", [b"hello\n"], "not a record"),
        ("--mapper", [b"000009\t{}\n"], "none is numbered 9"),
        ("--mapper --dim 4", plan, "planned with other flags"),
        ("--mapper --seed 4", plan, "planned with other flags"),
        ("--mapper", plan + later, "different runs or rounds"),
        ("--mapper", mapped, "for the --reducer"),
        ("--reducer", plan, "not been through the --mapper"),
        ("--reducer", mapped, "must be sorted"),
        ("--reducer", sorted(mapped * 2), "mapped more than once"),
        ("--reducer", islands_alone, "needs all the lines"),
    ]:
        with pytest.raises(mrqpso.InputError, match=told):
            task("mr_dde", f"{ISLANDS} {words}", lines)


@pytest.mark.parametrize(
    ("words", "told"),
    [
        ("-r emr", "run this job there with -r hadoop"),
        ("--runner=dataproc", "master node of a Dataproc cluster"),
        ("-r hadoop", "run the script without input"),
        ("-o hdfs:///x", "must be on this machine"),
        ("-o .", "is not empty"),
        ("absent.txt", "absent.txt does not exist"),
        ("--target 1", "--target needs a driver"),
        ("--set islands=2", "belongs to dde-mr"),
        ("--max-eval 5", "--max-evals"),
        ("--jobconf", "expected one argument"),
    ],
)
def test_what_cannot_work_says_what_to_do(words, told):
    with pytest.raises(mrqpso.InputError, match=told):
        job("mr_qpso", f"{CELLS} {words}").sandbox().make_runner()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "more"), [("mr_qpso", ""), ("mr_dde", "--max-evals 48")])
def test_a_shells_pipe_gives_the_drivers_bits(name, more, driven):
    flags = f"{CASES[name][1]} {more}"
    done = shell("J --plan | J --mapper | sort | J --reducer".replace("J", f"{{{name}}} {flags}"))
    assert (done.returncode, done.stderr) == (0, "")
    assert bits(json.loads(done.stdout.splitlines()[-1])) == driven(name, flags)


@pytest.mark.slow
@both_jobs
@pytest.mark.parametrize(("release", "records"), [("first", ""), ("second", ""), ("second", "plan.txt")])
def test_a_copy_of_a_released_job_still_runs(release, records, name, driven):
    flags = CASES[name][1]
    Path("plan.txt").write_bytes(b"".join(task(name, f"{flags} --plan")))
    script = shlex.join([sys.executable, str(Path(__file__).parent / f"released-jobs/{release}/{name}.py")])
    done = shell(f"{script} {flags} -r inline {records or '--json'}")
    assert done.returncode == 0, done.stderr
    unkeyed = "".join(line for line in done.stdout.splitlines() if "\t" not in line)
    assert "\t" not in done.stdout.splitlines()[-1]
    assert bits(json.loads(unkeyed)) == driven(name, flags)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a pipe needs - as input")
def test_a_script_reads_piped_records_and_leaves_other_input_alone(driven):
    Path("plan").write_bytes(b"".join(task("mr_qpso", f"{CELLS} --plan")[:2]))
    line = "cat plan | J -o half && echo word | (J -o whole -Da=b; cat)"
    done = shell(line.replace("J", f"{{mr_qpso}} {CELLS} --no-conf -q"))
    assert done.returncode == 0, done.stderr
    assert json.loads(Path("half/part-00000").read_text())["nfev"] == 400
    assert done.stdout.endswith("word\n")
    assert bits(json.loads(Path("whole/part-00000").read_text())) == driven("mr_qpso", CELLS)
    assert mrqpso.read_run("whole").launch.runner_args == ["--no-conf", "-D", "a=b"]


@pytest.mark.slow
def test_the_local_runner_shows_the_objectives_traceback():
    Path("plan").write_text("000000\t{}\n")
    flags = "--objective users_model.py:broken --var a=-1,1 --max-evals 20 --seed 0"
    done = shell(f"{{mr_qpso}} {flags} -r local --num-cores 1 --no-conf plan")
    assert (done.returncode, done.stdout) == (1, "")
    assert "return 1 / 0  # the user's bug" in done.stderr
