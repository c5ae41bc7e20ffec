"""The description of an objective that a run directory holds, as plain data."""

from typing import Any, Literal, NotRequired, TypedDict


class OutputsSource(TypedDict):
    value: str
    require: dict[str, list[float | None]]  # the lower and upper limit of each
    patterns: dict[str, str]
    columns: list[str] | None


class ResidualsSource(TypedDict):
    pattern: str | None
    count: int | None
    observations: NotRequired[dict[str, list[Any]]]
    absolute_sigma: NotRequired[bool]


class ConstraintSource(TypedDict):
    file: str | None  # FILE.py:FUNC, or None for a function that was passed in from Python
    lower: list[float]
    upper: list[float]
    vectorized: bool
    keep_feasible: NotRequired[bool]


class RootsWanted(TypedDict):
    tol: float
    most: int


class ReaderSource(TypedDict, total=False):
    """The keywords of the `Outputs` or the `Residuals` that wraps the objective."""

    outputs: OutputsSource
    least_squares: ResidualsSource
    objectives: dict[str, str]  # "min" or "max", by output, for a front; `outputs` has the first as its value


class CommandSource(TypedDict, total=False):
    """Those keywords of a `Command` that are in use."""

    templates: list[str]
    read: str
    shared: list[str]
    stdin: str
    fail_if: list[str]
    scratch: str


class Identity(ReaderSource, CommandSource):
    """Which objective it is."""

    kind: Literal["problem", "file", "command", "callable", "told"]
    name: str  # a benchmark's or a function's, FILE.py:FUNC, or a command line
    inputs: NotRequired[str]  # the fingerprint of a command's input files
    # Only a benchmark has these.
    dim: NotRequired[int]
    shift: NotRequired[int | None]
    box: NotRequired[list[float] | None]
    optimum: NotRequired[float | None]


class Source(Identity):
    """Which objective it is, and how it is called."""

    vectorized: bool
    constraints: list[ConstraintSource]
    args: list[float | str] | None  # None if they are not plain data
    fingerprint: str
    named: NotRequired[bool]
    roots: NotRequired[RootsWanted]  # by `solve`
