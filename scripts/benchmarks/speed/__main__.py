"""Measure speed and memory, and print each part as Markdown: python -m scripts.benchmarks.speed [PART …]"""

import argparse
from importlib import import_module

# Imported on demand, so that only the parts that compare with a peer need it.
MODULES = {
    "cec": "one_core",
    "rosenbrock": "one_core",
    "optimizers": "one_core",
    "small-call": "one_core",
    "auto": "one_core",
    "own-time": "cheap_calls",
    "table": "cheap_calls",
    "rows": "growth",
    "memory": "growth",
    "growth": "growth",
    "steps": "campaign",
    "residuals": "campaign",
    "workers": "wall_clock",
    "overhead": "wall_clock",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(MODULES)}; by default all")
    parser.add_argument("--save", action="store_true", help="update the saved results and docs/speed.md")
    arguments = parser.parse_args()
    if unknown := [part for part in arguments.parts if part not in MODULES]:
        parser.error(f"unknown part {unknown[0]!r}; choose from {', '.join(MODULES)}")
    for part in arguments.parts or MODULES:
        try:
            module = import_module(f"scripts.benchmarks.speed.{MODULES[part]}")
        except ModuleNotFoundError as error:
            parser.error(f"{part} needs {error.name}: pip install -e '.[bench]'")
        table = getattr(module, part.replace("-", "_"))()
        print(f"## {part}\n\n{table.markdown()}", flush=True)
        if arguments.save:
            table.save(part)


if __name__ == "__main__":
    main()
