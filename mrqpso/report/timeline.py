"""When each call ran, laid out on slots. The log has the times, and any free slot serves for the picture."""

import heapq
from typing import NamedTuple

import numpy as np

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.campaign.log import Log

_PAUSE = 10  # with no call running for so many times the longest one, the run was stopped
_LEAST_PAUSE = 60  # seconds


class Timeline(NamedTuple):
    began: Floats  # seconds since the first call did, without the run's pauses
    seconds: Floats
    slot: Ints
    failed: Mask

    @property
    def length(self) -> float:
        return float((self.began + self.seconds).max())


def timeline(log: Log) -> Timeline | None:
    calls = [
        (log.began[id_], logged.rows.seconds[place], logged.rows.failed[place])
        for logged in log.rounds.values()
        for id_, place in logged.places.items()
        if logged.rows and id_ in log.began and logged.rows.seconds[place] > 0
    ]
    if not calls:
        return None
    began, seconds, failed = np.array(sorted(calls)).T
    gaps = np.append(0, began[1:] - np.maximum.accumulate(began + seconds)[:-1])
    began = began - began[0] - np.where(gaps > max(_PAUSE * seconds.max(), _LEAST_PAUSE), gaps, 0).cumsum()
    return Timeline(began, seconds, _slots(began, seconds), failed > 0)


def _slots(began: Floats, seconds: Floats) -> Ints:
    """Give each call the lowest slot that is free."""
    slots, free, busy = [], list[int](), list[tuple[float, int]]()
    for start, length in zip(began.tolist(), seconds.tolist(), strict=True):
        while busy and busy[0][0] <= start:
            heapq.heappush(free, heapq.heappop(busy)[1])
        slots.append(heapq.heappop(free) if free else len(busy))
        heapq.heappush(busy, (start + length, slots[-1]))
    return np.array(slots)
