import re

import mrqpso
from mrqpso.benchmarks import problem_names
from mrqpso.mapreduce.runner import RUNNERS
from mrqpso.methods import METHODS
from mrqpso.optimizers import OPTIMIZERS


def test_list_shows_every_name_whole(cli):
    problems = [name for names in problem_names().values() for name in names]
    words = set(cli("list").out.split())
    assert {*METHODS, *OPTIMIZERS, *RUNNERS, *problems, "cells", "topology=ring+1+2"} <= words


def test_list_takes_a_topic(cli):
    out = cli("list runners").out
    assert "hadoop" in out and "qpso " not in out


def test_version_and_help(cli):
    assert cli("--version").out == f"mrqpso {mrqpso.__version__}\n"
    commands = re.findall(r"^  (\w+) ", cli("").out.partition("Commands:")[2], re.MULTILINE)
    assert commands == ["run", "resume", "status", "ask", "tell", "report", "compare", "list", "doctor"]


def test_doctor_passes_here_and_says_how_to_mend_a_missing_hadoop(cli):
    status, out, _ = cli("doctor -r inline")
    assert status == 0 and "FAIL" not in out
    status, out, _ = cli("doctor -r hadoop --runner-args", "--no-conf --hadoop-bin ./absent")
    assert status == 1 and "FAIL" in out and "To mend it" in out
