"""`prior`: evaluations that were paid for are not paid for again, and the search starts from them."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import mrqpso
from mrqpso import Choice, InputError, Outputs
from tests.rig import BOX, Watched, answer, every_method, every_runner, never_called, run, sphere

pytestmark = pytest.mark.usefixtures("tidy")
WIDE = [(-5, 5)] * 4


def auto(fun=sphere, bounds=WIDE, **settings):
    return mrqpso.minimize(fun, bounds, **{"max_evals": 24, "seed": 0, "slots": 6} | settings)


def test_every_form_of_a_table_gives_the_same_run():
    first = auto(run_dir="first")
    lists = {name: column.tolist() for name, column in first.evaluations.items()}
    indexed = {name: dict(enumerate(column)) for name, column in lists.items()}
    forms = [first, first.evaluations, lists, indexed, "first", Path("first/evaluations.csv")]
    assert len({answer(auto(prior=form)) for form in forms}) == 1


@pytest.mark.parametrize(
    "settings",
    [{}, {"slots": None}, {"slots": None, "max_evals": 3000}]
    + [{"slots": None, "method": method, "max_evals": 400} for method in ("mrqpso", "dde-mr", "serial")],
    ids=str,
)
def test_no_earlier_point_is_called_again_and_the_answer_is_no_worse(settings):
    earlier, later = Watched(), Watched()
    first = auto(earlier, **settings)
    second = auto(later, prior=first, **settings)
    assert not {x.tobytes() for x in earlier.calls} & {x.tobytes() for x in later.calls}
    assert second.fun <= first.fun
    assert second.nfev == len(later.calls) == len(second.evaluations["fun"])


def test_the_search_learns_from_them():
    x = np.random.default_rng(0).uniform(-5, 5, (60, 4))
    table = {f"x{i}": column for i, column in enumerate(x.T)} | {"fun": [sphere(row) for row in x]}
    assert auto(prior=table, max_evals=12).fun < 1e-3 * min(auto(max_evals=12).fun, *table["fun"])


@every_method
@every_runner
def test_a_run_with_a_prior_resumes_to_the_same_bits_anywhere(method, where):
    prior = run(max_evals=100, seed=1)
    run(method=method, prior=prior, run_dir="run", callback=lambda so_far: True, **where)
    resumed = run(method=method, prior=prior, run_dir="run", **where)
    assert answer(resumed) == answer(run(method=method, prior=prior))
    with pytest.raises(InputError, match="prior"):
        run(never_called, method=method, prior=run(max_evals=100, seed=2), run_dir="run")


def test_a_directory_passes_on_its_own_prior():
    typed = {"x0": [0.3], "x1": [0.3], "fun": [-1.0]}
    auto(bounds=BOX, prior=typed, run_dir="first")
    assert auto(bounds=BOX, prior="first").fun == -1


def test_a_typed_table_may_hold_failures_strangers_and_other_columns():
    Path("typed.csv").write_text("who;x1;x0;fun\nAB;0,5;0,25;-7,5\nCD;0;0;\nEF;0;9;-100\n")
    with pytest.warns(UserWarning, match="1 of prior's 3 points are not within bounds"):
        result = auto(bounds=BOX, prior="typed.csv")
    assert (result.x.tolist(), result.fun) == ([0.25, 0.5], -7.5)


@pytest.mark.parametrize(
    "start",
    [
        lambda **given: mrqpso.minimize(sphere, BOX, **given),
        lambda **given: mrqpso.least_squares(lambda x: x, BOX, **given),
        lambda **given: mrqpso.AskTell(BOX, **given),
        lambda **given: optimize.minimize(sphere, [0, 0], (), mrqpso.scipy_method, bounds=BOX, options=given),
    ],
    ids=["minimize", "least_squares", "AskTell", "scipy"],
)
def test_a_warning_names_the_line_that_gave_the_prior(start):
    with pytest.warns(UserWarning, match="1 of prior's 1 points are not within bounds") as caught:
        start(prior={"x0": [0], "x1": [99], "fun": [1.0]}, max_evals=8, seed=0)
    assert [(w.filename, w.lineno) for w in caught] == [(__file__, start.__code__.co_firstlineno)]


def test_its_points_must_meet_the_constraints_of_the_new_run():
    result = auto(bounds=BOX, prior={"x0": [0.9], "x1": [0], "fun": [-1]}, constraints=lambda x: x[0])
    assert result.x[0] <= 0 < result.fun


def test_a_prior_that_reaches_the_target_needs_no_call():
    result = auto(never_called, BOX, prior={"x0": [0.9], "x1": [0], "fun": [-1]}, target=0)
    assert (result.stop, result.nfev, result.fun) == ("target", 0, -1)


@pytest.mark.parametrize(
    ("prior", "why"),
    [
        ({"x0": [0], "fun": [1]}, "x1"),
        ({"x0": [0], "x1": [0]}, "no column 'fun'"),
        ({"x0": [0], "x1": [0], "fun": [1, 2]}, "2 rows"),
        ({"x0": [0], "x1": [0], "fun": ["low"]}, "must hold numbers"),
        ({"x0": [0, None], "x1": [0, 0], "fun": [1, 2]}, "row 2 gives None for 'x0'"),
        ({"x0": [0], "x1": [0], "fun": [1], "state": ["ok", "pruned"]}, "'state' has 2 rows"),
        (np.zeros((3, 3)), "table of columns"),
        ("missing.csv", "missing.csv"),
    ],
)
def test_a_bad_table_is_refused_before_anything_is_written(prior, why):
    with pytest.raises(InputError, match=why):
        auto(never_called, BOX, prior=prior, run_dir="run")
    assert not Path("run").exists()


LINE = {"lr": (0, 1)}
FORMS = {
    "result": lambda result: result,
    "columns": lambda result: result.evaluations,
    "file": lambda result: "first/evaluations.csv",
    "directory": lambda result: ["first"],
}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def wing(x):
    return {
        "drag": (x[0] - 0.3) ** 2,
        "weight": 40 + x[0],
        "seconds": 9 - x[0],
        "lr": 5 + x[0],
        "mesh": "007",
    }


def poor(x):
    return {"drag": 1.0, "weight": 99.0, "seconds": 99.0, "lr": 99.0}


def brief(fun=lambda x: 99.0, bounds=LINE, **settings):
    return mrqpso.minimize(fun, bounds, **{"max_evals": 2, "seed": 0} | settings)


def saved(text):
    Path("table.csv").write_text(text)
    return "table.csv"


@every_form
@pytest.mark.parametrize("name", ["weight", "seconds", "lr"])
def test_another_output_is_read_from_its_own_column(form, name):
    first = brief(Outputs(wing, "drag"), max_evals=8, run_dir="first")
    best = min((wing([lr]) for lr in first.evaluations["lr"]), key=lambda outputs: outputs[name])
    second = brief(Outputs(poor, name), prior=form(first))
    assert (second.fun, second.outputs) == (best[name], best)


@every_form
def test_the_old_value_may_become_a_limit(form):
    first = brief(Outputs(wing, "drag"), max_evals=8, run_dir="first")
    second = brief(Outputs(poor, "weight", {"drag": (None, 0.01)}), prior=form(first))
    assert second.fun == 40 + min(lr for lr in first.evaluations["lr"] if abs(lr - 0.3) <= 0.1)


@every_form
def test_a_run_that_did_not_keep_the_output_is_refused(form):
    first = brief(Outputs(wing, "drag", columns=[]), run_dir="first")
    with pytest.raises(InputError, match="no column 'weight', and its 'fun' is the output 'drag'"):
        brief(Outputs(never_called, "weight"), prior=form(first))
    assert brief(prior=form(first)).fun == first.fun


def test_a_fits_sum_of_squares_is_no_named_output():
    fit = mrqpso.least_squares(lambda x: [x[0] - 0.3, 0.5], LINE, max_evals=8, seed=0)
    assert brief(prior=fit).fun == fit.fun
    with pytest.raises(InputError, match="sum of squares"):
        brief(Outputs(never_called, "weight"), prior=fit)


def test_values_that_another_pattern_found_are_refused():
    program = mrqpso.Command("echo drag {lr} weight 40")
    first = brief(Outputs(program, r"drag (\S+)"))
    assert brief(Outputs(program, r"drag (\S+)"), prior=first).fun <= first.fun
    with pytest.raises(InputError, match="another pattern"):
        brief(Outputs(program, r"weight (\S+)"), prior=first)


def test_rows_that_lack_the_output_are_left_out():
    table = saved("lr,fun,weight\n0.1,0.5,41\n0.2,0.1,\n")
    with pytest.warns(UserWarning, match="1 of prior's 2 points have no 'weight'"):
        assert brief(Outputs(poor, "weight"), prior=table).fun == 41


def test_a_result_hands_on_its_prior_with_every_output():
    first = chain = brief(Outputs(wing, "drag"))
    for _ in range(3):
        chain = brief(Outputs(poor, "drag"), prior=chain)
        assert (chain.fun, chain.outputs, len(chain.evaluations["fun"])) == (first.fun, first.outputs, 2)
    assert brief(Outputs(poor, "weight"), prior=chain).fun == first.evaluations["weight"].min()
    search = mrqpso.AskTell(LINE, prior=chain)
    search.tell(search.ask(), [7.0])
    assert brief(prior=search.result).outputs == first.outputs


def test_a_run_beside_its_heir_counts_once():
    first = brief(sphere)
    second = brief(prior=first)
    for name, prior in {"alone": second, "both": [second, first]}.items():
        brief(prior=prior, run_dir=name)
        assert len(mrqpso.read_run(name).prior) == 4


def test_a_run_without_a_table_hands_on_its_best_point():
    first = brief(Outputs(wing, "drag"), method="serial", max_evals=200, table=False)
    with pytest.warns(UserWarning, match="the table holds 0 of"):
        second = brief(Outputs(poor, "drag"), prior=first)
    assert (second.fun, second.outputs) == (first.fun, first.outputs)


def test_a_directory_whose_prior_was_read_otherwise_still_resumes():
    """The first release of format 2 read only a result's own table, and took pruned rows for results."""
    chain = brief(prior=brief(sphere))
    table = {"lr": [0.1, 0.2], "fun": [4.0, 0.3]}
    brief(prior=[chain.evaluations, table], run_dir="run")
    resumed = brief(prior=[chain, table | {"state": ["COMPLETE", "PRUNED"]}], run_dir="run", max_evals=4)
    assert (resumed.nfev, resumed.fun) == (4, 0.3)


