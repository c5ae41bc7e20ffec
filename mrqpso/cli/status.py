"""`mrqpso status`."""

import json
from datetime import timedelta
from pathlib import Path

from mrqpso.cli import flags
from mrqpso.cli.flags import switch
from mrqpso.cli.summary import summary
from mrqpso.cli.terminal import printable


def status(
    directory: Path = flags.RUN_DIR, as_json: bool = switch("Print one JSON object.", "--json")
) -> None:
    """Show how a run stands, even while it goes on."""
    from mrqpso.runs.status import status_of
    from mrqpso.runs.stored import read_run

    run = read_run(directory)
    now = status_of(directory.expanduser().absolute(), run)
    if as_json:
        print(json.dumps(now, allow_nan=False))
        return
    driver = "alive, as process {pid} on {host}".format(**now["driver"]) if now["alive"] else "not running"
    calls = "{done:,} of {max_evals:,} done, {running:,} running, {failed:,} failed".format(**now)
    rows = [("State", now["state"]), ("Driver", driver)]
    rows += [("" if at else "Reason", line) for at, line in enumerate((now["error"] or "").splitlines())]
    rows.append(("Calls", calls + (f", {now['queued']:,} queued" if now["queued"] else "")))
    if not run.finished:
        left = now["seconds_left"]
        about = "not known yet" if left is None else f"about {timedelta(seconds=round(min(left, 1e12)))}"
        rows.append(("Time left", about if now["alive"] else f"{about}, once it is resumed"))
    print("\n".join(f"{label:<13}{printable(text)}" for label, text in rows))
    if run.result:
        print(summary(run.result, directory))
