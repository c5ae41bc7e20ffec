"""The manual has a section for each optimizer and method, with the options that the code declares."""

import dataclasses
from pathlib import Path

import pytest

from mrqpso.methods import METHODS
from mrqpso.optimizers import OPTIMIZERS
from mrqpso.options import describe_options

DOCS = Path(__file__).parents[2] / "docs"
DOCUMENTED = {name: owner for name, owner in (METHODS | OPTIMIZERS).items() if name != "auto"}


def option_rows(owner):
    for field, (name, default, about) in zip(dataclasses.fields(owner), describe_options(owner), strict=True):
        low, high = field.metadata["low"], field.metadata["high"]
        limits = "" if low < -1e9 else f"≥ {low:,}" if high >= 1e9 else f"{low:,} to {high:,}"
        shown = str(default).lower() if isinstance(default, bool) else default
        yield name, f"| `{name}` | {'' if default is None else f'`{shown}`'} | {limits} | {about} |"


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_table_of_options_is_true(name):
    page = (DOCS / ("algorithms.md" if name in METHODS else "optimizers.md")).read_text(encoding="utf-8")
    above, _, rest = page.partition(f"\n### `{name}`\n")
    section, rows = rest.partition("\n#")[0].splitlines(), dict(option_rows(DOCUMENTED[name]))
    known = [option for option, row in rows.items() if name in OPTIMIZERS and row in above]
    expected = [row for option, row in rows.items() if option not in known]
    expected += [f"As above: {', '.join(f'`{option}`' for option in known)}."] if known else []
    assert [line for line in section if line.startswith(("| `", "As above"))] == expected
