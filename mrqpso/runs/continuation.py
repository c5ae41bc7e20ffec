"""Whether a request may carry on a stored run, and under which spec."""

from contextlib import closing
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mrqpso.errors import InputError
from mrqpso.evaluation.evaluator import Resources
from mrqpso.methods.optimization import Optimization, total
from mrqpso.methods.spec import Spec
from mrqpso.problems.objective import Objective
from mrqpso.runs.run_directory import RunDirectory


def continued(
    directory: RunDirectory, stored: Spec, asked: Spec, max_evals: int, objective: Objective
) -> Spec:
    """`asked` is the request at the stored budget, since defaults follow the budget.

    A run may get a larger budget, go on to skip errors, or have its objective mended. All else is refused.
    """
    options = [*stored.chosen, *asked.chosen]
    before, now = _settings(stored, options), _settings(asked, options)
    if stored.rules.on_error == "raise":
        before["on_error"] = now["on_error"]  # nothing that has finished met an error
    if max_evals < stored.max_evals and stored.space.free.any():
        before["max_evals"], now["max_evals"] = stored.max_evals, max_evals
    for name, value in before.items():
        if now[name] != value:
            raise _refusal(directory, f"{name} was {value!r:.200} and is now {now[name]!r:.200}")
    spec = replace(stored, objective=asked.objective, rules=asked.rules)
    if max_evals > stored.max_evals and stored.space.free.any():
        if not stored.method.extendable:
            raise InputError(
                f"method {stored.method_name!r} shares out its budget at the start, so this run cannot go "
                f"from max_evals {stored.max_evals:,} to {max_evals:,}; start a new one"
            )
        spec = replace(spec, max_evals=max_evals)
    if asked.objective != stored.objective:
        _check_same_values(directory, Optimization(spec, objective))
    if spec.max_evals != stored.max_evals:
        directory.forget_work(journals=False)
    return spec


def _settings(spec: Spec, options: list[str]) -> dict[str, Any]:
    source = spec.objective
    # An option that is newer than the stored run had its default there.
    values = asdict(spec.method) | asdict(spec.optimizer) | asdict(spec.constraint_options) | spec.options
    return {
        "the problem": [source[key] for key in ("name", "dim", "shift")]
        if source["kind"] == "problem"
        else None,
        "the list of variables": spec.space.names,
        "the bounds": list(zip(spec.space.lower, spec.space.upper, strict=True)),
        "the variables' types": spec.space.types,
        "the constraints' limits": [(entry["lower"], entry["upper"]) for entry in source["constraints"]],
        "method": spec.method_name,
        "optimizer": spec.optimizer_name,
        "seed": spec.seed,
        "x0": spec.x0,
        **asdict(spec.rules),
        **{f"option {name}": values.get(name) for name in options},
    }


def _check_same_values(directory: RunDirectory, work: Optimization) -> None:
    """The code or its data look different, so ask it again for two values that the run has stored."""
    rounds = directory.read_rounds()
    tally = total([finished.summary for finished in rounds] + directory.news(len(rounds)))
    first, best = tally["first"], tally["best"]
    if best is None:
        directory.forget_work(journals=True)
        return
    with closing(work.evaluator(Resources())) as evaluator:
        for known in [first, best] if first["score"] < np.inf else [best]:  # a failure may have been mended
            if not np.isclose(evaluator(known["z"][None].copy())[0], known["score"], 1e-9, 0):
                raise _refusal(directory, "the objective or a constraint now gives other values")


def _refusal(directory: RunDirectory, difference: str) -> InputError:
    return InputError(
        f"{directory.path} holds a run with a different spec: {difference}. "
        "Undo the change, or use a new directory"
    )
