"""Whether a request may carry on a stored run, and under which spec."""

from contextlib import closing
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mrqpso.errors import InputError
from mrqpso.evaluation.rules import Resources
from mrqpso.evaluation.tally import Best, First, total
from mrqpso.mapreduce.engines.slurm.commands import cancel_leftovers
from mrqpso.methods import method_of
from mrqpso.methods.optimization import Optimization
from mrqpso.methods.request import check_budget, fits_table, stored_settings
from mrqpso.problems.objective import Objective
from mrqpso.problems.told import KIND as TOLD
from mrqpso.proposers import choose_proposer
from mrqpso.runs.history import RunHistory
from mrqpso.runs.run_directory import FORMAT_VERSION, RunDirectory
from mrqpso.spec import STAGES, Spec

# The space and the options are compared part by part. The others may change in the course of a run.
_NOT_COMPARED_WHOLE = ("space", "options", "max_evals", "eval_timeout", "retries", "table", "patience")
_REMEDY = "Undo the change, or use a new directory"


def continued(
    directory: RunDirectory, stored: Spec, asked: Spec, max_evals: int, objective: Objective, *, trusted: bool
) -> Spec:
    """Return the spec to go on with. `asked` is the request at the stored budget, which defaults follow.

    A run may get another budget, width or timeout, go on to skip errors, or have its objective mended.
    An objective that is not `trusted` must still give the stored values.
    """
    cancel_leftovers(directory.path)
    # Only `auto` can take another width, since a paper's method has made its records from `slots`.
    width = asked.slots if stored.method_name == "auto" and asked.slots else stored.slots
    check_same_settings(directory, replace(stored, slots=width), asked)
    spec = replace(stored, objective=asked.objective, rules=asked.rules, slots=width, patience=asked.patience)
    if asked.own_optimizer:
        spec = replace(spec, own_optimizer=asked.own_optimizer.loaded())
        _check_same_code(directory, stored, spec, trusted=trusted)
    if max_evals != stored.max_evals and stored.space.free.any():
        spec = with_budget(spec, max_evals)
    inputs = {"inputs": asked.objective.get("inputs")}  # format 1 did not record a command's input files
    if inputs | stored.objective != inputs | asked.objective and not trusted:
        _check_same_values(directory, Optimization(spec, objective))
    is_migrating = directory.format_version < FORMAT_VERSION and stored.has_proposer
    if (spec.max_evals, spec.slots) != (stored.max_evals, stored.slots) or is_migrating:
        if spec.method_name == "auto":
            RunHistory(stored, directory.read_prior(stored), directory).close_round(spec)
        directory.forget_work(journals=False)
    return spec


def check_same_settings(directory: RunDirectory, stored: Spec, asked: Spec, remedy: str = _REMEDY) -> None:
    options = [*stored.chosen, *asked.chosen]
    before, now = _settings(stored, options), _settings(asked, options)
    if stored.rules.on_error == "raise":
        before["on_error"] = now["on_error"]  # nothing that has finished met an error
    for name, value in before.items():
        if now[name] != value:
            raise _refusal(directory, f"{name} was {value!r:.200} and is now {now[name]!r:.200}", remedy)


def check_replay(original: RunDirectory, stored: Spec, asked: Spec) -> None:
    if not stored.asynchronous:
        raise InputError(
            f"{original.path} holds a run in rounds, which needs no replay: its seed gives its answer again"
        )
    if stored.objective["kind"] == TOLD:
        raise InputError(f"{original.path} holds an ask-and-tell run, whose calls only you can make again")
    remedy = "A replay needs the arguments that the run last had"
    if asked.max_evals != stored.max_evals:
        raise _refusal(original, f"max_evals was {stored.max_evals} and is now {asked.max_evals}", remedy)
    check_same_settings(original, stored, asked, remedy)


