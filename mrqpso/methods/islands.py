"""DDE-MR: each mapper evolves one island, and migrants travel through the shuffle between rounds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, Literal, NoReturn, TypedDict

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import InputError
from mrqpso.limits import MAX_EVALS, MAX_POPULATION, MAX_RECORDS
from mrqpso.methods.base import Method, Past, Plan, Size, Task, check_fed, fair_share
from mrqpso.methods.work import Payload, Record, record_key
from mrqpso.optimizers.search import Ledger, Search, generator
from mrqpso.options import option
from mrqpso.spec import Spec

# The paper's settings, which defaults reach at its budget of 5000·D in 1000-D.
_ISLANDS, _INTERVAL, _ROUNDS, _MIGRANT_SHARE = 20, 500, 10, 0.3

Topology = Literal["ring+1+2", "ring", "full", "none"]


class Island(TypedDict):
    """A population between rounds. In the first round its record is empty."""

    ledger: Ledger
    state: Any


class Migrants(TypedDict):
    x: Floats
    f: Floats


class IslandDetails(TypedDict):
    island: int
    score: float


@dataclass(frozen=True, kw_only=True)
class DDEMR(Method):
    """Islands that exchange their best members between rounds."""

    default_optimizer = "de-nel"

    islands: int | None = option(None, "islands: 20, or fewer on a small budget", low=1, high=MAX_RECORDS)
    interval: int | None = option(None, "generations a round: 500, or fewer", low=1, high=MAX_EVALS)
    migrants: int | None = option(None, "members sent to each neighbour: 30%", low=0, high=MAX_POPULATION)
    topology: Topology = option("ring+1+2", "who sends migrants to whom")

    def resolved(self, population: int, size: Size) -> "DDEMR":
        generations_needed = max(300, 5 * size.dim)
        usual = min(size.budget // (population * generations_needed), _ISLANDS)
        islands = self.islands or max(min(size.slots, size.budget // population) if size.slots else usual, 1)
        check_fed(islands, "islands", population, size.budget)
        interval = self.interval or min(ceil(size.budget / (islands * population * _ROUNDS)), _INTERVAL)
        migrants = ceil(_MIGRANT_SHARE * population) if self.migrants is None else self.migrants
        if migrants > population:
            raise InputError(f"an island of {population:,} members cannot send {migrants:,} migrants")
        return replace(self, islands=islands, interval=interval, migrants=migrants)

    def plan(self, spec: Spec, past: Past) -> Plan:
        assert self.islands
        keys = [record_key(island) for island in range(self.islands)]
        return Plan(keys, None if past.summaries else [{} for _ in keys])

    def map(self, task: Task, island: Island) -> Iterator[Record]:
        island, migrants = self.evolve(task, island)
        yield record_key(task.index), island
        for neighbour in self.neighbours(task.index):
            yield record_key(neighbour), migrants

    def reduce(self, spec: Spec, key: str, records: Sequence[Any]) -> Iterator[Record]:
        if island := self.admit_migrants(spec, records):
            yield key, island

    def neighbours(self, island: int) -> list[int]:
        assert self.islands
        return receivers(self.topology, island, self.islands)

    def evolve(self, task: Task, island: Island) -> tuple[Island, Migrants]:
        """Run `interval` generations, and return the island with copies of its best members."""
        assert self.islands and self.interval
        spec, optimizer, generations = task.spec, task.spec.optimizer, self.interval
        budget = fair_share(spec.max_evals, self.islands, np.array([task.index]))
        rng = spec.generator(task.round_number, task.index)
        if island:
            search = task.search(replace(island["ledger"], budget=budget), rng)
            state = optimizer.restored(island["state"])
        else:
            lower, upper = spec.space.box[:, None]
            search = task.search(Ledger.open(lower, upper, budget), rng)
            state = task.start(optimizer, search, 0 if task.index == 0 else None)
            generations -= 1  # the first members are the first generation
        last = search.ledger.iteration + generations
        optimizer.run(state, search, lambda: search.ledger.iteration >= last or task.evaluator.should_stop())

        task.details = IslandDetails(island=task.index, score=float(search.best_f[0]))
        task.found(search.best_x[0], search.best_f[0])
        best = np.argsort(state.fp[:, 0], kind="stable")[: self.migrants]
        migrants = Migrants(x=optimizer.members(state, search)[best, 0], f=state.fp[best, 0])
        return Island(ledger=search.ledger, state=optimizer.saved(state)), migrants

    def admit_migrants(self, spec: Spec, records: Sequence[Any]) -> Island | None:
        """Return the island among the records, in which the migrants among them have displaced the worst."""
        homes: list[Island] = [record for record in records if "state" in record]
        arrivals: list[Migrants] = [record for record in records if "state" not in record]
        if len(homes) != 1 or len(arrivals) != len(self.neighbours(0)):
            # Time ran out or a record was lost. A further round would miss this island, and say so.
            return None
        ledger, state = homes[0]["ledger"], spec.optimizer.restored(homes[0]["state"])
        if arrivals:
            search = Search(ledger, _no_evaluation, generator(spec.seed), spec.space.box)
            x, f = np.concatenate([m["x"] for m in arrivals]), np.concatenate([m["f"] for m in arrivals])
            spec.optimizer.admit(state, search, x, f)
        return Island(ledger=ledger, state=spec.optimizer.saved(state))

    def summarize(self, spec: Spec, details: list[IslandDetails]) -> Payload:
        scores = np.full(self.islands or 0, np.inf)
        for island in details:
            scores[island["island"]] = island["score"]
        return {"islands": scores}


def receivers(topology: Topology, island: int, islands: int) -> list[int]:
    """The islands that one sends to: never itself, and none twice. Each has as many senders as receivers."""
    reach = {"ring+1+2": 2, "ring": 1, "full": islands, "none": 0}[topology]
    return [(island + step) % islands for step in range(1, min(reach, islands - 1) + 1)]


def _no_evaluation(_: object) -> NoReturn:
    raise AssertionError("migrants bring their scores with them")
