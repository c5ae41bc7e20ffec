"""A researcher's own optimizer: its class, what a run directory knows of it, and how it is run."""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from inspect import isabstract
from types import FunctionType
from typing import Any

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.errors import AlgorithmError, InputError, MrqpsoError
from mrqpso.optimizers.base import Optimizer, State
from mrqpso.optimizers.search import Search
from mrqpso.options import build
from mrqpso.problems.calls import Failure
from mrqpso.problems.file_function import FileFunction
from mrqpso.problems.fingerprint import fingerprint
from mrqpso.storable import NAMES

_MOST_IDLE_STEPS = 1000
_STATE_CLASS = "$state"


@dataclass(frozen=True)
class OwnClass:
    """A run directory holds only `file` and `fingerprint`, so reading one imports nothing."""

    file: str | None  # FILE.py:CLASS, or None for a class that was passed in from Python
    fingerprint: str
    code: Any = dataclasses.field(default=None, compare=False)  # the class, or its `FileFunction`

    @classmethod
    def of(cls, given: Any) -> "OwnClass":
        """`given` is a class or FILE.py:CLASS."""
        code = FileFunction(given) if isinstance(given, str) else given
        kind: Any = code.function if isinstance(given, str) else given
        _check_class(kind)
        members = [
            getattr(member, "__func__", getattr(member, "fget", member))
            for owner in kind.__mro__
            if not owner.__module__.startswith(("mrqpso.", "abc", "typing", "builtins"))
            for name, member in sorted(vars(owner).items())
            if name == "__post_init__" or not name.startswith(("__", "_abc"))
        ]
        steady = [member for member in members if isinstance(member, FunctionType | int | float | str)]
        return cls(code.reference if isinstance(given, str) else None, fingerprint(steady), code)

    @property
    def kind(self) -> type[Optimizer[Any]]:
        kind: type[Optimizer[Any]] = self.code.function if self.file else self.code
        return kind

    def loaded(self) -> "OwnClass":
        """Return it with its code, which runs the file that a stored run names."""
        if not (self.code or self.file):
            raise InputError(
                "the optimizer was passed in from Python, and a run directory holds no code. "
                "Call minimize again with the same arguments and run_dir"
            )
        return self if self.code else OwnClass.of(self.file)


def _check_class(kind: Any) -> None:
    if not (isinstance(kind, type) and issubclass(kind, Optimizer)):
        raise InputError(
            "the optimizer must be a name from `mrqpso list optimizers`, a subclass of mrqpso.Optimizer or "
            f"FILE.py:CLASS, not {kind!r:.80}"
        )
    name = kind.__name__
    if isabstract(kind):
        raise InputError(f"{name} needs the method {' and '.join(sorted(kind.__abstractmethods__))}")
    for key in dir(kind):
        if isinstance(getattr(kind, key, None), dataclasses.Field):
            raise InputError(
                f"{name}.{key} is no option yet: put @dataclass(frozen=True, kw_only=True) above the class, "
                f"and write a type, as in `{key}: float = mrqpso.option(…)`"
            )
    for field in dataclasses.fields(kind):
        if not isinstance(field.default, int | float | str | None):
            raise InputError(
                f"{name}.{field.name} is an option, so it needs a default that is a number, text or None. "
                "What changes during a run belongs in a subclass of mrqpso.State"
            )
        if callable(getattr(Optimizer, field.name, None)):
            raise InputError(f"{name}.{field.name} hides a method of mrqpso.Optimizer; rename the option")


