"""Each page's examples run in order, in a copy of the checkout, as a reader would type them."""

import doctest
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.manual.pages import NOT_RUN, PAGES, ROOT, blocks, every_page
from tests.rig import PATIENCE

RUN, SHOWN = {"python", "sh"}, {"csv", "json", "text", "toml", "yaml"}


def examples(page):
    return [block for block in blocks(page) if block.language in RUN and not NOT_RUN & set(block.marks)]


@pytest.fixture
def checkout(tidy, monkeypatch):
    for name in ("configs", "docs", "examples", "jobs", "results", "scripts"):
        shutil.copytree(ROOT / name, name, ignore=shutil.ignore_patterns("__pycache__"))
    commands = tidy.parent / "bin"
    commands.mkdir()
    for name, arguments in {"python": "", "python3": "", "mrqpso": "-P -m mrqpso"}.items():
        (commands / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" {arguments} "$@"\n')
        (commands / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(commands), prepend=os.pathsep)
    monkeypatch.setattr(sys, "path", list(sys.path))


def run_shell(block, where):
    assert "pip install" not in block.text, f"{where}:{block.line} would change this environment"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", block.text],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, f"{where}:{block.line}\n{done.stdout}{done.stderr}"


def run_python(block, where, names):
    if block.text.startswith(">>>"):
        session = doctest.DocTestParser().get_doctest(block.text, {}, where, where, block.line)
        session.globs = names
        assert not doctest.DocTestRunner(verbose=False).run(session, clear_globs=False).failed
    else:
        exec(compile("\n" * block.line + block.text, where, "exec"), names)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, checkout):
    needs_ngspice = any(word in b.text for b in examples(page) for word in ("ngspice", "examples/filter"))
    if needs_ngspice and not shutil.which("ngspice"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("ngspice is not installed")
    names = {"__name__": "__main__"}
    for block in blocks(page):
        if saved := [mark.removeprefix("file=") for mark in block.marks if mark.startswith("file=")]:
            Path(*saved).write_text(block.text, "utf-8")
        elif block in examples(page) and block.language == "sh":
            run_shell(block, str(page))
        elif block in examples(page):
            run_python(block, str(page), names)


@every_page
def test_no_block_escapes_by_its_label_and_those_that_are_not_run_parse(page):
    for block in blocks(page):
        assert block.language in RUN | SHOWN or block.marks, block
        assert all(mark in NOT_RUN or mark.startswith("file=") for mark in block.marks), block
        if block.language == "sh":
            subprocess.run(["bash", "-n"], input=block.text, text=True, check=True)
        elif block.language == "python" and not block.text.startswith(">>>"):
            compile(block.text, str(page), "exec")
