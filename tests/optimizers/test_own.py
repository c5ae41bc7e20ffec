"""A researcher's own optimizer, through the public names alone."""

import json
import random
import runpy
import shutil
import signal
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

import mrqpso
from mrqpso.cli import main
from mrqpso.optimizers import OPTIMIZERS
from tests.rig import answer, run, run_script, sphere, start_script

EXAMPLE = Path(__file__).parents[2] / "examples/own_optimizer/mine.py"
METHODS = ["serial", "mrqpso", "dde-mr"]
pytestmark = pytest.mark.usefixtures("tidy")


@pytest.fixture
def mine(tidy):
    return f"{shutil.copy(EXAMPLE, tidy)}:Mine"


@dataclass
class Swarm(mrqpso.State):  # one of ours has this name too
    x: np.ndarray
    history: list = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Walk(mrqpso.Optimizer):
    """Its state's arrays share their memory, which must not matter."""

    F: "float" = mrqpso.option(0.5, "scale", low=0)
    hops: "int" = 1
    kind: str = "plain"

    def start(self, search):
        x = search.sample(self.population)
        return Swarm(p=x, fp=search.evaluate(x), x=x)

    def step(self, state, search):
        for _ in range(self.hops):
            state.x += self.F * (self.guide(state, search) - state.x) + 0.1 * self.draw(search, state.x.shape)
        state.history.append(len(state.history))
        state.keep(state.x, search.evaluate(state.x))

    def guide(self, state, search):
        return search.best_x

    def draw(self, search, shape):
        return search.rng.normal(size=shape)


def variant(**members):
    return type("Variant", (Walk,), members)


def test_the_example_is_short_and_on_its_page():
    text = EXAMPLE.read_text()
    assert len(text.splitlines()) < 40 and "from mrqpso" not in text
    assert text.partition("\n\n")[2] in (EXAMPLE.parents[2] / "docs/own-optimizer.md").read_text()


@pytest.mark.parametrize("method", METHODS)
def test_pauses_and_records_change_nothing(method, mine):
    for optimizer in (Walk, mine):
        plain = run(method=method, optimizer=optimizer)
        paused = run(method=method, optimizer=optimizer, runner="inline", callback=lambda _: None)
        assert answer(paused) == answer(plain) and plain.fun < 1e-3
    ours = {"optimizer": "qpso", "method": "dde-mr"}
    assert answer(run(**ours, runner="inline")) == answer(run(**ours))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_workers_give_the_same_bits_for_a_file_and_for_a_class(method, mine):
    expected = answer(run(method=method, optimizer=mine))
    for optimizer in (mine, runpy.run_path("mine.py")["Mine"]):
        assert answer(run(method=method, optimizer=optimizer, workers=2)) == expected


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_killed_run_is_read_without_its_code_and_resumes_with_its_own_state(
    method, mine, capfd, monkeypatch
):
    monkeypatch.setenv("TMPDIR", str(Path.cwd()))  # where the kill may leave files
    script = """
        import os, signal, sys, mrqpso
        problem = mrqpso.get_problem("classic:rastrigin", 3)
        def kill(so_far):
            if so_far.nfev > 3000:
                os.kill(os.getpid(), signal.SIGKILL)
        mrqpso.minimize(
            problem, optimizer="mine.py:Mine", method=sys.argv[1], max_evals=20_000, seed=1, run_dir="run",
            callback=kill, options={"pull": 0.3},
        )
    """
    (killed := start_script(script, method)).communicate()
    assert killed.returncode == -signal.SIGKILL
    Path("mine.py").write_text("raise SystemExit('imported')")
    stored = mrqpso.read_run("run")
    assert (stored.finished, stored.result.optimizer) == (False, "Mine") and stored.result.nfev > 3000
    shutil.copy(EXAMPLE, ".")
    flags = f"--problem classic:rastrigin --dim 3 --method {method} --max-evals 20000 --seed 1 --json"
    assert main(["run", *flags.split(), "--optimizer", "mine.py:Mine", "--set", "pull=0.3"]) == 0
    assert mrqpso.resume("run").x.tolist() == json.loads(capfd.readouterr().out)["x"]


@pytest.mark.slow
def test_a_class_in_the_main_script_reaches_the_workers():
    settings = 'optimizer=Mine, method="dde-mr", max_evals=900, seed=0'
    call = f"mrqpso.minimize(sum, [(0, 1)] * 3, {settings}, workers=n)"
    output, _ = run_script(f"{EXAMPLE.read_text()}\nprint(len({{{call}.fun for n in (1, 2)}}))")
    assert output == "1\n"


