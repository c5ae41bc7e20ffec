"""The methods, by name. A method is a chain of MapReduce rounds, made of plain functions over records."""

from mrqpso.methods.auto import Auto
from mrqpso.methods.base import Method
from mrqpso.methods.cells import MRQPSO, Serial
from mrqpso.methods.islands import DDEMR
from mrqpso.options import build
from mrqpso.spec import Spec

METHODS: dict[str, type[Method]] = {"auto": Auto, "mrqpso": MRQPSO, "dde-mr": DDEMR, "serial": Serial}


def method_of(spec: Spec) -> Method:
    method: Method = build(METHODS[spec.method_name], spec.options)
    return method


def method_label(method: str, optimizer: str) -> str:
    """For people. `auto` runs many optimizers, so naming its survey's would mislead."""
    return method if method == "auto" else f"{method} with {optimizer}"
