"""Which asked point each told row stands for, though a spreadsheet may have rounded and sorted the rows."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import InputError
from mrqpso.problems.space import Space
from mrqpso.runs.told.log import Answer, Log

_MOST_ROUNDING = 0.006  # share of a variable's range, so that 0.5 does not pass for 0.46 without an id
_MOST_VALUE_ROUNDING = 1e-4  # share of a value that is told again


class Row(NamedTuple):
    number: int  # from 1, for messages
    id: int | None
    x: Floats | None  # it may be left out beside an id
    answer: Answer


class Matcher:
    """`limited` names the outputs that count, beside the value, when two answers are compared."""

    def __init__(self, log: Log, space: Space, limited: Collection[str]) -> None:
        self._log, self._space, self._limited = log, space, limited
        self._new: dict[int, Answer] = {}
        self._asked: Floats | None = None

    def new_answers(self, rows: Sequence[Row]) -> dict[int, Answer]:
        """Return the answers that are not known yet, by id. Any row that fits no point is an `InputError`."""
        by_point = defaultdict(list)
        for row in rows:
            if row.id is not None:
                self._take(self._checked_id(row, row.id), row)
            elif row.x is not None:
                by_point[(row.x + 0.0).tobytes()].append(row)
        # Exact rows go first, since each leaves one point fewer that a rounded row could mean.
        for key in sorted(by_point, key=lambda key: key not in self._log.ids_at):
            self._take_group(by_point[key], self._log.ids_at.get(key, []))
        return self._new

    def _checked_id(self, row: Row, id_: int) -> int:
        if id_ not in self._log.questions:
            raise _refusal(row, f"id {id_} was never asked for; {self._waiting()}")
        asked = self._log.questions[id_].x
        if row.x is not None and not (np.abs(row.x - asked) <= self._rounding(row.x, np.inf)).all():
            raise _refusal(
                row,
                f"id {id_} was asked for at {self._shown(asked)}, not at {self._shown(row.x)}. "
                "Were some columns sorted without the others?",
            )
        return id_

    def _take_group(self, rows: list[Row], exact: list[int]) -> None:
        """Give out rows that hold one point, which a noisy run asks for more than once."""
        x = rows[0].x
        assert x is not None
        ids = exact if exact and len(rows) <= len(exact) else self._near(x)
        if not ids:
            raise _refusal(rows[0], f"{self._shown(x)} was never asked for; {self._waiting()}")
        untold = [id_ for id_ in ids if self._answer(id_) is None]
        told, fresh, surplus = [id_ for id_ in ids if id_ not in untold], [], len(rows) - len(untold)
        for row in rows:
            same = next((id_ for id_ in told if self._agree(id_, row.answer)), None) if surplus > 0 else None
            if same is None:
                fresh.append(row)
            else:
                told.remove(same)
                surplus -= 1
        are_distinct = len({self._log.questions[id_].x.tobytes() for id_ in untold}) > 1
        if are_distinct and (len(fresh) < len(untold) or any(r.answer != fresh[0].answer for r in fresh)):
            raise _refusal(
                rows[0],
                f"with so few digits, {self._shown(x)} could be id {untold[0]} or id {untold[1]}. "
                "Keep the ids, or all the digits",
            )
        for id_, row in zip(untold, fresh, strict=False):
            self._take(id_, row)
        for row in fresh[len(untold) :]:
            self._take(next((id_ for id_ in ids if self._agree(id_, row.answer)), ids[-1]), row)

    def _take(self, id_: int, row: Row) -> None:
        if (known := self._answer(id_)) is None:
            self._new[id_] = row.answer
        elif not self._agree(id_, row.answer):
            before = "in an earlier row" if id_ in self._new else "before"
            raise _refusal(
                row,
                f"id {id_}, {self._shown(self._log.questions[id_].x)}, was told {before} as "
                f"{self._told(known)}, and is now {self._told(row.answer)}. A point takes one value",
            )

    def _answer(self, id_: int) -> Answer | None:
        return self._log.answers.get(id_) or self._new.get(id_)

    def _agree(self, id_: int, again: Answer) -> bool:
        known = self._answer(id_)
        assert known
        if math.isnan(known.value) or math.isnan(again.value):
            return math.isnan(known.value) and math.isnan(again.value)
        pairs = [(known.value, again.value), *((known.outputs[n], again.outputs[n]) for n in self._limited)]
        return all(_same_number(float(a), float(b)) for a, b in pairs)

    def _near(self, x: Floats) -> list[int]:
        if self._asked is None:
            self._asked = np.array([q.x for q in self._log.questions.values()]).reshape(-1, len(x))
        near = (np.abs(self._asked - x) <= self._rounding(x, _MOST_ROUNDING)).all(axis=1)
        return list((np.flatnonzero(near) + 1).tolist())

    def _rounding(self, x: Floats, most: float) -> Floats:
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
        return repr(answer.value) + "".join(f" with {n} = {answer.outputs[n]!r}" for n in self._limited)

    def _waiting(self) -> str:
        ids = list(self._log.waiting)
        listed = ", ".join(map(str, ids[:10])) + ", …" * (len(ids) > 10)
        return f"the ids that wait for a value are {listed}" if ids else "no point waits for a value"


def _rounding_of(number: float) -> float:
    """Return half a unit in the last decimal, and at least what 15 digits or a float32 would lose."""
    if not math.isfinite(number) or number == 0:
        return 0.5
    exponent = int(Decimal(repr(number)).normalize().as_tuple().exponent)
    is_single = abs(number) < 1e38 and float(np.float32(number)) == number
    return max(0.5000001 * 10.0**exponent, abs(number) * (1.2e-7 if is_single else 2e-14))


def _same_number(a: float, b: float) -> bool:
    if not (math.isfinite(a) and math.isfinite(b)):
        return repr(a) == repr(b)
    return abs(a - b) <= min(max(_rounding_of(a), _rounding_of(b)), _MOST_VALUE_ROUNDING * abs(a))


def _refusal(row: Row, why: str) -> InputError:
    stop = "" if why.endswith("?") else "."
    return InputError(f"row {row.number}: {why}{stop} None of these rows was recorded, so tell them again")