def test_changed_code_is_refused_until_it_is_accepted(mine):
    problem = mrqpso.get_problem("classic:sphere", 2)
    run(problem, None, optimizer=mine, run_dir="run")
    Path("mine.py").write_text(EXAMPLE.read_text().replace("< 0.9", "< 0.8"))
    with pytest.raises(mrqpso.InputError, match="code of Mine has changed"):
        mrqpso.resume("run", max_evals=1500)
    assert mrqpso.resume("run", max_evals=1500, accept_changes=True).nfev == 1500
    run(problem, None, optimizer=Walk, run_dir="class")
    with pytest.raises(mrqpso.InputError, match="Call minimize again"):
        mrqpso.resume("class", max_evals=1500)
    assert run(problem, None, optimizer=Walk, run_dir="class", max_evals=1500).nfev == 1500


def test_options_come_from_an_instance_or_by_name_in_the_command_lines_case():
    chosen = answer(run(optimizer=Walk(F=0.9, hops=2, kind="other")))
    assert (
        chosen == answer(run(optimizer=Walk, options={"f": 0.9, "hops": 2.0})) != answer(run(optimizer=Walk))
    )


def test_a_papers_config_takes_the_users_optimizer_in_the_place_of_its_own(mine, capfd):
    config = EXAMPLE.parents[2] / "configs/cqpso.toml"
    assert main(["run", str(config), "--optimizer", mine, "--set", "iterations=3", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["optimizer"] == "Mine"


def stored(name, value):
    def start(self, search):
        setattr(state := Walk.start(self, search), name, value)
        return state

    return variant(start=start)


@pytest.mark.parametrize(
    ("optimizer", "cause"),
    [
        (sphere, "a subclass of mrqpso.Optimizer"),
        ("mine.py", "mine.py:CLASS"),
        (type("Half", (mrqpso.Optimizer,), {"start": Walk.start}), "needs the method step"),
        (variant(pull=mrqpso.option(1.0, "")), "put @dataclass"),
        (
            dataclass(frozen=True)(variant(__annotations__={"iterations": int}, iterations=3)),
            "both have an option",
        ),
        (variant(start=lambda self, search: None), "must return an mrqpso.State"),
        (variant(step=lambda self, state, search: None), "evaluated nothing"),
        (variant(step=lambda self, state, search: self.start(search)), "not return a new one"),
        (variant(step=lambda self, state, search: search.evaluate(state.p[:, 0])), r"\(members, 1, 2\)"),
        (variant(guide=lambda *_: 1 / 0), r"step failed: ZeroDivisionError(?s:.*)test_own.py"),
        (stored("generator", random.Random()), "state.generator .* cannot be saved"),
        (stored("fp", np.zeros(30)), r"state.fp \(30,\)"),
    ],
)
def test_a_mistake_is_named(optimizer, cause):
    with pytest.raises(mrqpso.MrqpsoError, match=cause):
        run(optimizer=optimizer)


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_the_checks_pass_every_optimizer_of_ours(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        report = mrqpso.check_optimizer(name, {"population": 6, "generations": 2} if name == "decc-g" else {})
    assert bool(caught) == (report.centre_bias > 10) == (name in ("de-nel", "decc-g"))


@pytest.mark.filterwarnings("error")
def test_the_checks_pass_the_example(mine):
    assert "Mine passes every check. It shows no bias" in str(mrqpso.check_optimizer(mine))
    assert mrqpso.check_optimizer(Walk).name == "Walk"


def counting(self, state, search):
    object.__setattr__(self, "t", getattr(self, "t", 0) + 1)
    return search.best_x * (1 + 1 / self.t)


def remembering(self, search):
    type(self).first = (state := Walk.start(self, search)).p.copy()
    return state


def redrawing(self, state, search):
    """The count of its draws follows the mixing."""
    guide = state.p.mean(axis=(0, 1)) * 0.01 + search.best_x
    search.rng.random(int((np.abs(guide) > search.upper).sum()))
    return guide


def forgetful(self, state, search):
    state.fp[:] = search.evaluate(state.p + 0.1)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"draw": lambda self, search, shape: np.random.normal(size=shape)}, "global random"),  # noqa: NPY002
        ({"draw": lambda self, search, shape: random.gauss(0, 1)}, "global random"),
        ({"draw": lambda self, search, shape: np.random.default_rng().normal(size=shape)}, "of its own"),
        ({"guide": counting}, "keeps state on itself"),
        ({"start": remembering, "guide": lambda self, state, search: self.first}, "keeps state on itself"),
        ({"guide": lambda self, state, search: setattr(self, "F", 1)}, "keeps no state on itself"),
        ({"guide": lambda self, state, search: state.p.mean(axis=(0, 1))}, "mixes its populations"),
        ({"guide": lambda self, state, search: search.best_x[0]}, "mixes its populations"),
        ({"guide": lambda self, state, search: search.best_x[search.best_f.argmin()]}, "mixes its"),
        ({"guide": lambda self, state, search: search.best_x * (1 + state.fp.min())}, "mixes its"),
        ({"guide": redrawing}, "mixes its populations"),
        ({"step": forgetful}, "differ from the values"),
    ],
)
def test_the_checks_catch_a_broken_optimizer(members, cause):
    with pytest.raises(mrqpso.InputError, match=cause):
        mrqpso.check_optimizer(variant(**members))
