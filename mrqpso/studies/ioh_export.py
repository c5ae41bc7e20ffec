"""A study's runs in IOHprofiler's format, which IOHanalyzer and iohinspector read."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from mrqpso.benchmarks.competitions import INSTANCE
from mrqpso.studies.outcomes import Outcomes
from mrqpso.studies.study import Run

_FORMAT_VERSION = "0.3.18"  # of IOHexperimenter, whose files these follow
_VARIANT = re.compile(r" (dim|instance)=\d+|:i\d+")  # in the name of one function's dimensions and instances
_COLUMNS = ["evaluations", "raw_y"]


def ioh_files(outcomes: Outcomes) -> Iterator[tuple[str, str]]:
    """Yield each file's path and text. An algorithm has a folder, and in it a function has a JSON file."""
    functions = {problem: _VARIANT.sub("", problem) for problem in outcomes.problems}
    ids = _function_ids(list(dict.fromkeys(functions.values())))
    grouped: dict[tuple[str, str], dict[int, list[tuple[int, Run]]]] = defaultdict(lambda: defaultdict(list))
    for setting in outcomes.study.settings:
        found = INSTANCE.search(setting.spec.objective["name"])
        for run in outcomes.groups.get((setting.problem, setting.algorithm), ()):
            if math.isfinite(run.score):
                by_dim = grouped[setting.algorithm, functions[setting.problem]]
                by_dim[setting.spec.space.dim].append((int(found[1]) if found else 1, run))

    for (algorithm, function), by_dim in grouped.items():
        folder = f"{outcomes.algorithms.index(algorithm) + 1}_{_slug(algorithm)}"
        stem, scenarios = f"f{ids[function]}_{_slug(function)}", []
        for dim, runs in by_dim.items():
            path = f"data_{stem}/IOHprofiler_f{ids[function]}_DIM{dim}.dat"
            yield f"{folder}/{path}", "".join(_data(run) for _, run in runs)
            scenarios.append({"dimension": dim, "path": path, "runs": [_described(*entry) for entry in runs]})
        content = {
            "version": _FORMAT_VERSION,
            "suite": outcomes.study.title,
            "function_id": ids[function],
            "function_name": function,
            "maximization": False,
            "algorithm": {"name": algorithm, "info": "from mrqpso compare"},
            "attributes": _COLUMNS,
            "scenarios": scenarios,
        }
        yield f"{folder}/IOHprofiler_{stem}.json", json.dumps(content)


def _function_ids(names: list[str]) -> dict[str, int]:
    """A suite's own numbers, if those tell the functions apart."""
    own = {name: int(found[1]) for name in names if (found := re.search(r":f(\d{1,4})$", name))}
    return own if len(set(own.values())) == len(names) else {name: n for n, name in enumerate(names, 1)}


def _data(run: Run) -> str:
    """The readers take the row of the first evaluation for the start of a run, and the last for its end."""
    rows = {1: run.steps[0][1], **dict(run.steps), run.nfev: run.score}
    return " ".join(_COLUMNS) + "\n" + "".join(f"{count} {score:.10g}\n" for count, score in rows.items())


def _described(instance: int, run: Run) -> dict[str, Any]:
    reached = run.steps[int(np.argmin([score for _, score in run.steps]))][0]
    return {"instance": instance, "evals": run.nfev, "best": {"evals": reached, "y": run.score, "x": []}}


def _slug(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:60]
