"""What goes wrong on a cluster: tasks, nodes and drivers die, objectives raise, and parts are missing."""

import json
import re
import signal
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pytest

from tests.cluster.rig import (
    CELLS,
    PATIENCE,
    applications,
    bits,
    command_line,
    is_gone,
    mrqpso,
    run,
    wait_for,
    write,
)

pytestmark = pytest.mark.cluster
HELD = (
    "run --objective held.py:f --var a=-1,1 --var b=-1,1 --method dde-mr --set population=10 --seed 4 --json"
)
TWO_ISLANDS = f"{HELD} --set islands=2 --set interval=10 --max-evals 200"
ONE_ISLAND = f"{HELD} --set islands=1 --set interval=10 --max-evals 100"


class Attempt(NamedTuple):
    application: str
    task: int
    number: int
    process: psutil.Process
    node: str


@pytest.fixture
def held(shared):
    """An objective whose map attempts each say where they are, and wait for the file `release`."""
    write(
        "held.py",
        f"""
        import json, os, time
        from pathlib import Path

        SHARED, ATTEMPT = Path({str(shared)!r}), os.environ.get("mapreduce_task_attempt_id")

        def f(x):
            if ATTEMPT and (SHARED / "one-call-first").exists():
                (SHARED / "one-call-first").unlink()
                time.sleep(1)
            elif ATTEMPT and not (SHARED / "release").exists():
                (SHARED / f".{{ATTEMPT}}").write_text(json.dumps([os.getpid(), os.getcwd()]))
                (SHARED / f".{{ATTEMPT}}").rename(SHARED / ATTEMPT)
                while not (SHARED / "release").exists():
                    if (SHARED / f"fail-{{ATTEMPT}}").exists():
                        return 1 / 0  # the user's bug
                    time.sleep(0.1)
            return float(x @ x)
        """,
    )

    def running():
        found = {}
        for path in shared.glob("attempt_*"):
            _, cluster, job, _, task, number = path.name.split("_")
            pid, directory = json.loads(path.read_text())
            try:
                process = psutil.Process(pid)
            except psutil.NoSuchProcess:
                continue
            node = re.search(r"nodemanager\d", directory)[0]
            found[path.name] = Attempt(f"application_{cluster}_{job}", int(task), int(number), process, node)
        return found

    yield running
    (shared / "release").touch()


def test_a_killed_attempt_and_a_stopped_nodemanager_leave_the_result_unchanged(hadoop, shared, held, start):
    driver = start(command_line(f"{TWO_ISLANDS} -r hadoop"))

    def successor(of):
        return next((a for a in held().values() if a.task == of.task and a.number > of.number), None)

    victim = next(iter(wait_for(held, driver).values()))
    victim.process.kill()
    second = wait_for(lambda: successor(victim), driver)
    seen = set(held())
    hadoop.daemon(second.node).kill()
    # If the ApplicationMaster was on that node, the next one numbers its attempts from 1000.
    wait_for(
        lambda: any(
            a.task == second.task and a.node != second.node for n, a in held().items() if n not in seen
        ),
        driver,
    )
    (shared / "release").touch()

    output, log = driver.communicate(timeout=PATIENCE)
    finished = subprocess.CompletedProcess([], driver.returncode, output, log)
    assert bits(finished) == bits(mrqpso(f"{TWO_ISLANDS} -r inline"))
    assert re.search(rf"attempt_\w+_m_{victim.task:06d}_{victim.number} failed", log)


def test_an_objective_that_raises_shows_its_traceback_and_ends_the_other_tasks(hadoop, shared, held, start):
    driver = start(command_line(f"{TWO_ISLANDS} -r hadoop", "--hadoop-tmp-dir", "/tmp/raises"))
    attempts = wait_for(lambda: len(held()) == 2 and held(), driver)
    (shared / f"fail-{min(attempts)}").touch()

    _, log = driver.communicate(timeout=PATIENCE)
    assert driver.returncode == 1
    assert re.search(r"the objective failed at x = \[\S+, \S+\]: ZeroDivisionError", log)
    assert re.search(r'held.py", line \d+, in f\n +return 1 / 0  # the user\'s bug', log)
    assert hadoop.application(applications(log)[0])["state"] == "KILLED"
    wait_for(lambda: all(is_gone(attempt.process) for attempt in attempts.values()))
    assert hadoop.files("/tmp/raises") == []


