"""An outside optimizer in a study, called as `run(f, bounds, max_evals, seed)`. We count its calls."""

import contextlib
import random
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import FrameType
from typing import Any, NoReturn

import numpy as np

from mrqpso.benchmarks.opfunu_functions import global_random_seeded
from mrqpso.errors import AlgorithmError, MrqpsoError
from mrqpso.evaluation.evaluator import Evaluator
from mrqpso.problems.calls import Failure
from mrqpso.spec import Spec

_LONGEST_LOOP = 100  # lines between two calls of a rival that catches everything


class _Stop(BaseException):
    """The run is over. It is no `Exception`, since optimizers catch those around their objective."""


@dataclass(frozen=True)
class Rival:
    function: Callable[..., Any]
    options: dict[str, Any]  # further keywords of its call

    def run(self, spec: Spec, evaluator: Evaluator) -> None:
        f = _Counted(spec, evaluator)
        try:
            with _seeded_globals(spec.seed):
                self.function(f, spec.space.box.T.copy(), spec.max_evals, spec.seed, **self.options)
        except _Stop:
            pass
        except (Exception, SystemExit) as error:
            if not f.stops:  # or else this is what the rival made of being stopped
                failure = Failure.of(error)
                raise AlgorithmError(f"{failure.message}\n{failure.traceback}".rstrip()) from error
        finally:
            f.release()
        if f.error:
            raise f.error
        if not evaluator.spent:
            raise AlgorithmError("it returned without calling f")


class _Counted:
    """The objective as a rival sees it. Like our own optimizers' points, its are clipped to the box."""

    def __init__(self, spec: Spec, evaluator: Evaluator) -> None:
        self._spec, self._evaluator, self._noise = spec, evaluator, spec.generator(0, 0)
        self._tracer, self._one_at_a_time = sys.gettrace(), threading.Lock()
        self.stops = 0  # how often the rival was told to stop
        self.error: MrqpsoError | None = None  # the objective's, which the rival must not hide

    def __call__(self, x: Any) -> float:
        lower, upper = self._spec.space.box
        if (z := np.asarray(x, np.float64)).size != len(lower):
            raise ValueError(f"f takes one point of {len(lower)} numbers, not the shape {z.shape}")
        inside = np.fmin(np.fmax(z.reshape(1, -1), lower), upper)
        with self._one_at_a_time:
            try:
                if not self.error and self._evaluator.spent < self._spec.max_evals:
                    return float(self._evaluator.scores(inside, self._noise)[0])
            except MrqpsoError as error:
                self.error = error
        self._stop()

    def __deepcopy__(self, _: object) -> "_Counted":
        return self  # pygmo and others copy their objective

    def __reduce__(self) -> NoReturn:
        raise TypeError("f counts its calls, so it cannot be sent to another process")

    def release(self) -> None:
        if sys.gettrace() is not self._tracer:
            sys.settrace(self._tracer)

    def _stop(self) -> NoReturn:
        if self.stops:  # a bare `except:` has caught it, so raise from the rival's own lines, each in turn
            _stop_after(self.stops % _LONGEST_LOOP, sys._getframe(2))
        self.stops += 1
        raise _Stop


def _stop_after(lines: int, frame: FrameType) -> None:
    """Raise `_Stop` once `frame` and its callers within the rival have begun that many lines."""

    def trace(_frame: FrameType, event: str, _: Any) -> Any:
        nonlocal lines
        if event == "line" and (lines := lines - 1) <= 0:
            raise _Stop
        return trace

    sys.settrace(lambda *_: None)
    while frame.f_back and frame.f_code is not Rival.run.__code__:
        frame.f_trace, frame = trace, frame.f_back


@contextlib.contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """Many optimizers draw from the global generators, whatever seed they are given."""
    before = random.getstate()
    random.seed(seed)
    try:
        with global_random_seeded(seed % 2**32):
            yield
    finally:
        random.setstate(before)
