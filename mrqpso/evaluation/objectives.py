"""The values of several objectives, which stand among a call's outputs under their names."""

from collections.abc import Mapping

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.evaluation.evaluations import Evaluations


def signs(objectives: Mapping[str, str]) -> Floats:
    return np.array([-1.0 if sense == "max" else 1.0 for sense in objectives.values()])


def objective_values(rows: Evaluations, objectives: Mapping[str, str]) -> Floats:
    """Return a column for each objective, in which lower is better. A row that lacks one is all NaN."""
    values = np.full((len(rows), len(objectives)), np.nan)
    for at, name in enumerate(objectives):
        if cells := rows.outputs.get(name):
            values[:, at] = [np.nan if isinstance(cell, str) else cell for cell in cells]
    values[rows.failed | ~np.isfinite(values).all(axis=1)] = np.nan
    return values * signs(objectives)