def test_ctrl_c_kills_the_application_of_a_quiet_client_that_has_its_own_configuration(
    hadoop, shared, held, start, monkeypatch
):
    log4j = Path(hadoop.configuration("quiet"), "log4j.properties")
    log4j.write_text(log4j.read_text().replace("${hadoop.root.logger}", "WARN,console"))
    write("unusable/core-site.xml", "This is not XML.")
    monkeypatch.setenv("HADOOP_CONF_DIR", "unusable")
    (shared / "one-call-first").touch()
    driver = start(command_line(f"{ONE_ISLAND} -r hadoop --out run", "--hadoop-bin", "hadoop --config quiet"))
    (attempt,) = wait_for(held, driver).values()
    mirror = Path("run/work/0000/mirror").read_text()
    journal = ["hadoop", "--config", "quiet", "fs", "-test", "-e", f"{mirror}/000000.calls"]
    wait_for(lambda: run(journal).returncode == 0, driver, pause=2)
    driver.send_signal(signal.SIGINT)

    _, log = driver.communicate(timeout=PATIENCE)
    assert driver.returncode == 130
    assert attempt.application not in log
    assert "Files are left" not in log
    assert (
        len(Path("run/evaluations.csv").read_text().splitlines()) == 2
    )  # the heading, and the finished call
    assert hadoop.application(attempt.application)["state"] == "KILLED"
    wait_for(lambda: is_gone(attempt.process))


def test_one_of_two_nodes_without_numpy_leaves_the_result_unchanged(hadoop, shared):
    write(
        shared / "python",
        f"""\
        #!/bin/sh
        [ "$NM_HOST" = nodemanager2.localhost ] && exec {hadoop.empty_python} "$@"
        exec {hadoop.bare_python} "$@"
        """,
    )
    (shared / "python").chmod(0o755)
    # Four tasks do not fit on one node.
    finished = mrqpso(f"run {CELLS} -r hadoop --json", "--python-bin", shared / "python")
    assert bits(finished) == bits(mrqpso(f"run {CELLS} -r inline --json"))
    assert re.search(r"tried again, since .* on nodemanager2.localhost cannot import numpy", finished.stderr)


def test_nodes_that_differ_or_cannot_save_their_calls_are_named_and_a_crash_is_a_failed_call(hadoop):
    write(
        "crashing.py",
        """
        import os, time
        calls = []  # with this state, it is called in the task's own process until that has crashed

        def f(x):
            calls.append(x)
            time.sleep(0.2)
            return os.abort() if x[0] == 0.5 else x[0]
        """,
    )
    switches = [
        "--python-bin",
        hadoop.bare_python,
        "--cmdenv",
        "HADOOP_HOME=/nowhere",
        "--cmdenv",
        "PATH=/bin",
    ]
    extensions = " ".join(np.show_config(mode="dicts")["SIMD Extensions"]["found"][-1:])
    finished = mrqpso(
        "run --objective crashing.py:f --var a=0,1 --x0 0.5 --method serial --set population=5 --max-evals 5 "
        "--on-error skip --json -r hadoop",
        *switches,
        *["--cmdenv", f"NPY_DISABLE_CPU_FEATURES={extensions}"],
    )
    assert finished.returncode == 0, finished.stderr
    assert json.loads(finished.stdout)["nfailed"] == 1
    assert re.search(r"A stop would lose the calls .* on nodemanager\d", finished.stderr)
    assert ("The machines of this run differ" in finished.stderr) == bool(extensions)


def test_a_node_without_numpy_is_named_even_if_tasks_get_one_attempt(hadoop):
    finished = mrqpso(
        "doctor -r hadoop", "--python-bin", hadoop.empty_python, "-D", "mapreduce.map.maxattempts=1"
    )
    assert finished.returncode == 1
    assert re.search(r"FAIL nodes' numpy: .* cannot import numpy.*\n.*--archives", finished.stdout)


def test_a_node_without_numpy_is_named_even_if_it_has_no_hadoop_to_report_with(hadoop):
    no_hadoop = ["--cmdenv", "HADOOP_HOME=/nowhere", "--cmdenv", "PATH=/nowhere"]
    no_hadoop += ["-D", "mapreduce.map.maxattempts=2"]
    arguments = "run --problem yao:f1 --method serial --max-evals 100 -r hadoop"
    finished = mrqpso(arguments, "--python-bin", hadoop.empty_python, *no_hadoop)

    assert finished.returncode == 1
    assert re.search(rf"{re.escape(str(hadoop.empty_python))} on \S+ cannot import numpy", finished.stderr)
    assert "--python-bin" in finished.stderr
    assert hadoop.application(applications(finished.stderr)[0])["finalStatus"] == "SUCCEEDED"


def test_doctor_names_an_interpreter_that_the_nodes_lack(hadoop):
    finished = mrqpso(
        "doctor -r hadoop", "--python-bin", "/nowhere/python", "-D", "mapreduce.map.maxattempts=2"
    )
    assert finished.returncode == 1
    assert re.search(r"FAIL nodes' Python: .*/nowhere/python.*\n.*--python-bin", finished.stdout)


def test_hdfs_that_is_down_is_named(hadoop):
    namenode = hadoop.daemon("namenode")
    namenode.kill()
    wait_for(lambda: is_gone(namenode))

    finished = mrqpso(f"run {CELLS} -r hadoop")
    assert finished.returncode == 1
    assert re.search(r"HDFS: cannot write to .*Connection refused", finished.stderr)
    assert "Traceback" not in finished.stderr
    assert "FAIL HDFS" in mrqpso("doctor -r hadoop").stdout
