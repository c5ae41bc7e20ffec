"""Imports point one way, and a plain run needs nothing that only Unix has."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import mrqpso
from tests.rig import run_script

PACKAGE = Path(mrqpso.__file__).parent
# Each may import from itself and from those before it. Other top-level modules come first of all.
LAYERS = [
    "programs",
    "problems",
    "benchmarks",
    "evaluation",
    "optimizers",
    "proposers",
    "spec",
    "campaign",
    "methods",
    "mapreduce",
    "runs",
    "inputs",
    "report",
    "studies",
    "api",
    "cli",
]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
ENTRY_POINTS = {"mrqpso", "mrqpso.__main__"}


def imported(module):
    """Our modules that it names in any import, also within a function or only for types."""
    for node in ast.walk(ast.parse(MODULES[module].read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom) and node.module in MODULES:
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


IMPORTS = {module: set(imported(module)) - ENTRY_POINTS for module in MODULES.keys() - ENTRY_POINTS}


def layer(module):
    name = module.split(".")[1]
    return LAYERS.index(name) if name in LAYERS or (PACKAGE / name).is_dir() else -1


def test_no_package_imports_from_a_later_one():
    edges = [(module, other) for module, others in IMPORTS.items() for other in others]
    assert len(edges) > len(MODULES)
    assert [(module, other) for module, other in edges if layer(other) > layer(module)] == []


@pytest.mark.parametrize(
    ("part", "others"),
    [("engines", "cluster"), ("cluster", "engines"), ("remote", ("cluster", "engines"))],
)
def test_engines_and_clusters_share_code_only_through_a_third_place(part, others):
    inside = {module.removeprefix("mrqpso.mapreduce."): found for module, found in IMPORTS.items()}
    used = {name for module, found in inside.items() if module.startswith(part) for name in found}
    assert used
    assert [name for name in used if name.removeprefix("mrqpso.mapreduce.").startswith(others)] == []


def test_imports_form_no_cycle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(IMPORTS)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_run_without_a_directory_imports_no_module_that_only_unix_has(workers, tidy):
    output, _ = run_script(
        """
        import builtins, sys

        unix = {"fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"}
        real = builtins.__import__

        def noting(name, scope=None, *rest, **named):
            if name in unix and (scope or {}).get("__name__", "").startswith("mrqpso"):
                print(scope["__name__"], "imports", name)
            return real(name, scope, *rest, **named)

        builtins.__import__ = noting
        import mrqpso

        print(mrqpso.minimize(lambda x: x @ x, [(-1, 1)] * 2, max_evals=300, workers=int(sys.argv[1])).nfev)
        """,
        workers,
    )
    assert output == "300\n"