@pytest.mark.parametrize("heading", ["state", "Status", "trial_status"])
def test_unfinished_rows_are_no_results_and_a_failure_is_a_failed_call(heading):
    rows = "0.1,4.0,COMPLETE\n0.2,0.3,PRUNED\n,,RUNNING\n0.4,0.2,Early stopped\n0.5,0.1,FAIL\n"
    with pytest.warns(UserWarning, match="3 of prior's 5 points are unfinished"):
        assert brief(prior=saved(f"lr,fun,{heading}\n{rows}"), run_dir="run").fun == 4
    assert mrqpso.read_run("run").prior.failed.tolist() == [False, True]


def test_an_output_called_state_does_not_say_whether_a_call_finished():
    first = brief(Outputs(lambda x: {"drag": x[0], "state": "running"}, "drag"))
    assert brief(prior=first.evaluations).fun == first.fun


@pytest.mark.parametrize("blank", [None, np.nan, ""])
def test_a_row_with_no_value_and_a_blank_variable_is_left_out(blank):
    for prior in ({"lr": [blank, 0.1], "fun": [blank, 4]}, saved("n,lr,fun\n1,,\n2,0.1,4\n")):
        with pytest.warns(UserWarning, match="1 of prior's 2 points have no value and lack a variable"):
            assert brief(prior=prior).fun == 4


