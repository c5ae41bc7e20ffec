"""The smallest work: each task says which interpreter it runs under."""

import platform
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrqpso.evaluation.rules import Resources
from mrqpso.methods.work import SUMMARY, Payload, Record, Work


class Probe(Work):
    @property
    def callables(self) -> list[Any]:
        return []

    def map(self, round_number: int, key: str, payload: Payload, resources: Resources) -> list[Record]:
        return [(SUMMARY, {**describe_interpreter(), "source": key})]

    def reduce(self, round_number: int, key: str, payloads: Sequence[Any]) -> list[Record]:
        return [(key, payload) for payload in payloads]


def describe_interpreter() -> Payload:
    return {
        "host": platform.node(),
        "executable": sys.executable,
        "python": platform.python_version(),
        "numpy": np.__version__,
    }
