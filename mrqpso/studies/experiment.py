"""From an experiment, as docs/compare.md describes it, to a study. All of it is checked before any run."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mrqpso.errors import InputError, located, unknown
from mrqpso.methods.request import make_spec
from mrqpso.options import real_number, whole_number
from mrqpso.spec import Spec
from mrqpso.studies import entries
from mrqpso.studies.entries import AlgorithmEntry, ExperimentEntry, ProblemEntry, check_keys, checked_text
from mrqpso.studies.study import Study, StudySetting, digest

MAX_RUNS = 1_000_000
_DEFAULT_SEEDS = 10
_BATCH_VALUES, _BATCH_RUNS = 32_768, 50  # a larger batch is no faster, and a kill would lose more
_SHARED = ("dim", "shift", "instance")  # keys that stand for every benchmark that does not give its own
_OF_TABLES = ("reference", "alpha", "targets", "title")
_KEYS = ("problems", "algorithms", "seeds", "max_evals", *_SHARED, "batch", *_OF_TABLES)
_DEFAULT_TARGETS = (1e2, 1e1, 1e-1, 1e-3, 1e-8)


def make_study(experiment: Mapping[str, Any], directory: Path) -> Study:
    """The experiment's relative paths start at `directory`."""
    check_keys(experiment, _KEYS)
    seeds = _seeds(experiment.get("seeds", _DEFAULT_SEEDS))
    defaults = {key: experiment[key] for key in _SHARED if key in experiment}
    problems: list[ProblemEntry] = []
    algorithms: list[AlgorithmEntry] = []
    for number, given in enumerate(_listed(experiment, "problems"), 1):
        with located(f"problem {number}"):
            problems += entries.problem_entries(given, defaults, directory)
    for number, given in enumerate(_listed(experiment, "algorithms"), 1):
        with located(f"algorithm {number}"):
            algorithms.append(entries.algorithm_entry(given, directory))
    if (runs := len(problems) * len(algorithms) * len(seeds)) > MAX_RUNS:
        raise InputError(f"{runs:,} runs are over the limit of {MAX_RUNS:,}")

    names = _names("algorithms", algorithms)
    reference = experiment.get("reference", names[0])
    if reference not in names:
        raise unknown("reference algorithm", reference, names)
    alpha = real_number("alpha", experiment.get("alpha", 0.05))
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not {alpha}")
    batch = experiment.get("batch")
    batch = batch if batch in (None, "auto") else whole_number('batch, unless it is "auto",', batch, 1, 1000)
    targets = _listed({"targets": _DEFAULT_TARGETS, **experiment}, "targets")
    targets = [real_number("a target", target, 0) for target in targets]

    settings = []
    for problem_name, problem in zip(_names("problems", problems), problems, strict=True):
        taken: set[str] = set()
        for name, algorithm in zip(names, algorithms, strict=True):
            with located(f"{name} on {problem_name}"):
                spec = _spec(problem, algorithm, experiment.get("max_evals"))
            taken |= spec.options.keys()
            key, rival = _key(problem, algorithm, spec, alone=batch == 1), algorithm.rival
            size = 1 if rival else _batch(spec, batch)
            objective, optimum = problem.objective, problem.optimum
            settings.append(StudySetting(problem_name, name, key, spec, objective, optimum, size, rival))
        if strangers := [option for option in problem.options if option not in taken]:
            raise InputError(f"{problem_name}: {unknown('option', strangers[0], sorted(taken))}")
    title = checked_text("title", experiment.get("title", "Comparison"))
    return Study(title, settings, seeds, reference, alpha, targets)


def _listed(experiment: Mapping[str, Any], key: str) -> Sequence[Any]:
    listed = experiment.get(key)
    if listed is None:
        raise InputError(f"the experiment has no {key}; list them, as in {key} = [...]")
    if not isinstance(listed, list | tuple) or not listed:
        raise InputError(f"{key} must be a list with at least one entry, not {listed!r:.80}")
    return listed


def _seeds(given: Any) -> list[int]:
    if not isinstance(given, list | tuple | range):
        return list(range(whole_number("seeds, unless it is a list,", given, 1, MAX_RUNS)))
    seeds = [whole_number("a seed", seed, 0) for seed in given[: MAX_RUNS + 1]]
    if not seeds:
        raise InputError("seeds is an empty list")
    seed, count = Counter(seeds).most_common(1)[0]
    if count > 1:
        raise InputError(f"seed {seed} is listed {count} times")
    return seeds


def _names(kind: str, listed: Sequence[ExperimentEntry]) -> list[str]:
    counts = Counter(entry.name for entry in listed)
    names = [entry.name + (entry.details if counts[entry.name] > 1 else "") for entry in listed]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} {kind} are called {name!r}; give each its own name")
    return names


def _spec(problem: ProblemEntry, algorithm: AlgorithmEntry, max_evals: Any) -> Spec:
    """A problem's options go to the algorithms that have them."""
    budgets = (algorithm.max_evals, problem.max_evals, max_evals)
    budget = next((budget for budget in budgets if budget is not None), None)
    asked = replace(problem.request, method=algorithm.method, optimizer=algorithm.optimizer, max_evals=budget)
    source = problem.objective.source
    spec = make_spec(replace(asked, options=algorithm.options), source)
    extra = {name: value for name, value in problem.options.items() if name in spec.options}
    return make_spec(replace(asked, options=extra | algorithm.options), source) if extra else spec


def _key(problem: ProblemEntry, algorithm: AlgorithmEntry, spec: Spec, *, alone: bool) -> str:
    """Options left to their defaults stay out, or a release that added one would orphan every run."""
    if algorithm.rival:
        return digest([problem.identity, algorithm.code, spec.max_evals])
    options = {name: spec.options[name] for name in spec.chosen}
    unbatched = alone and _batch(spec, "auto") > 1
    parts = [spec.method_name, algorithm.code or spec.optimizer_name, options]
    return digest([problem.identity, *parts, spec.max_evals, unbatched])


def _batch(spec: Spec, asked: int | str | None) -> int:
    if not asked or spec.method_name != "serial" or not spec.objective["vectorized"]:
        return 1
    fitting = _BATCH_VALUES // (spec.optimizer.population * spec.space.dim)
    return min(max(fitting, 1), _BATCH_RUNS) if asked == "auto" else int(asked)