EXPORTS = {
    "Optuna": ",number,value,datetime_start,duration,params_duration,params_lr,user_attrs_m,state\n"
    "0,0,4.0,2026-01-05 10:00:00.6,0 days 00:00:00.009,2,0.125,1.0,COMPLETE\n"
    "1,1,,2026-01-05 10:00:01.6,0 days 00:00:00.009,3,0.5,,FAIL\n",
    "Optuna with a name": "number,value_weight,params_duration,params_lr,state\n0,4.0,2,0.125,COMPLETE\n",
    "Ax": "trial_index,arm_name,trial_status,generation_node,weight,lr,duration\n"
    "0,0_0,COMPLETED,Sobol,4.0,0.125,2\n1,1_0,FAILED,Sobol,1.0,0.5,3\n",
    "spotpy": "like1,parlr,parduration,simulation_0,simulation_1,chain\n4.0,0.125,2.0,0.1,0.2,1.0\n",
    "Dakota": "%eval_id interface    lr  duration  obj_fn nln_ineq_con_1 \n1   NO_ID   0.125  2  4  0.26 \n",
    "Dakota with a name": "%eval_id interface lr duration weight\n1 NO_ID 0.125 2 4\n2 NO_ID 1 1.125 5.125\n",
}


@pytest.mark.parametrize("text", EXPORTS.values(), ids=EXPORTS)
@pytest.mark.parametrize("fun", [lambda x: 99.0, Outputs(poor, "weight")], ids=["plain", "named"])
def test_other_optimizers_tables_are_read(text, fun):
    rows = csv.reader(text.splitlines()) if "," in text else map(str.split, text.splitlines())
    for prior in (saved(text), {heading: cells for heading, *cells in zip(*rows, strict=True)}):
        result = brief(fun, LINE | {"duration": (1, 5)}, prior=prior)
        assert (result.x.tolist(), result.fun) == ([0.125, 2], 4)


