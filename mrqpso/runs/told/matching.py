"""Which asked point each told row stands for, though a spreadsheet may have rounded and sorted the rows."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.campaign.known import row_keys
from mrqpso.campaign.log import Log
from mrqpso.errors import InputError, warn_caller
from mrqpso.problems.digits import half_unit
from mrqpso.spec import Spec

_MOST_ROUNDING = 0.006  # share of a variable's range, so that 0.5 does not pass for 0.46 without an id
_MOST_ROUNDING_WITH_ID = 0.05  # any more is another setting; between the two there is a warning
_MOST_VALUE_ROUNDING = 1e-4  # share of a value that is told again


class Answer(NamedTuple):
    value: float  # NaN if the call failed
    outputs: dict[str, float | str]


class Told(NamedTuple):
    x: Floats  # where the call was made
    answer: Answer


class ToldRow(NamedTuple):
    number: int  # from 1, for messages
    id: int | None
    x: Floats | None  # it may be left out beside an id
    answer: Answer


class Matcher:
    """With `as_run` a row's point stands for the one asked, and with `adding` an unknown point gets an id."""

    def __init__(self, log: Log, spec: Spec, *, as_run: bool = False, adding: bool = False) -> None:
        self._log, self._space, self._noisy = log, spec.space, spec.noisy
        self._as_run, self._adding = as_run, adding
        self._limited = spec.needed_outputs  # they count when answers are compared
        self._new: dict[int, Told] = {}
        self._next_id, self._doubt = log.last_id + 1, ""

    def news(self, rows: Sequence[ToldRow]) -> dict[int, Told]:
        """Return by id what the log does not have yet. Any row that fits no point is an `InputError`."""
        by_point = defaultdict(list)
        for row in rows:
            if row.id is not None:
                self._take(self._checked_id(row, row.id), row)
            elif self._as_run and not self._adding:
                raise _refusal(row, "it has no id, so it does not say in place of which point it was run")
            elif row.x is not None:
                by_point[row_keys(row.x[None])[0]].append(row)
        # Exact rows go first, since each leaves one point fewer that a rounded row could mean.
        for key in sorted(by_point, key=lambda key: not self._log.ids_at(key)):
            self._take_group(by_point[key], self._log.ids_at(key))
        if self._doubt:
            warn_caller(self._doubt)
        return self._new

    def _checked_id(self, row: ToldRow, id_: int) -> int:
        if id_ not in self._log.x:
            raise _refusal(row, f"id {id_} was never asked for; {self._waiting()}")
        asked, told = self._log.x[id_], self._known(id_)
        if row.x is None or (self._as_run and not told):
            return id_
        gaps = np.abs(row.x - np.array([asked, told.x if told else asked]))
        lower, upper = self._space.bounds  # a number outside them, as 0.000 for 1e-5, cannot have been run
        most = np.where((row.x < lower) | (row.x > upper), np.inf, _MOST_ROUNDING_WITH_ID)
        if not (gaps <= self._rounding(row.x, most)).all(axis=1).any():
            raise _refusal(
                row,
                f"id {id_} was {'run' if told else 'asked for'} at {self._shown(told.x if told else asked)}, "
                f"not at {self._shown(row.x)}. Were some columns sorted without the others?"
                + " If these settings were run in place of those, give --as-run or as_run=True"
                * (not told),
            )
        scale = np.where(self._space.log, np.fmin(self._range, 10 * asked), self._range)
        if not told and (gaps[0] > np.fmin(_MOST_ROUNDING * scale, 0.5000001) + 2e-7 * abs(asked)).any():
            self._doubt = self._doubt or (
                f"row {row.number}: {self._shown(row.x)} is taken for {self._shown(asked)}, rounded. "
                "Settings that were run in place of those asked need --as-run or as_run=True"
            )
        return id_

    def _take_group(self, rows: list[ToldRow], exact: list[int]) -> None:
        """Give out rows that hold one point, which a noisy run asks for more than once."""
        x = rows[0].x
        assert x is not None
        ids = exact if self._adding or 0 < len(rows) <= len(exact) else self._near(x)
        if not (ids or self._adding):
            advice = "To record it all the same, use add or --add; beside an id, as_run=True or --as-run"
            raise _refusal(rows[0], f"{self._shown(x)} was never asked for; {self._waiting()}. {advice}")
        untold = [id_ for id_ in ids if self._known(id_) is None]
        told, fresh, surplus = [id_ for id_ in ids if id_ not in untold], [], len(rows) - len(untold)
        for row in rows:
            same = next((id_ for id_ in told if self._agree(id_, row.answer)), None) if surplus > 0 else None
            if same is None:
                fresh.append(row)
            else:
                self._take(same, row)
                told.remove(same)
                surplus -= 1
        are_distinct = len({self._log.x[id_].tobytes() for id_ in untold}) > 1
        if are_distinct and (len(fresh) < len(untold) or any(r.answer != fresh[0].answer for r in fresh)):
            raise _refusal(
                rows[0],
                f"with so few digits, {self._shown(x)} could be id {untold[0]} or id {untold[1]}. "
                "Keep the ids, or all the digits",
            )
        for id_, row in zip(untold, fresh, strict=False):
            self._take(id_, row)
        for row in fresh[len(untold) :]:
            if self._adding and (self._noisy or not ids):
                ids, self._next_id = [*ids, self._next_id], self._next_id + 1
                self._take(ids[-1], row)
            else:
                self._take(next((id_ for id_ in ids if self._agree(id_, row.answer)), ids[-1]), row)

    def _take(self, id_: int, row: ToldRow) -> None:
        if (known := self._known(id_)) is None:
            x = row.x if row.x is not None and (self._as_run or id_ not in self._log.x) else self._log.x[id_]
            if x is row.x and not self._space.contains(x[None])[0]:
                outside = "is not within bounds, or lies between a variable's steps"
                raise _refusal(row, f"{self._shown(x)} {outside}")
            self._new[id_] = Told(x, row.answer)
        elif not self._agree(id_, row.answer):
            before = "in an earlier row" if id_ in self._new else "before"
            raise _refusal(
                row,
                f"id {id_}, {self._shown(known.x)}, was told {before} as "
                f"{self._told(known.answer)}, and is now {self._told(row.answer)}. A point takes one value",
            )
        else:  # it may bring a note that the first telling lacked
            value, outputs = known.answer
            notes = {n: cell for n, cell in row.answer.outputs.items() if not _same(outputs.get(n), cell)}
            if notes:
                self._new[id_] = Told(known.x, Answer(value, outputs | notes))

    def _known(self, id_: int) -> Told | None:
        if id_ in self._new or not (row := self._log.outcome(id_)):
            return self._new.get(id_)
        outputs = {name: cell for name, (cell,) in row.outputs.items() if cell == cell}
        return Told(row.x[0], Answer(float(row.value[0]), outputs))

    def _agree(self, id_: int, again: Answer) -> bool:
        told = self._known(id_)
        assert told
        known = told.answer
        if math.isnan(known.value) or math.isnan(again.value):
            return math.isnan(known.value) and math.isnan(again.value)
        limited = (_same(known.outputs.get(name), again.outputs[name]) for name in self._limited)
        return _same(known.value, again.value) and all(limited)

    def _near(self, x: Floats) -> list[int]:
        ids, asked = self._asked
        near = ids[(np.abs(asked - x) <= self._rounding(x, _MOST_ROUNDING)).all(axis=1)]
        return sorted(near[near > 0].tolist())

    @cached_property
    def _asked(self) -> tuple[Ints, Floats]:
        x = self._log.x
        return np.array(list(x), int), np.array(list(x.values())).reshape(-1, len(self._space.names))

    def _rounding(self, x: Floats, most: float | Floats) -> Floats:
        """Return how far each number may be from the one that it was rounded from."""
        digits = np.array([_rounding_of(number) for number in x.tolist()])
        return np.where(self._space.integer, 0, np.fmin(digits, most * np.fmax(self._range, 1e-9 * abs(x))))

    @property
    def _range(self) -> Floats:
        return np.ptp(self._space.bounds, axis=0)

    def _shown(self, x: Floats) -> str:
        point = self._space.named(x) if self._space.contains(x[None])[0] else None
        pairs = point.items() if point else zip(self._space.names, x.tolist(), strict=True)
        return f"{', '.join(f'{name} = {value!r}' for name, value in pairs):.200}"

    def _told(self, answer: Answer) -> str:
        if math.isnan(answer.value):
            return "failed"
        return repr(answer.value) + "".join(f" with {n} = {answer.outputs.get(n)!r}" for n in self._limited)

    def _waiting(self) -> str:
        ids = list(self._log.pending)
        listed = ", ".join(map(str, ids[:10])) + ", …" * (len(ids) > 10)
        return f"the ids that wait for a value are {listed}" if ids else "no point waits for a value"


def _rounding_of(number: float) -> float:
    """Return half a unit in the last decimal, and at least what 15 digits or a float32 would lose."""
    is_single = abs(number) < 1e38 and float(np.float32(number)) == number
    return max(half_unit(number), abs(number) * (1.2e-7 if is_single else 2e-14))


def _same(a: float | str | None, b: float | str) -> bool:
    """Tell whether `b` is `a`, but for a spreadsheet's rounding. None stands for NaN."""
    if a is None or isinstance(a, str) or isinstance(b, str):
        return a == b or (a is None and b != b)
    if not (math.isfinite(a) and math.isfinite(b)):
        return repr(a) == repr(b)
    return abs(a - b) <= min(max(_rounding_of(a), _rounding_of(b)), _MOST_VALUE_ROUNDING * abs(a))


def _refusal(row: ToldRow, why: str) -> InputError:
    stop = "" if why.endswith("?") else "."
    return InputError(f"row {row.number}: {why}{stop} None of these rows was recorded, so tell them again")
