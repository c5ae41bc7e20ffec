"""From a `Request` to what a run starts with."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from mrqpso.api.prior import with_prior
from mrqpso.errors import InputError
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.limits import MAX_POPULATION_VALUES, MAX_RECORDS
from mrqpso.mapreduce.runner import Launch
from mrqpso.methods.request import Request, make_spec
from mrqpso.options import whole_number
from mrqpso.problems.command import Program
from mrqpso.problems.objective import Objective
from mrqpso.problems.space import Space
from mrqpso.spec import Spec


class Prepared(NamedTuple):
    spec: Spec
    objective: Objective
    prior: Evaluations | None


def checked_slots(slots: Any, space: Space) -> int | None:
    if slots is None:
        return None
    if (slots := whole_number("slots", slots, 1, MAX_RECORDS)) * space.dim > MAX_POPULATION_VALUES:
        raise InputError(
            f"{slots:,} slots × {space.dim:,} variables is over the limit of {MAX_POPULATION_VALUES:,}"
        )
    return int(slots)


def prepare(request: Request, launch: Launch, stored: Spec | None = None) -> Prepared:
    """Check the request, and read its prior. The objective's files are found where `launch` says.

    `stored` is the spec of the run that the request is to carry on.
    """
    checked_slots(request.slots, request.space)
    objective = request.objective(Path(launch.directory), launch.files)
    if isinstance(program := objective.function, Program):  # a stored run goes on with the digits that it had
        formats = stored.space.formats if stored else program.formats
        request = replace(request, space=replace(request.space, formats=formats))
    spec, prior = with_prior(make_spec(request, objective.source), objective, request.prior, stored)
    return Prepared(spec, objective, prior)