@pytest.mark.parametrize(
    ("header", "why"),
    [
        ("number,params_lr,values_0,values_1", "several columns.*'values_0', 'values_1'"),
        ("chain,parlr,like1,like2", "several columns.*'like1', 'like2'"),
        ("%eval_id,lr,obj_fn_1,obj_fn_2", "several columns.*'obj_fn_1', 'obj_fn_2'"),
        ("arm_name,lr,drag,lift", "several columns.*'drag', 'lift'"),
        ("arm_name,lr,drag,trial_index", "no column 'weight'.*'drag'"),
        ("number,params_lr,value_drag,duration", "no column 'weight'.*'drag'"),
    ],
)
def test_an_export_whose_objective_is_in_doubt_is_refused(header, why):
    with pytest.raises(InputError, match=why):
        brief(Outputs(never_called, "weight"), prior=saved(f"{header}\n0,0.5,1,2\n"))


def test_a_frame_may_have_two_levels_of_headings():
    assert brief(prior={("value", ""): [4.0], ("params", "lr"): [0.5], ("state", ""): ["COMPLETE"]}).fun == 4


def test_a_metric_with_a_limit_is_not_the_objective():
    table = saved("arm_name,lr,drag,lift\n0_0,0.1,1,2\n1_0,0.2,3,9\n")
    search = mrqpso.AskTell(LINE, require={"lift": (5, None)}, prior=table)
    search.tell(search.ask(), [7.0], {"lift": [7.0]})
    assert (search.result.fun, search.result.outputs) == (3, {"lift": 9})


@pytest.mark.parametrize("values", [("", "-O2"), (None, "l1"), ("", None), ("1.10", "1.1")], ids=str)
def test_every_choice_comes_back_from_the_runs_own_file(values):
    bounds = {"flag": Choice(*values)}
    brief(lambda x: x[0], bounds, run_dir="first")
    assert brief(never_called, bounds, prior="first/evaluations.csv").variables == {"flag": values[0]}


@pytest.mark.parametrize("values", [("", "-O2"), (None, "l1"), ("1.10", "1.1")], ids=str)
def test_choices_come_back_as_pandas_writes_and_reads_them(values):
    written = saved(f",flag,fun\n0,{values[0] or ''},1.0\n1,{values[1]},2.0\n")
    for prior in (written, {"flag": [values[0] or np.nan, f"'{values[1]}"], "fun": [1, 2]}):
        assert brief(never_called, {"flag": Choice(*values)}, prior=prior).variables == {"flag": values[0]}


def test_a_told_sheet_keeps_its_own_columns_and_they_are_handed_on():
    search = mrqpso.AskTell(LINE, slots=2, seed=0, run_dir="first")
    search.ask()
    shutil.copytree("first", "twin")
    search.tell_csv(
        saved("id;fun;sample;pH;seconds;round;status\n1;1,5;007;3,5;90;A;ok\n2;2;12E3;4;60;B;ok\n")
    )
    twin = mrqpso.AskTell(run_dir="twin")
    assert (search.tell_csv("first/evaluations.csv"), twin.tell_csv("first/evaluations.csv")) == (0, 2)
    expected = {"sample": ["007", "12E3"], "pH": [3.5, 4], "seconds_": [90, 60], "round_": ["A", "B"]}
    for table in (search.result.evaluations, twin.result.evaluations):
        assert {name: table[name].tolist() for name in list(table)[5:]} == expected | {
            "status_": ["ok", "ok"]
        }
    outputs = {"sample": "007", "pH": 3.5, "seconds": 90, "round": "A", "status": "ok"}
    assert search.result.outputs == brief(prior="first/evaluations.csv").outputs == outputs
