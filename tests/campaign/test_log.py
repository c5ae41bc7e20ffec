"""The log is the truth: whatever else is lost or changed, no paid call is."""

import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mrqpso
from mrqpso import AskTell, InputError
from mrqpso.cli import main
from mrqpso.storable import CLASSES
from tests.rig import BOX, Watched, answer, contents, sphere

pytestmark = pytest.mark.usefixtures("tidy")
PROBLEM = mrqpso.get_problem("classic:rosenbrock", dim=3)


def minimize(fun=sphere, **settings):
    return mrqpso.minimize(fun, [(-1, 1)] * 3, **{"slots": 8, "max_evals": 96, "seed": 0} | settings)


def pause(**settings):
    return minimize(run_dir="run", callback=lambda so_far: so_far.rounds == 3, **settings)


def carry_on(**settings):
    result = minimize(watched := Watched(), run_dir="run", accept_changes=True, **settings)
    return result, len(watched.calls)


def widths(result):
    return np.bincount(result.evaluations["round"])[1:].tolist()


def interrupt_after(calls, **settings):
    def costly(x):
        if len(watched.calls) > calls:
            raise KeyboardInterrupt
        time.sleep(0.002)  # quicker calls are not journalled
        return sphere(x)

    with pytest.raises(KeyboardInterrupt):
        minimize(watched := Watched(costly), run_dir="run", **settings)


@pytest.mark.parametrize("slots", [8, None])
@pytest.mark.parametrize("loss", ["deleted", "damaged", "of another release"])
def test_without_the_proposers_state_the_search_goes_on_from_the_log(loss, slots, monkeypatch):
    before = pause(slots=slots)
    (cache,) = Path("run/state").iterdir()
    if loss == "deleted":
        cache.unlink()
    elif loss == "damaged":
        cache.write_bytes(cache.read_bytes().replace(b"0", b"1"))
    else:
        monkeypatch.delitem(CLASSES, "surrogate.scan")
    assert answer(mrqpso.read_run("run").result) == answer(before)
    result, calls = carry_on(slots=slots or 4)
    assert (result.nfev, calls) == (96, 96 - before.nfev)
    assert result.fun < 1e-12


def test_the_log_is_only_appended_to():
    pause()
    before = Path("run/log.jsonl").read_bytes()
    carry_on()
    assert Path("run/log.jsonl").read_bytes().startswith(before)
    assert sorted(contents("run"))[:4] == ["evaluations.csv", "history.csv", "log.jsonl", "result.json"]


def test_a_kill_between_the_state_and_the_log_changes_no_bit():
    pause()
    shutil.copytree("run", "before")
    interrupt_after(0, accept_changes=True)
    for name in ("log.jsonl", *(name for name in contents("before") if not Path("run", name).exists())):
        shutil.copy(Path("before", name), Path("run", name))
    assert answer(carry_on()[0]) == answer(minimize())


@pytest.mark.parametrize(("line", "lost"), [(2, 0), (3, 8), (5, 8)])
def test_a_damaged_line_costs_only_its_own_calls(line, lost, caplog):
    pause()
    lines = Path("run/log.jsonl").read_bytes().splitlines(keepends=True)
    lines[line] = lines[line].replace(b'"round"', b'"ruond"')
    Path("run/log.jsonl").write_bytes(b"".join(lines))
    result, calls = carry_on()
    assert f"Line {line + 1} of" in caplog.text
    assert (result.nfev, calls) == (96, 96 - 24 + lost)
    assert answer(mrqpso.read_run("run").result) == answer(result)


def test_told_values_can_be_had_back_after_damage():
    search = AskTell(BOX, slots=3, max_evals=9, seed=0, run_dir="run")
    search.tell(search.ask(), [4, 5, 6])
    Path("run/log.jsonl").write_bytes(Path("run/log.jsonl").read_bytes().replace(b'"told"', b'"toll"'))
    search = AskTell(run_dir="run")
    assert (search.ids, search.result) == ([1, 2, 3], None)
    assert search.tell_csv("run/before-damage-2.csv") == 3
    assert AskTell(run_dir="run").result.evaluations["fun"].tolist() == [4, 5, 6]