def with_budget(spec: Spec, max_evals: int) -> Spec:
    if not method_of(spec).extendable:
        raise InputError(
            f"method {spec.method_name!r} shares out its budget at the start, so this run cannot go "
            f"from max_evals {spec.max_evals:,} to {max_evals:,}; start a new one"
        )
    check_budget(spec, max_evals)
    outgrown = spec.table and fits_table(spec.max_evals, spec.space) and not fits_table(max_evals, spec.space)
    changed = replace(spec, max_evals=max_evals, table=False if outgrown else spec.table)
    strategy = (choose_proposer(changed.demand) or STAGES) if spec.method_name == "auto" else spec.strategy
    # Only a run whose evaluations were all kept can go over to a proposer.
    return replace(changed, strategy=strategy) if spec.has_proposer or spec.table else changed


def _settings(spec: Spec, options: list[str]) -> dict[str, Any]:
    source = spec.objective
    problem = [source.get(key) for key in ("name", "dim", "shift")]
    # An option that is newer than the stored run had its default there.
    values = asdict(method_of(spec)) | asdict(spec.optimizer) | asdict(spec.constraint_options) | spec.options
    return {
        "the problem": problem if source["kind"] == "problem" else None,
        "the list of variables": spec.space.names,
        "the bounds": list(zip(spec.space.lower, spec.space.upper, strict=True)),
        "the variables' types": spec.space.types,
        "the steps": spec.space.steps,
        "the choices": spec.space.choices,
        "the constraints' limits": [(entry["lower"], entry["upper"]) for entry in source["constraints"]],
        "the list of objectives": list(spec.objectives.items()),
        "the outputs' roles": [source.get("outputs", {}).get(key) for key in ("value", "require")],
        "least squares": bool(source.get("least_squares")),
        **{name: value for name, value in stored_settings(spec).items() if name not in _NOT_COMPARED_WHOLE},
        "the optimizer's origin": "your own class" if spec.own_optimizer else "mrqpso",
        "the checksum of prior": spec.prior and spec.prior["checksum"],
        **{f"option {name}": values.get(name) for name in options},
    }


def _check_same_code(directory: RunDirectory, stored: Spec, asked: Spec, *, trusted: bool) -> None:
    before, now = stored.own_optimizer, asked.own_optimizer
    if before and now and before.fingerprint != now.fingerprint and not trusted:
        raise _refusal(
            directory,
            f"the code of {stored.optimizer_name} has changed",
            "To go on from the saved state all the same, give accept_changes=True or --accept-changes. "
            "Otherwise undo the change, or use a new directory",
        )


def _check_same_values(directory: RunDirectory, work: Optimization) -> None:
    """The code or its data look different, so ask it again for two values that the run has stored."""
    history = RunHistory(work.spec, None, RunDirectory(directory.path, read_only=True))
    tally = total([*history.past.summaries, *history.with_logged(history.in_progress()).tallies])
    first, best = tally["first"], tally["best"]
    if best is None or first is None:
        directory.forget_work(journals=True)
        return
    checked: list[First | Best] = [first, best] if first["score"] < np.inf else [best]  # it may be mended
    with closing(work):
        evaluator = work.evaluator(Resources(), "check")
        for known in checked:
            x = known["x"][None] if "x" in known else None
            row, scores = evaluator.evaluate(known["z"][None].copy(), np.random.default_rng(0), x)
            outputs: Any = dict(best.get("outputs", ())) if known is best and not row.failed[0] else {}
            names = [name for name in work.spec.objectives if name in outputs]
            now = [scores[0], *(row.outputs[name][0] for name in names)]
            if not np.allclose(now, [known["score"], *(outputs[name] for name in names)], 1e-9, 0):
                raise _refusal(
                    directory,
                    "the objective or a constraint now gives other values",
                    "To go on with the values so far all the same, as after mending a noisy function, give "
                    "accept_changes=True or --accept-changes. "
                    "Otherwise undo the change, or use a new directory",
                )


def _refusal(directory: RunDirectory, difference: str, remedy: str) -> InputError:
    return InputError(f"{directory.path} holds a run with a different spec: {difference}. {remedy}")
