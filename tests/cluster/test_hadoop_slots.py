"""A simulator with a template and `slots`, on a real HDFS and YARN."""

import csv
import json
import signal
import sys
from collections import Counter
from pathlib import Path

import psutil
import pytest

from tests.cluster.rig import applications, run, wait_for, write

pytestmark = pytest.mark.cluster

SOLVER = """\
#!/bin/sh
if [ -n "$NM_HOST" ]; then
    sleep 1
    while [ -e "{shared}/hold-$MRQPSO_CALL_ID" ]; do sleep 0.2; done
    echo "$MRQPSO_CALL_ID" >> {shared}/finished
fi
awk '{{ print "mass =", $1 ^ 2 + $2; print "stress =", 1 - $2 }}' "$1" > report
"""
DRIVER = """
import json, logging, sys, mrqpso

def note(progress):
    print(progress.nfev, file=open(sys.argv[1] + ".progress", "a"))

logging.basicConfig(level="INFO")
command = mrqpso.Command("./solver case.in", templates=["case.in.tpl"], read="report")
result = mrqpso.minimize(
    mrqpso.Outputs(command, value="mass", require={"stress": (None, 0.8)}), {"a": (-1, 1), "b": (0, 1)},
    slots=4, max_evals=8, seed=1, runner=sys.argv[1], runner_args=sys.argv[2:],
    run_dir=sys.argv[1], progress=note,
)
table = {name: column.tolist() for name, column in result.evaluations.items() if name != "seconds"}
print(json.dumps([result.x.tolist(), result.fun, result.nfev, table]))
"""


def rows(directory):
    path = Path(directory, "evaluations.csv")
    return (
        [row | {"seconds": None} for row in csv.DictReader(path.read_text().splitlines())]
        if path.exists()
        else []
    )


def solvers():
    return [p for p in psutil.process_iter(["name", "cwd"]) if p.info["name"] == "solver" and p.info["cwd"]]


def test_each_slot_is_a_map_task_whose_call_shows_at_once_and_survives_a_kill(hadoop, start, shared):
    write("solver", SOLVER.format(shared=shared))
    Path("solver").chmod(0o755)
    write("case.in.tpl", "{a} {b}\n")
    write("driver.py", DRIVER)
    for call in ("1-2-0", "1-3-0"):  # the last two of the second round
        (shared / f"hold-{call}").touch()
    command = [sys.executable, "driver.py", "hadoop", "--hadoop-tmp-dir", "/tmp/slots"]
    # Nobody can delete the temporary files of a driver that is killed outright.
    driver = start(["env", f"TMPDIR={Path.cwd()}", *command])

    wait_for(lambda: len(rows("hadoop")) == 6, driver)
    wait_for(lambda: "6" in Path("hadoop.progress").read_text().split(), driver)
    driver.send_signal(signal.SIGSTOP)  # so that only the cluster knows of the next call
    (shared / "hold-1-2-0").unlink()
    mirror = Path("hadoop/work/0001/mirror").read_text()
    wait_for(lambda: f"{mirror}/000002.calls" in hadoop.files(mirror), pause=2)
    driver.kill()
    first, second = applications(driver.communicate()[1])
    wait_for(lambda: hadoop.application(second)["state"] == "KILLED")
    assert hadoop.map_tasks(first) == 4
    assert len(rows("hadoop")) == 6

    wait_for(lambda: not any(str(hadoop.root) in p.info["cwd"] for p in solvers()))
    (shared / "hold-1-3-0").unlink()
    resumed, inline = run([*command, *hadoop.stock_jvms]), run([sys.executable, "driver.py", "inline"])
    assert resumed.returncode == inline.returncode == 0, resumed.stderr + inline.stderr
    assert json.loads(resumed.stdout) == json.loads(inline.stdout)
    assert rows("hadoop") == rows("inline")
    assert list(Counter((shared / "finished").read_text().split()).values()) == [1] * 8
    assert "WARNING:" not in resumed.stderr
    assert hadoop.files("/tmp/slots") == []


def test_the_jobs_of_an_asynchronous_run_overlap_and_it_replays_inline(hadoop, start, shared):
    write("solver", SOLVER.format(shared=shared))
    Path("solver").chmod(0o755)
    write("case.in.tpl", "{a} {b}\n")
    (shared / "hold-0-0-0").touch()
    problem = ["--command", "./solver case.in", "--template", "case.in.tpl", "--read", "report"]
    flags = "--value mass --var a=-1,1 --var b=0,1 --slots 2 --max-evals 3 --seed 1 --asynchronous"
    command = [sys.executable, "-m", "mrqpso", "run", *problem, *flags.split()]
    driver = start([*command, "--out", "hadoop", "-r", "hadoop", "--runner-args=--hadoop-tmp-dir /tmp/free"])
    wait_for(lambda: len(rows("hadoop")) == 2, driver)
    (shared / "hold-0-0-0").unlink()
    assert len(applications(driver.communicate()[1])) == 3
    replay = run([*command, "--out", "inline", "--replay", "hadoop"])
    assert driver.returncode == replay.returncode == 0, replay.stderr
    assert (shared / "finished").read_text().split() == ["1-1-0", "2-2-0", "0-0-0"]
    assert rows("hadoop") == rows("inline")
    assert hadoop.files("/tmp/free") == []