@dataclass(frozen=True, kw_only=True)
class OwnOptimizer(Optimizer[State]):
    """Stands between the methods and the user's class, which is imported only when it is first used."""

    own: OwnClass
    options: Mapping[str, Any]

    @cached_property
    def theirs(self) -> Optimizer[Any]:
        theirs: Optimizer[Any] = build(self.own.kind, self.options)
        return theirs

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "theirs"}

    def start(self, search: Search) -> State:
        with self._blamed("start"):
            state = self.theirs.start(search)
        if not isinstance(state, State):
            raise self._error(f"start must return an mrqpso.State, not {state!r:.60}")
        self._settle(state, search)
        self.saved(state)  # so that what cannot be saved shows before the budget is spent
        return state

    def step(self, state: State, search: Search) -> None:
        spent = search.ledger.spent.sum()
        for _ in range(_MOST_IDLE_STEPS):
            with self._blamed("step"):
                returned = self.theirs.step(state, search)
            if isinstance(returned, State) and returned is not state:
                raise self._error("step must change the state that it is given, and not return a new one")
            self._settle(state, search)
            if search.ledger.spent.sum() > spent:
                return
        raise self._error(
            f"step evaluated nothing in {_MOST_IDLE_STEPS:,} calls; it must pass points of every population "
            "to search.evaluate"
        )

    def members(self, state: State, search: Search) -> Floats:
        return self.theirs.members(state, search)

    def replace(
        self, state: State, search: Search, population: int, slots: Ints, x: Floats, f: Floats
    ) -> None:
        self.theirs.replace(state, search, population, slots, x, f)

    def saved(self, state: State) -> dict[str, Any]:
        """Plain data, so that a record can be read where the class is unknown."""
        held = {field.name: getattr(state, field.name) for field in dataclasses.fields(state)} | vars(state)
        for name, value in held.items():
            if not _is_plain(value):
                raise self._error(
                    f"state.{name} is {value!r:.60}, which cannot be saved. A state holds numeric arrays, "
                    "numbers, text, None and lists of these"
                )
        return {_STATE_CLASS: type(state).__name__, **held}

    def restored(self, saved: Any) -> State:
        name, scope = saved[_STATE_CLASS], getattr(self.theirs.start, "__globals__", {})
        named = [kind for kind in _family(State) if kind.__name__ == name]
        if not named:
            raise self._error(f"the saved state is a {name}, and there is no longer a class of that name")
        # Two files may each have a class of this name, and a notebook keeps those that it has redefined.
        home = scope.get("__name__")
        kind = max(reversed(named), key=lambda kind: (kind is scope.get(name), kind.__module__ == home))
        state = kind.__new__(kind)
        for key in saved.keys() - {_STATE_CLASS}:
            setattr(state, key, saved[key])
        return state

    def _settle(self, state: State, search: Search) -> None:
        """Copy each array, as saving would. Shared memory would make the answer depend on pauses."""
        for name, value in vars(state).items():
            if isinstance(value, np.ndarray):
                setattr(state, name, value.copy())
        p, fp = np.shape(state.p), np.shape(state.fp)
        if p[1:] != search.lower.shape or fp != p[:2]:
            raise self._error(
                f"state.p has the shape {p} and state.fp {fp}, where (members, P, D) and (members, P) are "
                f"needed, with P = {search.count} populations and D = {search.dim}"
            )

    @contextmanager
    def _blamed(self, method: str) -> Iterator[None]:
        try:
            yield
        except MrqpsoError:
            raise
        except Exception as error:
            failure = Failure.of(error)
            is_frozen = isinstance(error, dataclasses.FrozenInstanceError)
            hint = ". An optimizer keeps no state on itself; put that in its State" * is_frozen
            raise self._error(f"{method} failed: {failure.message}{hint}\n{failure.traceback}") from error

    def _error(self, message: str) -> AlgorithmError:
        return AlgorithmError(f"{type(self.theirs).__name__}: {message}".rstrip())


def _family(kind: type[State]) -> Iterator[type[State]]:
    yield kind
    for child in kind.__subclasses__():
        yield from _family(child)


def _is_plain(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biufc"
    if isinstance(value, list):
        return all(map(_is_plain, value))
    return isinstance(value, int | float | str | np.integer | np.bool_ | None) or type(value) in NAMES
