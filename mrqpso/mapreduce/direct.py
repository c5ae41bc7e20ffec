"""Map and reduce in a plain loop, in the caller's process. Without a run directory it writes no file."""

from collections import defaultdict
from functools import partial
from pathlib import Path

from mrqpso.evaluation.evaluations import Evaluations, concatenated
from mrqpso.evaluation.rules import Resources
from mrqpso.evaluation.tally import Tally
from mrqpso.mapreduce.on_disk import OnDiskRunner
from mrqpso.mapreduce.runner import Launch, Round, RoundOutput, Runner
from mrqpso.methods.work import SUMMARY, Payload, Record, Work


def open_direct(work: Work, launch: Launch, run_dir: Path | None) -> Runner:
    return (InMemory if run_dir is None else DirectOnDisk)(work, launch, run_dir)


class InMemory(Runner):
    def __init__(self, work: Work, launch: Launch, run_dir: Path | None) -> None:
        super().__init__(work, launch, run_dir)
        self._tallies: dict[str, Tally] = {}

    def run(self, round_: Round) -> RoundOutput:
        shuffled = defaultdict(list)
        for key, payload in round_.state["records"] if round_.state else round_.records or ():
            on_tally = partial(self._tallies.__setitem__, key)
            resources = Resources(self.launch.workers, None, round_.deadline, on_tally)
            for to, body in self.work.map(round_.number, key, payload, resources):
                shuffled[to].append(body)
        output: list[Record] = []
        for key in sorted(shuffled):
            output += self.work.reduce(round_.number, key, shuffled[key])
        summaries = [body for key, body in output if key == SUMMARY]
        state = [record for record in output if record[0] != SUMMARY]
        return RoundOutput(summaries, {"records": state} if state else None)

    def holds(self, state: Payload) -> bool:
        return "records" in state

    def discard(self, state: Payload) -> None:
        state["records"].clear()

    def saved(self, round_number: int) -> None:
        self._tallies = {}

    def tallies(self) -> list[Tally]:
        return list(self._tallies.values())

    def finished_calls(self) -> Evaluations | None:
        tables = [table for tally in self.tallies() if (table := tally.get("evaluations"))]
        return concatenated(tables, 0) if tables else None


class DirectOnDisk(OnDiskRunner):
    attempts = 1  # as in memory: the caller gets the objective's error at once
