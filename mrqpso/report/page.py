"""A run as one HTML page that needs no other file, no network and no script."""

import base64
import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from importlib.resources import files
from pathlib import Path
from string import Template

from mrqpso.errors import unknown
from mrqpso.methods import method_label
from mrqpso.report import points, variables
from mrqpso.report.calibration import calibration
from mrqpso.report.failures import failures
from mrqpso.report.figures import figures
from mrqpso.report.front import FrontView
from mrqpso.report.importance import Importance, importance
from mrqpso.report.kept import kept_calls
from mrqpso.report.markup import Markup, counted, note, section, short, table, tag, text, with_error
from mrqpso.report.panels import panels
from mrqpso.report.sample import Sample
from mrqpso.runs.cautions import observed_of
from mrqpso.runs.pareto_result import ParetoResult
from mrqpso.runs.progress import Progress
from mrqpso.runs.result import Result
from mrqpso.runs.stored import StoredRun


def report_page(
    run: StoredRun, run_dir: Path, page_dir: Path, title: str | None = None, units: Mapping[str, str] = {}
) -> str:
    """`units` are by the name of a variable, an output or an observed series, or `fun` for the value."""
    spec, result = run.spec, run.result
    _check_units(run, units)
    name = Path(spec.objective["name"]).name if spec.objective["kind"] == "file" else spec.objective["name"]
    name = title or name
    goal = "Maximising" if spec.rules.maximize else "Minimising"
    what = "the sum of squares" if spec.objective.get("least_squares") else None
    what = what or spec.objective.get("outputs", {}).get("value")
    if spec.objectives:
        goal, what = "The front of", ", ".join(f"{name} ({sense})" for name, sense in spec.objectives.items())
    about = (
        f"{goal}{f' {what}' if what else ''} over {counted(len(spec.space.names), 'variable')} · "
        f"{method_label(spec.method_name, spec.optimizer_name)}"
        f" · seed {spec.seed} · {result.message if result else 'nothing has been evaluated yet'}"
    )
    status = "unfinished" if not run.finished else "finished" if result and result.success else "failed"
    parts = [
        tag("header", tag("h1", name), tag("span", status, class_=status), tag("p", about)),
        *(_findings(run, result, units) if result else ()),
        kept_calls(run_dir, page_dir),
        *([_rounds(run)] if len(run.rounds) > 1 else []),
        section("Settings", table(["Setting", "Value"], _settings(run), "wordy")),
    ]
    if result and not spec.objectives:
        history = "data:text/csv;base64," + base64.b64encode(result.history_csv().encode()).decode()
        parts.append(tag("footer", tag("a", "The history as CSV", href=history, download="history.csv")))
    template = Template(files(__package__).joinpath("template.html").read_text("utf-8"))
    return template.substitute(title=text(name), body="\n".join(parts))


def _check_units(run: StoredRun, units: Mapping[str, str]) -> None:
    observed, outputs = observed_of(run.spec), run.result.outputs if run.result else units
    known = ["fun", *run.spec.space.names, *(outputs or ()), *run.spec.objectives]
    known += [*observed.series, observed.key or "fun"] if observed else []
    if strangers := [name for name in units if name not in known]:
        raise unknown("name for a unit", strangers[0], known)


def _findings(run: StoredRun, result: Result, units: Mapping[str, str]) -> Iterator[Markup]:
    spec, sample = run.spec, Sample(run)
    compares = len(sample) > 0 and not spec.objectives and spec.space.free.sum() > 1
    found = importance(sample) if compares else Importance(0)
    ranked = variables.ranked(spec.space, found)
    coordinates = points.Coordinates(spec.space, ranked)
    yield tag("dl", *(tag("div", tag("dt", k), tag("dd", v)) for k, v in _headlines(run, result, units)))
    if isinstance(result, ParetoResult):
        view = FrontView(result._front, sample, units) if len(result._front) else None
        yield from view.sections(coordinates) if view else ()
        yield tag("div", view.growth() if view else "", *figures(run, result, sample), class_="charts")
        yield failures(result, sample, coordinates)
        return
    yield from calibration(spec, result, units)
    yield tag("div", *figures(run, result, sample), class_="charts")
    yield points.best_point(spec, result, units)
    if spec.objective.get("least_squares"):
        yield variables.correlations(spec.space, result)
    if not sample.is_complete:
        yield section("The table of evaluations", note(_missing_rows(run, result)))
    if len(sample) and ranked:
        yield panels(sample, ranked, result.x)
    if compares:
        yield variables.mattered(spec.space, found)
    yield points.best_evaluations(sample, coordinates, noisy=spec.noisy)
    yield points.optima(result, coordinates)
    yield failures(result, sample, coordinates)


