"""Why calls failed. Messages that differ only in their point and their numbers have one reason."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NotRequired, TypedDict

from mrqpso.arrays import Floats

FAILURES_KEPT = 10  # the first ones, whatever their reasons
_FURTHER_REASONS, _LINES_SHOWN, _LONGEST = 20, 2, 2000
_COMMAND = re.compile(
    r"(?!\w+: |a constraint failed: |it ).*? "
    r"(?=exited with|was killed|timed out|printed|wrote|ran while|ended while)",
    re.S,
)
_FOOTNOTE = re.compile(r"\n(?:Its files and output are in|It made ').*")
_TELLING = re.compile(
    r"error|fatal|fail|licen[cs]e|cannot|can't|could not|unable|denied|exception|diverg|\bno\b|\bnot\b", re.I
)
_VARYING = re.compile(
    r"((?:status|signal|code|errno|error)\W*\d+)|mrqpso-\w+|[-+]?\d[\d.]*(?:e[-+]?\d+)?", re.I
)


class FailedPoint(TypedDict):
    x: Floats
    message: str
    count: NotRequired[int]  # with the later calls that failed for the same reason, and were not kept


def kept(failures: Iterable[FailedPoint]) -> list[FailedPoint]:
    """Return the first failures, and the first of each further reason. The others are counted in those."""
    found, places = list[FailedPoint](), dict[str, int]()
    for failure in failures:
        at = places.setdefault(_key(failure["message"]), len(found))
        if len(found) >= FAILURES_KEPT and at < len(found):
            found[at] = {**found[at], "count": found[at].get("count", 1) + failure.get("count", 1)}
        elif len(found) < FAILURES_KEPT + _FURTHER_REASONS:
            found.append(failure)
    return found


def by_reason(failures: Iterable[FailedPoint]) -> list[tuple[FailedPoint, int]]:
    """Return the first failure of each reason with the count of its calls, the commonest first."""
    groups: dict[str, tuple[FailedPoint, int]] = {}
    for failure in failures:
        first, count = groups.get(key := _key(failure["message"]), (failure, 0))
        groups[key] = first, count + failure.get("count", 1)
    return sorted(groups.values(), key=lambda group: -group[1])


def each_message(failures: list[FailedPoint], points: Iterable[Floats]) -> Iterator[str]:
    """Yield a message for each failed point in turn. One that was only counted gets a kept one's."""
    waiting, counted = deque(failures), list[str]()
    for x in points:
        if waiting and (not counted or (waiting[0]["x"] == x).all()):
            failure = waiting.popleft()
            counted += [failure["message"]] * failure.get("count", 1)
        yield counted.pop() if counted else "it failed"


def reason(message: str) -> str:
    """Return one line: how the call ended, and the most telling of its last words."""
    command = _COMMAND.match(message)
    ending, *rest = _FOOTNOTE.sub("", message[command.end() if command else 0 :]).split("\n")
    lines = [line.strip() for line in rest if re.search(r"\w", line)]
    if "Traceback (most recent call last):" in lines:
        lines = lines[-1:]
    return f"{ending} {' / '.join((list(filter(_TELLING.search, lines)) or lines)[-_LINES_SHOWN:])}".strip()


def shortened(message: str) -> str:
    """A program's last words are at the end, so a long message loses some lines of its middle."""
    if len(message) <= _LONGEST:
        return message
    command = _COMMAND.match(message)
    line, start = (command[0], command.end()) if command else ("", 0)
    ending, _, rest = message[start:].partition("\n")
    head = f"{line[: _LONGEST // 4].rstrip()} {ending[: _LONGEST // 2]}".strip()
    return f"{head}\n…{rest[len(head) + 2 - _LONGEST :]}" if rest else head


@lru_cache(maxsize=256)
def _key(message: str) -> str:
    return _VARYING.sub(lambda found: found[1] or "", reason(message))
