"""The experiments in configs/experiments, in full or scaled down."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mrqpso.inputs.text import read_toml
from mrqpso.methods import METHODS
from mrqpso.optimizers import OPTIMIZERS
from mrqpso.studies.experiment import make_study
from mrqpso.studies.study import Study

ROOT = Path(__file__).resolve().parents[2]
CONFIGS, COMMITTED = ROOT / "configs" / "experiments", ROOT / "results" / "papers"
SHIFTED = " shifted"  # ends the name of a problem's shifted copy

# What --quick puts in the place of an experiment's settings, and of the options that its algorithms set.
_QUICK_SEEDS = 2
_SMALL_ISLANDS = {"dim": 20, "max_evals": 3000}, {"islands": 4, "interval": 5}
_QUICK: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "mrqpso-cec2013": ({"max_evals": 4000}, {"cells": 16}),
    "mrqpso-equations": ({"max_evals": 4000}, {"cells": 16}),
    "dde-mr": _SMALL_ISLANDS,
    "dde-mr-shifted": _SMALL_ISLANDS,
    "icqpso": ({}, {"iterations": 60}),
    "icqpso-boxes": ({}, {"iterations": 60}),
    "icqpso-readings": ({}, {"iterations": 30}),
    "soga": ({}, {"iterations": 30}),
    "cqpso": ({}, {"iterations": 30}),
    "centre-bias": ({"problems": ["yao:f1", "yao:f9"], "dim": 5, "max_evals": 1000}, {}),
    "centre-bias-cells": ({"problems": ["yao:f1", "yao:f9"], "dim": 4, "max_evals": 2000}, {"cells": 16}),
}


def load_experiment(name: str, *, quick: bool = False) -> dict[str, Any]:
    experiment = read_toml(CONFIGS / f"{name}.toml")
    if quick:
        settings, options = _QUICK[name]
        experiment |= {"seeds": _QUICK_SEEDS} | settings
        for algorithm in experiment["algorithms"]:
            own = algorithm.get("options", {})
            own |= {option: value for option, value in options.items() if option in own}
    if name == "centre-bias":
        experiment["algorithms"] = [*OPTIMIZERS, *METHODS, *experiment["algorithms"]]
    return experiment


def load_study(name: str, *, quick: bool = False, runs: int | None = None) -> Study:
    experiment = load_experiment(name, quick=quick) | ({} if runs is None else {"seeds": runs})
    study = make_study(experiment, CONFIGS)
    if not name.startswith("centre-bias"):
        return study
    shifted = make_study(experiment | {"shift": 1}, CONFIGS).settings
    return replace(
        study, settings=study.settings + [replace(s, problem=s.problem + SHIFTED) for s in shifted]
    )