def _missing_rows(run: StoredRun, result: Result) -> str:
    if len(run.table):
        counts = f"{len(run.table):,} of the {result.nfev:,}"
        return f"It holds {counts} evaluations, and this page draws on those."
    if run.spec.keeps_rows:
        return "It has no rows yet. They are stored when a round ends."
    return (
        "This run did not keep it, so this page cannot show the value against each variable or which of them "
        "mattered. A run of any size keeps it if it is started with table=True or --table."
    )


def _headlines(run: StoredRun, result: Result, units: Mapping[str, str]) -> Iterator[tuple[str, object]]:
    is_front = isinstance(result, ParetoResult)
    yield ("Points on the front", f"{len(result.x):,}") if is_front else _best_value(run, result, units)
    if result.error is not None:
        yield "Error", short(result.error)
    if result.violation:
        yield "Constraint violation", short(result.violation)
    budget = "" if result.nfev == run.spec.max_evals else f" of {run.spec.max_evals:,}"
    yield "Evaluations", tag("span", f"{result.nfev:,}", tag("small", budget))
    if run.prior:
        yield "From the prior", f"{len(run.prior):,}"
    yield "Failed calls", f"{result.nfailed:,}"
    if seconds := result.seconds:
        shown = f"{seconds:.3g} s" if seconds < 100 else timedelta(seconds=round(seconds))
        yield "Time" if run.finished else "Time so far", shown


def _best_value(run: StoredRun, result: Result, units: Mapping[str, str]) -> tuple[str, object]:
    label, value = "Best value" if run.finished else "Best so far", short(result.fun, 7)
    if result.fun_error is not None:
        label, error = "Estimate and its standard error", " ± 0" if result.fun_error == 0 else " ± unknown"
        value = tag("span", short(result.fun), tag("small", error))
        value = with_error(result.fun, result.fun_error) if 0 < result.fun_error < math.inf else value
    elif run.spec.noisy:
        label, value = "Luckiest call so far", short(result.fun, 3)
    unit = units.get("fun") or units.get(run.spec.objective.get("outputs", {}).get("value", "fun"))
    return label, tag("span", value, tag("small", f" {unit}")) if unit else value


def _rounds(run: StoredRun) -> Markup:
    rows = []
    for number, (summary, _, seconds) in list(enumerate(run.rounds, 1))[-points.MOST_ROWS :]:
        best = Progress.of(run.spec, summary, number).fun
        label = f"{number} {summary['details'].get('stage', '')}"
        counts = [f"{count:,}" for count in (len(summary["sources"]), summary["nfev"])]
        rows.append([label, *counts, "–" if best is None else short(best, 10), f"{seconds:,.2f}"])
    best_of = f"Best {next(iter(run.spec.objectives), 'in round')}"
    return section("Rounds", table(["Round", "Records", "Evaluations", best_of, "Seconds"], rows))


def _settings(run: StoredRun) -> list[Sequence[object]]:
    spec, is_auto = run.spec, run.spec.method_name == "auto"
    settings = {
        "objective": spec.objective["name"],
        "shift": spec.objective.get("shift"),
        "constraints": len(spec.objective["constraints"]) or None,
        "max_evals": f"{spec.max_evals:,}",
        "slots": spec.slots,
        "patience": spec.patience,
        "noisy": spec.noisy or None,
        **vars(spec.rules),
        **({"maximize": None} if spec.objectives else {}),
        "search": spec.strategy if is_auto else None,
        # `auto` leaves the defaults of the spec's optimizer unused.
        **{name: value for name, value in spec.options.items() if name in spec.chosen or not is_auto},
        "runner": run.launch.runner,
        "workers": run.launch.workers,
        "finished rounds": len(run.rounds),
    }
    return [entry for entry in settings.items() if entry[1] is not None]
