"""Runs on a simulated clock, on which a call lasts a lognormal time with a mean of 1."""

import heapq
import time
from collections import deque
from itertools import count
from typing import NamedTuple

import numpy as np

from mrqpso.runs.lookahead import Lookahead
from scripts.benchmarks.asynchronous.cases import SUITES, Case, bbob
from scripts.benchmarks.asynchronous.searches import SEARCHES, Asked, Auto

HORIZON = 20  # mean calls


class Answer(NamedTuple):
    suite: str
    slots: int
    sigma: float
    search: str
    seed: int
    number: int


class Occupancy(NamedTuple):
    slots: int
    seconds: float  # of a mean call
    seed: int


def lognormal(rng: np.random.Generator, sigma: float, *shape: int) -> np.ndarray:
    return rng.lognormal(-(sigma**2) / 2, sigma, shape)


def answer(run: Answer) -> dict[str, float]:
    """Return the error at the horizon. A search is asked when an eighth of the slots is free, or all are."""
    case, rng = SUITES[run.suite][0](run.number, run.seed), np.random.default_rng([run.number, run.seed])
    in_rounds = run.search == "rounds"
    # Each search plans for about as many calls as it will have time for.
    rounds = HORIZON / lognormal(rng, run.sigma, 1000, run.slots).max(axis=1).mean() if in_rounds else HORIZON
    slowness = _Slowness(case, rng) if run.suite == "slow-is-better" else None
    budget = run.slots * (int(rounds * (2 if slowness else 1)) + 1 + case.noisy)
    search = SEARCHES[run.search](case, run.slots, budget, run.seed)
    running: list[tuple[float, int, Asked]] = []
    now, serial, least, ended, calls = 0.0, count(), np.inf, list[Asked](), 0
    while True:
        if (free := run.slots - len(running)) >= (run.slots if in_rounds else max(run.slots // 8, 1)):
            if ended:
                search.tell(ended)
            for asked in search.ask(free):
                length = lognormal(rng, run.sigma) * (slowness(asked[1]) if slowness else 1)
                heapq.heappush(running, (now + length, next(serial), asked))
            ended = []
        if not running or running[0][0] > HORIZON + 1e-9:
            break
        now, _, asked = heapq.heappop(running)
        least, calls = np.fmin(least, case.error(asked[1])), calls + 1
        ended.append(asked)
    if case.noisy and ended:
        search.tell(ended)
    return {"error": case.error(search.recommended()) if case.noisy else least, "calls": calls}


class _Slowness:
    """A typical point takes a quarter of the time, and a quarter more for each factor of 10 gained."""

    def __init__(self, case: Case, rng: np.random.Generator) -> None:
        self._error = case.error
        self._typical = np.median([case.error(rng.uniform(*np.transpose(case.bounds))) for _ in range(100)])

    def __call__(self, x: np.ndarray) -> float:
        return float(np.clip(1 + np.log10(self._typical / max(self._error(x), 1e-12)), 0.5, 10) / 4)


def occupancy(run: Occupancy) -> dict[str, float]:
    """Follow the driver's own policy on Rosenbrock's function, and charge the CPU time of each step."""
    search = Auto(bbob(8, run.seed), run.slots, run.slots * HORIZON // 2, run.seed)
    rng, lookahead = np.random.default_rng(run.seed), Lookahead(run.slots)
    free_at, calls, proposals = [0.0] * run.slots, list[tuple[float, float]](), list[float]()
    pending: list[tuple[float, int, float, Asked]] = []
    now = 0.0
    while search.campaign.left:
        ended = deque[tuple[float, int, float, Asked]]()
        while pending and pending[0][0] <= now:
            ended.append(heapq.heappop(pending))
        began = time.process_time()
        if ended:
            lookahead.calls_took(length for _, _, length, _ in ended)
            search.tell([asked for *_, asked in ended])
        new = search.ask(wanted) if (wanted := lookahead.wanted(len(pending))) else []
        now += (took := time.process_time() - began)
        if not new:
            now = max(now, pending[0][0])
            continue
        lookahead.proposal_took(took)
        proposals.append(took)
        for asked in new:
            start, length = max(heapq.heappop(free_at), now), run.seconds * float(lognormal(rng, 1))
            heapq.heappush(free_at, start + length)
            heapq.heappush(pending, (start + length, asked[0], length, asked))
            calls.append((start, start + length))
    return {"busy": busy_share(np.array(calls), run.slots), "proposal": float(np.mean(proposals))}


def busy_share(calls: np.ndarray, slots: int) -> float:
    """Return the share of the slots' time in calls, from the first one's start until the last one's."""
    first, last = calls[:, 0].min(), calls[:, 0].max()
    return float((np.minimum(calls[:, 1], last) - calls[:, 0]).sum() / (slots * (last - first)))
