"""What a real solver needs: its input, a check of its output, a second try, and room for its files."""

import errno
import os
import signal
import time
from pathlib import Path

import pytest

import mrqpso
from mrqpso import Command
from mrqpso.cli import main
from mrqpso.evaluation import batches
from tests.rig import BOX, Watched, answer, sphere, start_script, wait_until

ONE = {"a": (0, 1)}


def once(command, **settings):
    return mrqpso.minimize(command, ONE, x0=[0.25], max_evals=1, **settings)


@pytest.mark.parametrize(
    ("script", "read", "words"),
    [
        ("echo No convergence; echo {a}", None, "printed 'No convergence'"),
        ("echo No convergence >&2; echo {a}", None, "printed 'No convergence'"),
        ('printf "No convergence\\r\\n{a}" > out', "out", "wrote to out 'No convergence'"),
        ("echo No convergence; echo {a} > out", "out", "printed 'No convergence'"),
    ],
)
def test_fail_if_is_searched_wherever_a_program_speaks(script, read, words, tidy):
    line = f"sh -c '{script}'"
    assert once(Command(line, read=read, fail_if="diverged")).fun == 0.25
    with pytest.raises(mrqpso.ObjectiveError, match=words):
        once(Command(line, read=read, fail_if=["diverged", "^No conv.*e$"]))


@pytest.mark.parametrize("expression", ["(", "x*", 3, b"x"])
def test_a_useless_expression_is_refused(expression):
    with pytest.raises(mrqpso.InputError, match="regular expression"):
        Command("echo {a}", fail_if=expression)


@pytest.mark.parametrize(
    ("stdin", "templates"),
    [
        ("deck/in.tpl", []),
        ("deck/in.tpl", ["deck/in.tpl"]),
        ("deck/in", ["deck/in.tpl"]),
        ("in", ["deck/in.tpl"]),
    ],
)
def test_standard_input_may_be_a_template(stdin, templates, tidy):
    Path("deck").mkdir()
    Path("deck/in.tpl").write_text("1{a:.4f}\n")
    assert once(Command("cat", templates, stdin=stdin)).fun == 10.25


def test_a_missing_input_or_scratch_directory_is_refused(tidy):
    with pytest.raises(mrqpso.InputError, match="nowhere"):
        once(Command("cat {a}", stdin="nowhere"))
    with pytest.raises(mrqpso.InputError, match="scratch must be a directory"):
        once(Command("echo {a}", scratch="nowhere"))


def test_the_flags_reach_the_program_and_a_resumed_run(tidy, capfd):
    Path("big").mkdir()
    Path("in").write_text("{a}\n")
    Path("limit.py").write_text("def g(x):\n    return 0.5 - x[0]\n")
    Path("solver.sh").write_text(
        f"read a; echo $a $PWD >> {tidy}/calls; case $a in 0.9*) echo bad;; esac; echo $a"
    )
    Path("config.toml").write_text(
        'command = "sh solver.sh"\nfail_if = "bad"\nscratch = "big"\nretries = 0\n'
    )
    flags = [
        "--stdin",
        "in",
        "--keep-feasible",
        "limit.py:g",
        "--on-error",
        "skip",
        "--var",
        "a=0,1",
        "--seed",
        "0",
    ]
    flags += ["--optimizer", "qpso", "--set", "population=20", "--max-evals", "20", "--out", "run", "-q"]
    assert main(["run", "config.toml", *flags]) == 0
    assert main(["resume", "run", "--max-evals", "30", "--retries", "0", "-q"]) == 0
    calls = [line.split() for line in Path("calls").read_text().splitlines()]
    assert all(float(a) >= 0.5 and place.startswith(f"{tidy}/big/") for a, place in calls)
    result = mrqpso.read_run("run").result
    assert result.nfev == 30 > len(calls) and result.nfailed == sum(a.startswith("0.9") for a, _ in calls) > 0
    assert list(Path("big").iterdir()) == []


@pytest.mark.slow
def test_a_killed_call_leaves_nothing_in_the_scratch_directory(tidy):
    Path("big").mkdir()
    driver = start_script(
        f"""
        import mrqpso
        solver = mrqpso.Command("sh -c 'touch {tidy}/began; sleep 600 # {{a}}'", scratch="big")
        mrqpso.minimize(solver, {{"a": (0, 1)}}, workers=2, slots=2, max_evals=2)
        """
    )
    wait_until(Path("began").exists)
    driver.send_signal(signal.SIGHUP)
    assert "Interrupted" in driver.communicate()[1] and list(Path("big").iterdir()) == []


def test_a_program_sees_the_allocation_and_no_rank(tidy, monkeypatch):
    ranks = ["PMI_RANK", "PMIX_NAMESPACE", "OMPI_COMM_WORLD_SIZE", "SLURM_PROCID"]
    others = ["SLURM_NTASKS", "SLURM_JOB_NODELIST", "OMPI_MCA_btl"]
    for name in ranks + others:
        monkeypatch.setenv(name, "1")
    once(Command(f"sh -c 'env > {tidy}/seen; echo {{a}}'"))
    seen = {line.partition("=")[0] for line in Path("seen").read_text().splitlines()}
    assert seen & {*ranks, *others} == set(others)


class Flaky(Watched):
    """Each point fails so many times, and then works."""

    def __init__(self, failures, failure):
        super().__init__()
        self.failures, self.failure = failures, failure

    def __call__(self, x):
        value = super().__call__(x)
        return self.failure() if (self.points == x).all(axis=1).sum() <= self.failures else value


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(batches, "time", type("Clock", (), vars(time) | {"sleep": taken.append}))
    return taken


@pytest.mark.parametrize("failure", [lambda: 1 / 0, lambda: float("nan")])
@pytest.mark.parametrize("search", [{"slots": 2}, {"optimizer": "pso", "options": {"population": 4}}])
def test_retries_are_not_charged_and_keep_the_answer(failure, search, pauses):
    fun, settings = Flaky(3, failure), {"max_evals": 4, "seed": 0, **search}
    assert answer(mrqpso.minimize(fun, BOX, retries=3, **settings)) == answer(
        mrqpso.minimize(sphere, BOX, **settings)
    )
    assert len(fun.calls) == 16 and pauses[:3] == [1, 2, 4]


@pytest.mark.parametrize("runner", ["direct", "inline"])
def test_a_call_that_fails_every_retry_has_failed(runner, pauses):
    with pytest.raises(mrqpso.ObjectiveError, match="ZeroDivisionError"):
        mrqpso.minimize(fun := Flaky(9, lambda: 1 / 0), BOX, slots=1, max_evals=4, retries=2, runner=runner)
    assert len(fun.calls) == 3


def test_a_full_disk_is_no_failed_point(tidy):
    def fun(x):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path("full").touch()
    solver = Command(f"sh -c 'test ! -e {tidy}/full || env LC_ALL=C echo 1 > /dev/full && echo {{a}}'")
    for name, objective in {"function": fun, "program": solver}.items():
        with pytest.raises(mrqpso.RunError, match="found a disk full"):
            once(objective, on_error="skip", run_dir=name)
    Path("full").unlink()
    assert mrqpso.resume("program").nfailed == 0
