"""An asynchronous run made again: its log says when to ask and what to tell, and every call is made anew."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mrqpso.campaign.log import LogEntry
from mrqpso.errors import RunError
from mrqpso.evaluation.evaluations import STATUSES, Evaluations
from mrqpso.mapreduce.runner import Runner
from mrqpso.runs.asynchronous import AsynchronousDriver
from mrqpso.runs.driver import Hooks
from mrqpso.runs.history import RunHistory
from mrqpso.runs.result import Stop

_MAY_CHANGE = "max_evals", "slots", "patience", "strategy"  # of the spec, when a run is resumed


class ReplayDriver(AsynchronousDriver):
    """A replay that has a directory of its own resumes, by passing over the steps that it has taken."""

    def __init__(self, history: RunHistory, runner: Runner, hooks: Hooks) -> None:
        super().__init__(history, runner, hooks)
        assert hooks.replay
        self._original, self._steps = hooks.replay.path, list(hooks.replay.log_file.entries())
        self._were_told = {id_ for step in self._steps for id_ in step.get("told", ())}

    def _run_calls(self) -> Stop | None:
        self._enqueue([id_ for id_ in self._log.pending if id_ in self._were_told])
        try:
            for step in self._steps:
                if "asked" in step and step["asked"][0] > self._log.last_id:
                    self._ask_again(step)
                if any(id_ in self._log.pending for id_ in step.get("withdrawn", ())):
                    with self._saving:
                        self._history.withdraw(step["withdrawn"])
                if any(id_ in self._log.pending for id_ in step.get("told", ())):
                    if not self._tell_again(step["told"], step["rows"]):
                        return "time"
                    if self._is_called_off():
                        return "callback"
        finally:
            with self._saving:
                self._history.go_on_under(self._spec)
        return "replayed"

    def _keep_what_ended(self) -> None:
        """They stay in their rounds' files, since the log must keep the original's order."""

    def _ask_again(self, step: LogEntry) -> None:
        terms: Any = step["terms"]
        spec = replace(self._spec, **{name: terms[name] for name in _MAY_CHANGE})
        with self._saving:
            if spec != self._history.spec:
                self._history.go_on_under(spec)
            if terms["afresh"]:
                self._log.state = None
            ids = self._history.ask(terms["count"])
        for at, id_ in enumerate(step["asked"]):
            if at >= len(ids) or ids[at] != id_ or (self._log.x[id_] != step["x"][at]).any():
                raise RunError(
                    f"the replay of {self._original} differs at call {id_}: with the same values so far, the "
                    f"search no longer asks for {self._spec.space.named(step['x'][at])}. A replay needs the "
                    "same release of mrqpso and of numpy, on the same kind of CPU"
                )
        self._enqueue([id_ for id_ in ids if id_ in self._were_told])

    def _tell_again(self, ids: list[int], stored: Evaluations) -> bool:
        """Wait for these calls and compare them. Return whether the time limit allowed that."""
        while not all(id_ in self._ended for id_ in ids):
            if not self._is_out_of_time():
                self._send()
            if not self._sent:
                return False
            self._collect()
        objectives = self._spec.objectives
        for at, id_ in enumerate(ids):
            if difference := _difference(stored.take(np.array([at])), self._ended[id_].entry.row, objectives):
                raise RunError(
                    f"the replay of {self._original} differs at call {id_}, "
                    f"at {self._spec.space.named(stored.x[at])}: {difference}"
                )
        return self._tell(ids)


def _difference(was: Evaluations, now: Evaluations, objectives: Iterable[str]) -> str | None:
    """Compare what a proposer sees of two calls."""
    if was.failed[0] != now.failed[0]:
        return f"its status was {STATUSES[was.status[0]]} and is now {STATUSES[now.status[0]]}"
    for name, what in (("value", "value"), ("excess", "excess over a limit"), ("residuals", "residual")):
        old, new = getattr(was, name).ravel(), getattr(now, name).ravel()
        for a, b in zip(old.tolist(), new.tolist(), strict=False):
            if a != b and (a == a or b == b):
                return f"its {what} was {a!r} and is now {b!r}"
    for name in () if was.failed[0] else objectives:
        if was.outputs[name] != now.outputs[name]:
            return f"its {name} was {was.outputs[name][0]!r} and is now {now.outputs[name][0]!r}"
    return None
