"""When an asynchronous run asks for points, and for how many.

A proposer takes time, and chooses better in batches. So a few points are asked for ahead, and wait for the
next free slots. Each of them knows nothing of the calls that end meanwhile, so they are as few as will do.
"""

from collections import deque
from collections.abc import Iterable
from math import ceil, isfinite

_BATCH_SHARE, _MOST_LEAD = 1 / 8, 1 / 2  # of the slots
_SAFETY = 1.5  # calls end at random, so one proposal may see more of them end than the mean
_PROPOSALS_RECALLED = 3


class Lookahead:
    def __init__(self, slots: int) -> None:
        self._slots = slots
        self._proposals = deque([0.0], _PROPOSALS_RECALLED)
        self._calls = deque[float](maxlen=4 * slots)

    def proposal_took(self, seconds: float) -> None:
        self._proposals.append(seconds)

    def calls_took(self, seconds: Iterable[float]) -> None:
        self._calls += filter(isfinite, seconds)

    def wanted(self, pending: int) -> int:
        """Return how many points to ask for now."""
        slots, lead = self._slots, self._lead()
        if pending >= slots + lead:
            return 0
        return min(max(slots + 2 * lead - pending, ceil(_BATCH_SHARE * slots)), slots)

    def _lead(self) -> int:
        """Return how many slots fall free during one proposal."""
        # In the steady state a slot falls free once in a mean call.
        share = max(self._proposals) * len(self._calls) / (sum(self._calls) or float("inf"))
        # Calls that are quicker than the proposer cannot be kept busy, so they get the best informed points.
        return 0 if share > 1 else round(self._slots * min(_SAFETY * share, _MOST_LEAD))
