"""What a task finds on a node that has only numpy: the real task script, run by hand in the real bundle."""

import json
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import mrqpso
from mrqpso.mapreduce.cluster import mrqpso_channel as channel
from mrqpso.mapreduce.cluster.routing import LABEL_WIDTH, label
from mrqpso.mapreduce.records import from_line
from mrqpso.mapreduce.remote.bundle import Bundle
from mrqpso.mapreduce.remote.notices import NOTICE_KEY
from mrqpso.mapreduce.runner import Launch
from mrqpso.problems.file_function import FileFunction
from tests.cluster.rig import PATIENCE, write
from tests.rig import BOX

pytestmark = pytest.mark.slow
REQUEST = {"method": "serial", "max_evals": 20, "seed": 0}


class Opened(Exception):
    pass


@pytest.fixture
def on_node(tmp_path, home, monkeypatch, bare_python):
    """Maps a run's one record, with the user's directory out of reach. Returns its report, or its error."""
    monkeypatch.setattr(sys, "path", list(sys.path))

    def stop(launch, work, run_dir):
        raise Opened(work, launch)

    def map_there(fun, bounds=BOX, *, python=bare_python, manifest=None, **settings):
        with monkeypatch.context() as patch, pytest.raises(Opened) as opened:
            patch.setattr(Launch, "open", stop)
            mrqpso.minimize(fun, bounds, **REQUEST, **settings)
        Bundle(*opened.value.args).write(tmp_path / "bundle.tar.gz")
        bundle = tmp_path / "container" / channel.BUNDLE
        with tarfile.open(tmp_path / "bundle.tar.gz") as tar:
            tar.extractall(bundle, filter="data")
        made = json.loads((bundle / "manifest.json").read_text())
        (bundle / "manifest.json").write_text(json.dumps(made | (manifest(made) if manifest else {})))
        orders = {
            "round": 0,
            "deadline": None,
            "workers": 1,
            "run_dir": "",
            "reducers": 2,
            "mirror": "hdfs://cluster/mirror",
            "begun_before": False,
            "summary_label": label(0, 2).decode(),
        }
        script = shutil.copy(Path(channel.__file__).with_name("streaming_script.py"), bundle.parent)
        home.rename(tmp_path / "away")
        try:
            output = subprocess.check_output(
                [python, script, "--step-num=0", "--mapper", channel.encode(orders)],
                input=b"000000\t{}\n",
                cwd=bundle.parent,
                env={"PATH": str(python.parent), "mapreduce_map_maxattempts": "1"},
                timeout=PATIENCE,
            )
        finally:
            (tmp_path / "away").rename(home)
        last = [line for line in output.splitlines() if NOTICE_KEY not in line][-1][LABEL_WIDTH:]
        return channel.decode(last.split()[1]) if last.startswith(channel.ERROR_KEY) else from_line(last)[1]

    return map_there


def test_a_file_brings_the_modules_that_it_imports_and_finds_its_data(on_node):
    write("model/physics/__init__.py", "")
    write("model/physics/units.py", "from model_constants import SCALE")
    write("model/model_constants.py", "SCALE = 7")
    write("model/tables/offset.txt", "100")
    write("weight.txt", "3")
    write(
        "model/objective.py",
        """
        from pathlib import Path

        def f(x):
            from physics.units import SCALE
            offset = float((Path(__file__).parent / "tables/offset.txt").read_text())
            return offset + SCALE * float(open("weight.txt").read())
        """,
    )
    report = on_node(FileFunction("model/objective.py:f"), files=["model/tables", "weight.txt"])
    assert report["best"]["fun"] == 121


def test_a_command_brings_its_program_and_inputs(on_node):
    write("bin/simulate", '#!/bin/sh\nread -r a < "$1"; read -r b < input.txt; echo "$a$b"')
    Path("bin/simulate").chmod(0o755)
    write("deck.txt", "4\n")
    write("data/input.txt", "2\n")
    command = mrqpso.Command("bin/simulate deck.txt {a}")
    assert on_node(command, {"a": (0, 1)}, files=["data/input.txt"])["best"]["fun"] == 42


def test_a_simulator_brings_its_templates_and_shared_inputs(on_node):
    write("decks/case.in.tpl", "mass = {a:.1f}\n")
    write("data/mesh.dat", "stress = 300\n")
    write("sim.sh", "/bin/cat case.in mesh.dat > report.txt; echo spoilt > case.in")
    command = mrqpso.Command("/bin/sh sim.sh", ["decks/case.in.tpl"], "report.txt", shared=["data/mesh.dat"])
    best = on_node(mrqpso.Outputs(command, "mass", {"stress": (None, 250)}), {"a": (2, 2.01)})["best"]
    assert (best["fun"], best["violation"]) == (2, 50)


def test_an_opfunu_function_brings_its_code_and_data(on_node):
    problem = mrqpso.get_problem("opfunu:F12022", 10)
    assert on_node(problem, None)["best"]["fun"] == mrqpso.minimize(problem, **REQUEST).fun


def test_a_missing_package_is_named_rather_than_skipped(on_node):
    write("objective.py", "import scipy\nf = sum")
    error = on_node(FileFunction("objective.py:f"), on_error="skip")
    assert error["part"] == "nodes' modules"
    assert "No module named 'scipy'" in error["message"]


def test_a_missing_program_is_named_rather_than_skipped(on_node):
    error = on_node(mrqpso.Command("echo {a}"), {"a": (0, 1)}, on_error="skip")
    assert error["part"] == "nodes' program"
    assert "has no program 'echo'" in error["message"]


def test_a_function_from_another_python_version_is_refused(on_node):
    error = on_node(lambda x: 0.0, manifest=lambda made: {"python": [made["python"][0], 99]})
    assert error["part"] == "nodes' Python"
    assert "a function passed from Python 3.99" in error["message"]


def test_a_benchmark_asks_for_no_particular_python_version(on_node):
    def check(made):
        assert made["python"] is None
        return {}

    assert on_node(mrqpso.get_problem("cec2013:f21", 10), None, manifest=check)["nfev"] == 20
