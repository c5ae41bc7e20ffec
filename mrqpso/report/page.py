"""A run as one HTML page that needs no other file, no network and no script."""

import base64
import html
import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta
from importlib.resources import files
from pathlib import Path
from string import Template

from mrqpso.arrays import Floats
from mrqpso.inputs.text import printable
from mrqpso.methods import method_label
from mrqpso.problems.space import Space
from mrqpso.report.figures import figures
from mrqpso.runs.progress import Progress
from mrqpso.runs.result import Result
from mrqpso.runs.stored import StoredRun

_MOST_ROWS, _MOST_COLUMNS = 5000, 10


class _Markup(str):
    """HTML of our own. Any other string is escaped on its way into the page."""


def _text(content: object) -> str:
    return content if isinstance(content, _Markup) else html.escape(printable(content))


def _tag(name: str, *content: object, **attributes: object) -> _Markup:
    settings = "".join(f' {key.rstrip("_")}="{_text(value)}"' for key, value in attributes.items())
    return _Markup(f"<{name}{settings}>{''.join(map(_text, content))}</{name}>")


def report_page(run: StoredRun) -> str:
    spec, result = run.spec, run.result
    name = Path(spec.objective["name"]).name if spec.objective["kind"] == "file" else spec.objective["name"]
    goal = "Maximising" if spec.rules.maximize else "Minimising"
    count = len(spec.space.names)
    about = (
        f"{goal} over {count:,} variable{'s' * (count > 1)} · "
        f"{method_label(spec.method_name, spec.optimizer_name)}"
        f" · seed {spec.seed} · {result.message if result else 'nothing has been evaluated yet'}"
    )
    status = "unfinished" if not run.finished else "finished" if result and result.success else "failed"
    parts = [_tag("header", _tag("h1", name), _tag("span", status, class_=status), _tag("p", about))]
    if result:
        charts = [_section(c.title, _Markup(c.svg), _tag("p", c.caption)) for c in figures(run)]
        parts += [
            _tag("dl", *(_tag("div", _tag("dt", k), _tag("dd", v)) for k, v in _headlines(run, result))),
            _tag("div", *charts, class_="charts"),
            _best_point(spec.space, result),
            _optima(spec.space, result),
            _failures(spec.space, result),
            *([_rounds(run)] if len(run.rounds) > 1 else []),
        ]
    parts.append(_section("Settings", _table(["Setting", "Value"], _settings(run), "wordy")))
    if result:
        history = "data:text/csv;base64," + base64.b64encode(result.history_csv().encode()).decode()
        parts.append(_tag("footer", _tag("a", "The history as CSV", href=history, download="history.csv")))
    template = Template(files(__package__).joinpath("template.html").read_text("utf-8"))
    return template.substitute(title=_text(name), body="\n".join(parts))


def _headlines(run: StoredRun, result: Result) -> Iterator[tuple[str, object]]:
    yield "Best value" if run.finished else "Best so far", _number(result.fun, 10)
    if result.error is not None:
        yield "Error", _number(result.error)
    if result.violation:
        yield "Constraint violation", _number(result.violation)
    budget = "" if result.nfev == run.spec.max_evals else f" of {run.spec.max_evals:,}"
    yield "Evaluations", _tag("span", f"{result.nfev:,}", _tag("small", budget))
    yield "Failed calls", f"{result.nfailed:,}"
    if seconds := result.seconds:
        shown = f"{seconds:.3g} s" if seconds < 100 else timedelta(seconds=round(seconds))
        yield "Time" if run.finished else "Time in finished rounds", shown


