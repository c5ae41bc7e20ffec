"""The answer of a run with several objectives."""

from dataclasses import dataclass, field, fields

from mrqpso.arrays import Floats
from mrqpso.evaluation.objectives import signs
from mrqpso.runs.front import Front
from mrqpso.runs.result import Result


@dataclass(frozen=True, eq=False, kw_only=True)
class ParetoResult(Result):
    """What `pareto` returns. `x` and `fun` have a row for each point of the front, and `variables` and
    `outputs` hold a list for each name. docs/fronts.md describes it."""

    fun: Floats  # type: ignore[assignment]
    objectives: dict[str, str]
    knee: int | None
    _front: Front = field(repr=False)

    @classmethod
    def of(cls, result: Result, front: Front) -> "ParetoResult":
        """`result` is that of the first objective alone, which has the run's counts and its outcome."""
        spec, x = front.spec, front.rows.x
        shared = {entry.name: getattr(result, entry.name) for entry in fields(result)}
        shared |= {"x": x.copy(), "fun": front.values * signs(spec.objectives), "optima": [], "history": []}
        for name, columns in (("variables", spec.space.columns(x)), ("outputs", front.outputs())):
            shared[name] = {heading: column.tolist() for heading, column in columns.items()}
        return cls(**shared, objectives=dict(spec.objectives), knee=front.knee, _front=front)
