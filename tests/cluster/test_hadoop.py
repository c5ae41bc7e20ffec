"""Runs on a real HDFS and YARN. A job takes many seconds, so each is asked several things."""

import json
import shlex
import signal
import sys
import tarfile
from pathlib import Path

import pytest

from mrqpso import get_problem, minimize
from mrqpso.api.compare import compare
from tests.cluster.rig import CELLS, NUMPY_FILES, ROOT, applications, bits, mrqpso, run, write

pytestmark = pytest.mark.cluster


def test_mrqpso_job_gives_inlines_bits_on_bare_nodes_under_the_users_settings(hadoop):
    write(
        "my.conf",
        f"""
        include: {ROOT}/configs/mrjob.conf
        runners:
          hadoop:
            python_bin: {hadoop.bare_python}
            hadoop_tmp_dir: /tmp/cells
            setup: [echo "$@" >> {hadoop.shared}/tasks.txt]
            jobconf: {{mapreduce.job.tags: mine, mapred.output.compress: true}}
            hadoop_extra_args: [-D, mapred.line.input.format.linespermap=2]
        """,
    )
    job = [sys.executable, ROOT / "jobs/mr_qpso.py", *shlex.split(CELLS), "--json"]
    finished = run([*job, "-r", "hadoop", "--conf-path", "my.conf", "-D", "mapreduce.job.name=ours"])

    assert bits(finished) == bits(run([*job, "-r", "inline"]))
    (application,) = applications(finished.stderr)
    assert hadoop.map_tasks(application) == 4
    assert "evaluations 4,000, failures 0" in finished.stderr
    assert {line.split()[0] for line in (hadoop.shared / "tasks.txt").read_text().splitlines()} == {
        str(hadoop.bare_python)
    }
    report = hadoop.application(application)
    assert report["name"] == "ours"
    assert "mine" in report["applicationTags"].split(",")
    assert "differ" not in finished.stderr
    assert hadoop.files("/tmp/cells") == []


def test_three_rounds_of_dde_give_inlines_bits_though_the_driver_is_killed(hadoop):
    write(
        "driver.py",
        f"""
        import os, signal, mrqpso
        mrqpso.minimize(
            mrqpso.get_problem("yao:f5", 30), method="dde-mr", max_evals=900, seed=2, run_dir="run",
            options=dict(islands=3, population=10, interval=10), runner="hadoop",
            runner_args=["--python-bin", "{hadoop.bare_python}", "--hadoop-tmp-dir", "/tmp/islands"],
            callback=lambda so_far: os.kill(os.getpid(), signal.SIGKILL),
        )
        """,
    )
    killed = run(["env", f"TMPDIR={Path.cwd()}", sys.executable, "driver.py"])
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert json.loads(Path("run/rounds/0000.json").read_text())["state"]["uri"].startswith(hadoop.hdfs)
    elsewhere = mrqpso("resume run -r inline")
    assert elsewhere.returncode == 2
    assert "resume it with runner 'hadoop'" in elsewhere.stderr
    stored = Path("run/rounds/0000.json").read_bytes()
    write("broken/hadoop", "#!/usr/bin/env bash\nexec /nowhere/bin/java")
    Path("broken/hadoop").chmod(0o755)
    another_cluster = hadoop.configuration("another", core={"fs.defaultFS": "file:///"})
    for program, cause in [
        ("broken/hadoop", "/nowhere/bin/java"),
        (f"hadoop --config {another_cluster}", f"populations are in {hadoop.hdfs}"),
    ]:
        refused = mrqpso("resume run -r hadoop", "--hadoop-bin", program)
        assert refused.returncode != 0
        assert cause in refused.stderr
        assert Path("run/rounds/0000.json").read_bytes() == stored

    resumed = mrqpso(
        "resume run -r hadoop --json", "--python-bin", hadoop.bare_python, "--hadoop-tmp-dir", "/tmp/islands"
    )
    options = "--set islands=3 --set population=10 --set interval=10 --max-evals 900 --seed 2"
    job = [sys.executable, ROOT / "jobs/mr_dde.py", *shlex.split(options), "--out", "inline", "--json"]
    assert bits(resumed) == bits(run(job))
    assert [hadoop.map_tasks(application) for application in applications(resumed.stderr)] == [3, 3]
    assert Path("run/history.csv").read_text() == Path("inline/history.csv").read_text()
    assert hadoop.files("/tmp/islands") == []

    # The last populations came home, so a larger budget needs no cluster and redoes nothing.
    longer = mrqpso("resume run -r inline --max-evals 1200 --json")
    assert bits(longer) == bits(mrqpso("resume inline --max-evals 1200 --json"))
    assert "redone" not in longer.stderr