def test_later_rounds_have_the_new_width():
    request = {"slots": 8, "max_evals": 54, "seed": 0, "run_dir": "run"}
    mrqpso.minimize(PROBLEM, **request, callback=lambda so_far: so_far.rounds == 3)
    mrqpso.resume("run", slots=5, callback=lambda so_far: so_far.rounds == 5)
    assert main(["resume", "run", "--slots", "10", "--quiet"]) == 0
    assert widths(mrqpso.read_run("run").result) == [8, 8, 8, 5, 5, 10, 10]


def test_the_stages_take_a_new_width_too():
    request = {"slots": 8, "max_evals": 6000, "seed": 0, "run_dir": "run"}
    mrqpso.minimize(PROBLEM, **request, callback=lambda so_far: so_far.rounds == 2)
    assert mrqpso.resume("run", slots=3).nfev == 6000
    assert max(len(finished.summary["sources"]) for finished in mrqpso.read_run("run").rounds[2:]) == 3


def test_a_papers_method_keeps_its_width():
    mrqpso.minimize(PROBLEM, method="dde-mr", slots=4, max_evals=4000, run_dir="run", callback=lambda _: True)
    with pytest.raises(InputError, match="slots was 4 and is now 2"):
        mrqpso.resume("run", slots=2)
    with pytest.raises(InputError, match="slots must be"):
        mrqpso.resume("run", slots=0)


@pytest.mark.parametrize("settings", [{}, {"options": {"rounds": 4}}, {"slots": None}], ids=str)
@pytest.mark.parametrize(
    "change", [{"slots": 5}, {"max_evals": 120}, {"max_evals": 22}, {"max_evals": 4000}], ids=str
)
def test_a_change_in_mid_round_pays_for_no_call_twice(settings, change):
    interrupt_after(19, **settings)
    result, calls = carry_on(**settings | change)
    assert result.nfev == 19 + calls == change.get("max_evals", 96)
    assert answer(mrqpso.read_run("run").result) == answer(result)


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="only Linux counts the bytes")
@pytest.mark.slow
def test_ten_times_the_steps_write_about_ten_times_the_bytes():
    def written():
        return int(Path("/proc/self/io").read_text().split()[3])

    costs = []
    for steps in (80, 800):
        search, before = AskTell([(-3, 4)] * 3, max_evals=steps, seed=0, run_dir=str(steps)), written()
        while not search.done:
            search.tell(x := search.ask()[0], sphere(x))
        costs.append(written() - before)
    assert costs[1] < 15 * costs[0]


@pytest.mark.slow
def test_ten_times_the_variables_take_about_ten_times_the_disk():
    for dim in (20, 200):
        mrqpso.minimize(sphere, [(-3, 4)] * dim, slots=16, max_evals=320, seed=0, run_dir=str(dim))
    small, large = (sum(map(len, contents(name).values())) for name in ("20", "200"))
    assert large < 12 * small


@given(st.integers(1, 25), st.integers(1, 6), st.booleans(), st.randoms(use_true_random=False))
def test_any_telling_spends_the_budget_exactly(budget, slots, noisy, random):
    search, told = AskTell(BOX, slots=slots, max_evals=budget, noisy=noisy, seed=0), {}
    while not search.done:
        points = dict(zip(search.ids, X, strict=True)) if len(X := search.ask()) else {}
        ids = random.sample(list(points), random.randint(1, len(points)))
        told |= {id_: sphere(points[id_]) for id_ in ids}
        search.tell(None, [told[id_] for id_ in ids], ids=ids)
    assert search.result.evaluations["fun"].tolist() == [told[id_] for id_ in range(1, budget + 1)]


@pytest.mark.parametrize("kind", ["real", "integer"])
def test_the_stages_hand_their_calls_to_a_proposer_when_the_budget_shrinks(kind):
    request = {"bounds": [(-9, 9), (-9, 9, kind)], "seed": 0, "run_dir": "run", "slots": 190}
    before = mrqpso.minimize(sphere, max_evals=20_000, callback=lambda _: True, **request)
    assert mrqpso.read_run("run").spec.strategy == "stages"
    result = mrqpso.minimize(sphere, max_evals=before.nfev + 80, **request)
    assert mrqpso.read_run("run").spec.strategy != "stages"
    assert np.array_equal(result.evaluations["fun"][:-80], before.evaluations["fun"])
    assert answer(mrqpso.read_run("run").result) == answer(result)
