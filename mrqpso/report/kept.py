"""Links to the directories that a run kept of its best call and its first failed ones."""

import contextlib
import os
from pathlib import Path
from urllib.parse import quote

from mrqpso.report.markup import Markup, note, section, short, table, tag

_MOST_FILES = 20


def kept_calls(run_dir: Path, page_dir: Path) -> Markup:
    """The links are relative, so that they survive a move of the run directory with the page in it."""

    def link(path: Path) -> Markup:
        slash = "/" * path.is_dir()
        target = quote(os.fsencode(os.path.relpath(path, page_dir.resolve()))) + slash
        return tag("a", short(path.name + slash), href=target)

    home, rows = run_dir.resolve() / "calls", []
    for directory in [home / "best", *sorted(home.glob("failed-*"))]:
        with contextlib.suppress(OSError):  # there is none, or a run in progress is replacing it
            files = sorted(directory.iterdir(), key=lambda path: (path.stem != "call", path.name))
            more = f"and {len(files) - _MOST_FILES:,} more" * (len(files) > _MOST_FILES)
            rows.append([link(directory), tag("div", *map(link, files[:_MOST_FILES]), more, class_="files")])
    if not rows:
        return Markup()
    remark = note("call.stdout and call.stderr hold what the program printed, and call.json its variables.")
    return section("Kept calls", table(["Directory", "Files"], rows, "wordy"), remark)
