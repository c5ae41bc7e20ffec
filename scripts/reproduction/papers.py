"""Each paper's tables, and the runs that they need."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from mrqpso.studies.outcomes import Outcomes
from mrqpso.studies.study_tables import friedman_table, rank_sum_table, summary_table
from mrqpso.studies.tables import TextTable
from scripts.reproduction.centre_bias import centre_bias
from scripts.reproduction.derived_tables import (
    TIMED,
    VARIANTS,
    cqpso_against_qpso,
    dde_ranks,
    dde_wins,
    icqpso_readings,
    mrqpso_times,
)
from scripts.reproduction.value_tables import Source, means_overview


@dataclass(frozen=True)
class StudyTable:
    """It needs the runs of `algorithms`, or else of all in its experiment."""

    title: str
    experiment: str
    make: Callable[[Outcomes], TextTable]
    algorithms: tuple[str, ...] = ()


@dataclass(frozen=True)
class TimesTable:
    title: str


SOURCES = {
    "mrqpso-cec2013": Source("mrqpso", ("2", "3", "4"), 20, prints_errors=True),
    "mrqpso-equations": Source("mrqpso", ("5",), 20, prints_errors=True),
    "dde-mr": Source("dde-mr", ("2",), 20),
    "icqpso": Source("icqpso", ("2",), 100),
    "icqpso-boxes": Source("icqpso", ("2",), 100),
    "cqpso": Source("cqpso", ("1",), 10),
}
PLOTTED = {"dde-mr": ["yao:f1", "yao:f3", "yao:f4", "yao:f7", "yao:f10"]}  # the paper's Figures 3 to 7


def _values(title: str, experiment: str, *algorithms: str) -> StudyTable:
    return StudyTable(
        title, experiment, partial(SOURCES[experiment].table, algorithms=algorithms), algorithms
    )


_ours_alone = partial(summary_table, cpu_time=True)

# By paper, and then by the paper's number for a table, or by a name for one that is ours alone.
PAPERS: dict[str, dict[str, StudyTable | TimesTable]] = {
    "mrqpso": {
        "2": _values("swarm sizes", "mrqpso-cec2013", "MRQPSO s=10", "MRQPSO s=20", "MRQPSO s=30"),
        "3": _values("MRQPSO against QPSO", "mrqpso-cec2013", *TIMED),
        "4": StudyTable("running times", "mrqpso-cec2013", mrqpso_times, TIMED),
        "5": _values("systems of equations", "mrqpso-equations"),
    },
    "dde-mr": {
        "2": _values("DDE-MR against DE and DECC-G", "dde-mr"),
        "3": StudyTable("rank-sum tests", "dde-mr", dde_wins),
        "4": StudyTable("Friedman ranks", "dde-mr", dde_ranks),
        "5": TimesTable("speed-up"),
        "6": TimesTable("more dimensions on more workers"),
        "shifted": StudyTable("Table 2 with every optimum shifted", "dde-mr-shifted", _ours_alone),
    },
    "icqpso": {
        "2": _values("ICQPSO against PSO and CPSO", "icqpso"),
        "boxes": _values("Table 2 on the printed boxes", "icqpso-boxes"),
        "readings": StudyTable("the oscillation count in both readings", "icqpso-readings", icqpso_readings),
    },
    "soga": {
        "summary": StudyTable("final errors; the paper's are not available", "soga", _ours_alone),
        "rank-sum": StudyTable("rank-sum tests of SOGA against each other", "soga", rank_sum_table),
        "ranks": StudyTable("Friedman ranks", "soga", friedman_table),
    },
    "cqpso": {
        "1": _values("the four variants against PSO", "cqpso", "PSO", *VARIANTS),
        "qpso": StudyTable(
            "the four variants against QPSO", "cqpso", cqpso_against_qpso, ("QPSO", *VARIANTS)
        ),
    },
    "centre-bias": {
        "algorithms": StudyTable("every optimizer and method", "centre-bias", centre_bias),
        "cells": StudyTable("MRQPSO with every axis halved", "centre-bias-cells", centre_bias),
    },
}


def overview(experiment: str, outcomes: Outcomes) -> TextTable:
    """An experiment's means in one grid, for docs/reproduction.md."""
    return SOURCES[experiment].overview(outcomes) if experiment in SOURCES else means_overview(outcomes)