def test_a_long_noisy_objective_runs_with_shipped_numpy_and_files(hadoop):
    with tarfile.open("deps.tar", "w") as tar:
        for path in NUMPY_FILES:
            tar.add(path, path.name)
    write("inputs/centre.txt", "0.25")
    write("helper.py", "def distance(x, centre): return float(((x - centre) ** 2).sum())")
    write(
        "driver.py",
        f"""
        import ctypes, json, logging, os, sys, mrqpso
        from helper import distance
        calls = []

        def objective(x):
            calls.append(x)
            if len(calls) == 1 and sys.executable == "{hadoop.empty_python}":
                ctypes.PyDLL(None).sleep(26)  # compiled code that keeps every thread from running
            print("000000\\tnot a record", end="")
            os.write(1, b"nor is this")
            return float("nan") if len(calls) == 2 else distance(x, float(open("inputs/centre.txt").read()))

        logging.basicConfig(level="INFO")
        result = mrqpso.minimize(
            objective, [(-1, 1)] * 2, method="serial", max_evals=60, seed=3, runner=sys.argv[1],
            files=["inputs/centre.txt"], runner_args=sys.argv[2:],
        )
        json.dump([result.x.tolist(), result.fun, result.nfev], open(sys.argv[1] + ".json", "w"))
        """,
    )
    switches = ["-c", ROOT / "configs/mrjob-ship-packages.conf", "--python-bin", hadoop.empty_python]
    finished = run([sys.executable, "driver.py", "hadoop", *switches, "-D", "mapreduce.task.timeout=20000"])

    assert finished.returncode == 0, finished.stderr
    assert run([sys.executable, "driver.py", "direct"]).returncode == 0
    assert Path("hadoop.json").read_text() == Path("direct.json").read_text()
    assert "evaluations 60, failures 1" in finished.stderr


def test_a_default_file_system_of_another_kind_holds_the_state_in_the_home_that_hadoop_names(
    hadoop, monkeypatch, caplog
):
    mounts = {f"fs.viewfs.mounttable.ours.link./{name}": f"{hadoop.hdfs}/{name}" for name in ("user", "tmp")}
    conf = hadoop.configuration("conf", core={"fs.defaultFS": "viewfs://ours", **mounts})
    monkeypatch.setenv("HADOOP_CONF_DIR", conf)
    for command in (
        ["-mkdir", "-p", "/user/nobody", "/tmp"],
        ["-chmod", "-R", "777", "/user/nobody", "/tmp"],
    ):
        assert run(["hadoop", "fs", "-fs", hadoop.hdfs, *command]).returncode == 0
    monkeypatch.setenv("HADOOP_USER_NAME", "nobody")  # viewfs needs a user who has a group
    options = {"islands": 1, "population": 10, "interval": 2}
    request = {
        "method": "dde-mr",
        "options": options,
        "max_evals": 100,
        "seed": 0,
        "callback": lambda _: True,
    }

    there = minimize(get_problem("yao:f1", 5), **request, runner="hadoop", run_dir="run")
    assert there.fun == minimize(get_problem("yao:f1", 5), **request).fun
    state = json.loads(Path("run/rounds/0000.json").read_text())["state"]["uri"]
    assert state.startswith("viewfs://ours/user/nobody/tmp/mrjob/")
    assert f"{state}/part-00001" in hadoop.files(state)
    assert not [name for name in hadoop.files("tmp/mrjob") if "/files" in name]
    assert "Files are left" not in caplog.text


def test_a_mounted_directory_serves_as_the_default_file_system(hadoop, monkeypatch):
    staging = {"yarn.app.mapreduce.am.staging-dir": hadoop.shared / "staging"}
    conf = hadoop.configuration("conf", core={"fs.defaultFS": "file:///"}, mapred=staging)
    monkeypatch.setenv("HADOOP_CONF_DIR", conf)
    arguments = "run --problem yao:f1 --method serial --max-evals 100 --seed 0 --json"

    finished = mrqpso(f"{arguments} -r hadoop", "--hadoop-tmp-dir", hadoop.shared / "jobs")
    assert bits(finished) == bits(mrqpso(arguments))
    assert len(applications(finished.stderr)) == 1
    assert list((hadoop.shared / "jobs").iterdir()) == []


def test_a_comparison_gives_the_same_runs_as_on_this_machine(hadoop):
    study = {"problems": ["cec2013:f21"], "algorithms": ["de", "mrqpso"], "max_evals": 300, "seeds": 1}
    there = compare(
        study, out="there", runner="hadoop", runner_args=["--python-bin", str(hadoop.bare_python)]
    )
    here = compare(study, out="here", runner="direct")
    assert [run.fun for run in there.runs] == [run.fun for run in here.runs] != []


def test_doctor_finds_the_sandbox_healthy_with_no_settings(hadoop):
    finished = mrqpso("doctor -r hadoop")
    assert finished.returncode == 0, finished.stdout + finished.stderr
    for part in ("hadoop: Hadoop 3", "Streaming jar: ", "HDFS: ", "nodes' Python: ", "nodes' numpy: "):
        assert f"ok   {part}" in finished.stdout
