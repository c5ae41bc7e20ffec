"""A result as a few lines for people."""

from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mrqpso.cli.terminal import printable, short_path

if TYPE_CHECKING:
    from mrqpso.runs.result import Result

_VARIABLES_SHOWN, _OUTPUTS_SHOWN, _NAME_COLUMN = 30, 8, 24


def summary(result: "Result", directory: Path, published: str | None = None) -> str:
    from mrqpso.methods import method_label  # it brings numpy, which --help must not
    from mrqpso.programs.kept_calls import best_call

    rows = [("Best so far" if result.stop == "interrupted" else "Best value", repr(result.fun))]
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
    if kept := best_call(directory, result.variables):
        rows.append(("Best call", short_path(kept)))
    return "\n".join(f"{label:<13}{printable(value)}" for label, value in rows)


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
