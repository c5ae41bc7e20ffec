"""The answer, in the user's terms, and why the run stopped."""

import json
import math
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.methods import optima, traces
from mrqpso.methods.optimization import merged_trace, total
from mrqpso.methods.spec import Spec
from mrqpso.methods.work import Payload
from mrqpso.problems.constraints import INFEASIBLE

Stop = Literal["max_evals", "iterations", "target", "time", "callback", "interrupted", "unfinished"]

_MESSAGES: dict[Stop, str] = {
    "max_evals": "used the budget of evaluations (max_evals)",
    "iterations": "made the given number of iterations",
    "target": "reached the target",
    "time": "stopped at the time limit (max_time)",
    "callback": "stopped by the callback",
    "interrupted": "interrupted",
    "unfinished": "not finished",
}


class Optimum(NamedTuple):
    x: Floats
    fun: float


class FailedCall(NamedTuple):
    x: Floats
    message: str


class HistoryPoint(NamedTuple):
    nfev: int
    fun: float


class Progress(NamedTuple):
    """`fun` is the best feasible value so far, if there is one, and `rounds` counts the finished ones."""

    nfev: int
    max_evals: int
    fun: float | None
    nfailed: int
    rounds: int

    @classmethod
    def of(cls, spec: Spec, tally: Payload, rounds: int) -> "Progress":
        best = tally["best"]
        fun = best["fun"] if best and best["score"] < math.inf and not best["violation"] else None
        return cls(tally["nfev"], spec.max_evals, fun, tally["nfailed"], rounds)


@dataclass(frozen=True, eq=False)
class Result:
    """What `minimize` returns. docs/api.md describes each field."""

    x: Floats
    fun: float
    nfev: int
    success: bool
    message: str
    seed: int
    stop: Stop
    error: float | None
    violation: float
    nfailed: int
    method: str
    optimizer: str
    rounds: int = field(repr=False)
    seconds: float = field(repr=False)
    variables: dict[str, float | int] = field(repr=False)
    options: dict[str, Any] = field(repr=False)
    optima: list[Optimum] = field(repr=False)
    failures: list[FailedCall] = field(repr=False)
    history: list[HistoryPoint] = field(repr=False)

    @property
    def nit(self) -> int:
        """The number of rounds, under scipy's name for iterations."""
        return self.rounds

    def keys(self) -> list[str]:
        """The names that `result[name]` takes."""
        return [*(entry.name for entry in fields(self)), "nit"]

    def __contains__(self, name: object) -> bool:
        return name in self.keys()

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return getattr(self, name)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON: NaN and infinities become None. Only a benchmark has an `error`."""
        content = {entry.name: _plain(getattr(self, entry.name)) for entry in fields(self)}
        return {name: value for name, value in content.items() if name != "error" or self.error is not None}

    def to_json(self, indent: int | None = None) -> str:
        return json.dumps(self.to_dict(), indent=indent, allow_nan=False)

    def history_csv(self) -> str:
        return "nfev,fun\n" + "".join(f"{nfev},{fun!r}\n" for nfev, fun in self.history)


def final_stop(spec: Spec, summaries: list[Payload]) -> Stop | None:
    """Why no round follows these, if none does."""
    tally = total(summaries)
    if spec.rules.on_target(tally["best"]):
        return "target"
    if tally["nfev"] >= spec.max_evals:
        return "max_evals"
    return "iterations" if summaries and summaries[-1]["details"].get("iterated") else None


def make_result(
    spec: Spec, summaries: list[Payload], news: list[Payload], stop: Stop, seconds: float
) -> Result | None:
    """From finished rounds and the tallies of one in progress. None if nothing has been evaluated."""
    tally = total(summaries + news)
    if (best := tally["best"]) is None:
        return None
    sign, optimum = -1 if spec.rules.maximize else 1, spec.objective.get("optimum")
    flaw = _flaw(tally)
    message = _MESSAGES[stop]
    if spec.rules.target is not None and stop in ("max_evals", "iterations"):
        message += ", short of the target"
    found = optima.distinct([best, *(spec.method.optima(summaries) if summaries else [])], spec.space)
    return Result(
        x=best["x"].copy(),
        fun=best["fun"],
        nfev=tally["nfev"],
        success=flaw is None and stop not in ("interrupted", "unfinished"),
        message=f"{flaw}; {message}" if flaw else message,
        seed=spec.seed,
        stop=stop,
        error=None if optimum is None or spec.rules.maximize else best["fun"] - optimum,
        violation=best["violation"],
        nfailed=tally["nfailed"],
        method=spec.method_name,
        optimizer=spec.optimizer_name,
        rounds=len(summaries),
        seconds=seconds,
        variables=spec.space.named(best["x"]),
        options=dict(spec.options),
        optima=[Optimum(point["x"].copy(), sign * point["score"]) for point in found],
        failures=[FailedCall(failure["x"].copy(), failure["message"]) for failure in tally["failures"]],
        history=[HistoryPoint(int(n), sign * score) for n, score in _trace(summaries, news, tally).tolist()],
    )


def _flaw(tally: Payload) -> str | None:
    best = tally["best"]
    if best["score"] == math.inf:
        failures = f" (the first failure: {tally['failures'][0]['message']})" if tally["failures"] else ""
        return f"no finite value was seen in {tally['nfev']:,} evaluations{failures}"
    if best["violation"] > 0:
        return f"no feasible point was found: the least constraint violation is {best['violation']:.6g}"
    return None


def _trace(summaries: list[Payload], news: list[Payload], tally: Payload) -> Floats:
    """Improvements on the best feasible score, and a last point at the end of the run."""
    parts, before = [np.empty((0, 2))], 0
    for summary in [*summaries, {"trace": merged_trace(news), "nfev": 0}]:
        parts.append(summary["trace"] + [before, 0])
        before += summary["nfev"]
    trace = traces.improvements(np.concatenate(parts))
    trace = np.vstack([trace[trace[:, 0] < tally["nfev"]], [tally["nfev"], tally["best"]["score"]]])
    return trace[trace[:, 1] < INFEASIBLE]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    if hasattr(value, "_asdict"):
        return _plain(value._asdict())
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
