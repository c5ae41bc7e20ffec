"""What a program leaves running ends with its call, and never spoils what is read."""

import shutil
import signal
from pathlib import Path

import pytest

from mrqpso import Command, ObjectiveError, Outputs
from tests.rig import leftovers, run, start_script, wait_until

pytestmark = pytest.mark.usefixtures("tidy")
FIXED = {"a": (0.5, 0.5)}
needs_linux = pytest.mark.skipif(not shutil.which("setsid"), reason="it needs setsid and /proc")


def script(body):
    Path("sim.sh").write_text(body)
    return Command("bash sim.sh {a}")


@pytest.mark.parametrize(
    "child",
    [
        "yes tick",
        "yes 7 >&2",
        "while :; do echo tick; sleep .01; done",
        pytest.param("timeout 600 sleep 600", marks=needs_linux),  # in a process group of its own
        pytest.param("setsid sleep 600 > /dev/null 2>&1", marks=needs_linux),
        pytest.param("setsid sh -c 'while :; do echo tick; sleep .01; done'", marks=needs_linux),
    ],
)
def test_a_child_in_the_background_ends_with_the_call(child, tmp_path):
    body = f"mkfifo go; {{ : > go; sleep .02; {child}; }} & cat go; echo 5"
    assert run(script(body), FIXED).fun == 5
    assert leftovers(tmp_path) == []


@needs_linux
@pytest.mark.parametrize("where", [{}, pytest.param({"workers": 2}, marks=pytest.mark.slow)], ids=str)
def test_a_timeout_ends_children_that_have_detached(where, tmp_path):
    result = run(script("(setsid sleep 600 &); exec >&- 2>&-; sleep 600"), FIXED, eval_timeout=0.3, **where)
    assert list(result.evaluations["status"]) == ["timeout"]
    assert leftovers(tmp_path) == []


def test_a_filter_that_outlives_the_program_is_read_to_its_end():
    assert run(script("echo 12; exec > >(lines=$(cat); echo $lines); echo 5"), FIXED).fun == 5


def test_numbers_from_the_background_are_never_taken_for_the_result():
    monitor = script("while :; do echo step = 7; sleep .005; done & echo loss = 5")
    with pytest.raises(ObjectiveError, match="still printing numbers"):
        run(monitor, FIXED)
    assert run(Outputs(monitor, "loss"), FIXED).fun == 5


@pytest.mark.parametrize("number", [signal.SIGKILL, pytest.param(signal.SIGHUP, marks=pytest.mark.slow)])
def test_a_program_does_not_outlive_a_killed_run(number, tmp_path):
    script(f"echo big > mesh; sleep 600 & sleep .1; touch '{Path.cwd()}/started'; wait")
    driver = start_script("import mrqpso; mrqpso.minimize(mrqpso.Command('bash sim.sh {a}'), {'a': (0, 1)})")
    wait_until(Path("started").exists)
    driver.send_signal(number)
    driver.communicate()
    assert leftovers(tmp_path) == []
    wait_until(lambda: not list(tmp_path.glob("tmp/*/*")))
    for empty in tmp_path.glob("tmp/*"):
        empty.rmdir()
