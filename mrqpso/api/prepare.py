"""From a `Request` to what a run starts with."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mrqpso.api.prior import with_prior
from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.mapreduce.runner import Launch
from mrqpso.methods.request import Request, make_spec
from mrqpso.problems.command import Program
from mrqpso.problems.objective import Objective
from mrqpso.spec import Spec


class Prepared(NamedTuple):
    spec: Spec
    objective: Objective
    prior: Evaluations | None


def prepare(request: Request, launch: Launch, stored: Spec | None = None) -> Prepared:
    """Check the request, and read its prior. The objective's files are found where `launch` says.

    `stored` is the spec of the run that the request is to carry on.
    """
    objective = request.objective(Path(launch.directory), launch.files)
    if isinstance(program := objective.function, Program):  # a stored run goes on with the digits that it had
        formats = stored.space.formats if stored else program.formats
        request = replace(request, space=replace(request.space, formats=formats))
    spec, prior = with_prior(make_spec(request, objective.source), objective, request.prior, stored)
    return Prepared(spec, objective, prior)