def _best_point(space: Space, result: Result) -> _Markup:
    rows = []
    for index, (name, value) in enumerate(list(result.variables.items())[:_MOST_ROWS]):
        if name in space.choices:
            rows.append([name, repr(value), "", "", "", f"one of {len(space.choices[name]):,} choices"])
            continue
        lower, upper, kind = space.lower[index], space.upper[index], space.types[index]
        low, here, high = (math.log(v) if space.log[index] else v for v in (lower, value, upper))
        share = (here - low) / (high - low) if high > low else 0.5
        at_bound = not 1e-6 < share < 1 - 1e-6
        note = "fixed" if lower == upper else f"{kind}, at a bound" if at_bound else kind
        gauge = _tag("div", _tag("i", style=f"left:{share:.1%}"), class_="gauge" + " bound" * at_bound)
        rows.append([name, repr(value), f"{lower:.6g}", gauge, f"{upper:.6g}", note])
    table = _table(["Variable", "Value", "Lower", "", "Upper", "Type"], rows, "point")
    more = len(space.names) - len(rows)
    rest = [_tag("p", f"{more:,} more variables are in result.json.")] if more else []
    return _section("Best point", table, *rest)


def _optima(space: Space, result: Result) -> _Markup:
    if not result.optima:
        return _section("Optima", _tag("p", "No feasible point has been found."))
    rows = [[rank, _number(o.fun, 10), *_coordinates(space, o.x)] for rank, o in enumerate(result.optima, 1)]
    note = "The best distinct points that the search ended at, best first."
    return _section("Optima", _table(["Rank", "Value", *_headings(space)], rows), _tag("p", note))


def _failures(space: Space, result: Result) -> _Markup:
    if not result.nfailed:
        return _section("Failures", _tag("p", "No call has failed."))
    rows = [
        [_tag("pre", _Markup("\n".join(map(_text, call.message.splitlines())))), *_coordinates(space, call.x)]
        for call in result.failures
    ]
    note = f"The first {len(rows)} of {result.nfailed:,}. A failed call ranks below every other."
    return _section("Failures", _table(["Message", *_headings(space)], rows), _tag("p", note))


def _rounds(run: StoredRun) -> _Markup:
    rows = []
    for number, (summary, _, seconds) in list(enumerate(run.rounds, 1))[-_MOST_ROWS:]:
        best = Progress.of(run.spec, summary, number).fun
        label = f"{number} {summary['details'].get('stage', '')}"
        counts = [f"{count:,}" for count in (len(summary["sources"]), summary["nfev"])]
        rows.append([label, *counts, "–" if best is None else _number(best, 10), f"{seconds:,.2f}"])
    return _section("Rounds", _table(["Round", "Records", "Evaluations", "Best in round", "Seconds"], rows))


def _settings(run: StoredRun) -> list[Sequence[object]]:
    spec = run.spec
    settings = {
        "objective": spec.objective["name"],
        "shift": spec.objective.get("shift"),
        "constraints": len(spec.objective["constraints"]) or None,
        "max_evals": f"{spec.max_evals:,}",
        **vars(spec.rules),
        **spec.options,
        "runner": run.launch.runner,
        "workers": run.launch.workers,
        "finished rounds": len(run.rounds),
    }
    return [entry for entry in settings.items() if entry[1] is not None]


def _headings(space: Space) -> list[str]:
    return space.names[:_MOST_COLUMNS] + ["…"] * (len(space.names) > _MOST_COLUMNS)


def _coordinates(space: Space, x: Floats) -> list[object]:
    return [*map(_number, x[:_MOST_COLUMNS].tolist()), *["…"] * (len(space.names) > _MOST_COLUMNS)]


def _number(value: float, digits: int = 6) -> _Markup:
    """Rounded, with every digit in its tooltip."""
    return _tag("span", f"{value:.{digits}g}", title=repr(value))


def _section(title: str, *content: _Markup) -> _Markup:
    return _tag("section", _tag("h2", title), *content)


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]], kind: str = "") -> _Markup:
    head = _tag("thead", _tag("tr", *(_tag("th", heading) for heading in headings)))
    body = _tag("tbody", *(_tag("tr", *(_tag("td", cell) for cell in row)) for row in rows))
    return _tag("div", _tag("table", head, body, class_=kind), class_="scroll")
