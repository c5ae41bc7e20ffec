"""A result as a few lines for people."""

from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mrqpso.cli.terminal import printable, short_path

if TYPE_CHECKING:
    from mrqpso.runs.pareto_result import ParetoResult
    from mrqpso.runs.result import Result

_VARIABLES_SHOWN, _OUTPUTS_SHOWN, _NAME_COLUMN = 30, 8, 24


def summary(result: "Result", directory: Path, published: str | None = None) -> str:
    from mrqpso.methods import method_label  # it brings numpy, which --help must not
    from mrqpso.programs.kept_calls import best_call
    from mrqpso.runs.pareto_result import ParetoResult

    is_front = isinstance(result, ParetoResult)
    rows = _front_rows(result) if isinstance(result, ParetoResult) else _best_rows(result, published)
    rows.append(("Evaluations", f"{result.nfev:,}"))
    if result.nfailed:
        rows += failure_rows(result)
    if len(result.optima) > 1:
        others = ", ".join(f"{optimum.fun:.6g}" for optimum in result.optima[1:5])
        rows.append(("Next optima", others + (", …" if len(result.optima) > 5 else "")))
    rows += [
        ("Outcome", result.message),
        ("Method", f"{method_label(result.method, result.optimizer)}, seed {result.seed}"),
        ("Saved in", short_path(directory)),
    ]
    if not is_front and (kept := best_call(directory, result.variables)):
        rows.append(("Best call", short_path(kept)))
    return "\n".join(f"{label:<13}{printable(value)}" for label, value in rows)


def _best_rows(result: "Result", published: str | None) -> list[tuple[str, str]]:
    rows = [
        ("Best so far" if result.stop in ("interrupted", "unfinished") else "Best value", repr(result.fun))
    ]
    if result.fun_error is not None:
        rows[0] = ("Mean value", f"{result.fun!r} ± {result.fun_error:.2g} (standard error)")
    if result.residuals is not None:
        rows.append(("Residuals", f"{len(result.residuals):,}"))
    if result.error is not None:
        rows.append(("Error", f"{result.error:.6g}"))
    if published and result.stop in ("max_evals", "iterations"):
        rows.append(("Published", published))
    if result.violation:
        rows.append(("Violation", f"{result.violation:.6g}"))
    rows += _listed("Best point", result.variables, _VARIABLES_SHOWN, result.standard_errors)
    if result.outputs:
        rows += _listed("Outputs", result.outputs, _OUTPUTS_SHOWN)
    return rows


def _front_rows(result: "ParetoResult") -> list[tuple[str, str]]:
    """Return the front's size, the values at its ends and its knee, and the knee's variables."""
    rows = [("Front", f"{len(result.fun):,} point{'s' * (len(result.fun) != 1)}, in front.csv")]
    if result.knee is None:
        return rows
    for row, role in result._front.roles().items():
        values = zip(result.objectives, result.fun[row].tolist(), strict=True)
        rows.append(("", f"{role}: " + ", ".join(f"{name} = {value:.6g}" for name, value in values)))
    knee = {name: column[result.knee] for name, column in result.variables.items()}
    return rows + _listed("Knee", knee, _VARIABLES_SHOWN)


def failure_rows(result: "Result") -> list[tuple[str, str]]:
    """Return the count of the failed calls, and below it each distinct reason with its own."""
    from mrqpso.evaluation.reasons import by_reason, reason

    counts = [(reason(first["message"]), count) for first, count in by_reason(result._failures)]
    if rest := result.nfailed - sum(count for _, count in counts):
        counts.append(("for reasons that were not kept", rest))
    return [("Failed", f"{result.nfailed:,}"), *(("", f"{count:,} × {why:.300}") for why, count in counts)]


def _listed(label: str, values: Mapping[str, Any], most: int, errors: Any = None) -> list[tuple[str, str]]:
    shown = [(printable(name), value) for name, value in islice(values.items(), most)]
    width = min(max(len(name) for name, _ in shown), _NAME_COLUMN)
    lines = [f"{name:<{width}} = {value!r}" for name, value in shown]
    if errors is not None:
        lines = [f"{line} ± {e:.2g}" if e > 0 else line for line, e in zip(lines, errors, strict=False)]
    if more := len(values) - len(shown):
        lines.append(f"… and {more:,} more, which --json prints")
    return [("" if index else label, line) for index, line in enumerate(lines)]
