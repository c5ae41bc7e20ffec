"""The tables that compare a paper's algorithms with each other: times, wins, ranks and readings."""

import math
from dataclasses import replace
from itertools import product
from statistics import fmean, median

from mrqpso.studies.outcomes import Outcomes
from mrqpso.studies.statistics import rank_sum
from mrqpso.studies.study_tables import has_too_few_runs, rank_sum_table
from mrqpso.studies.tables import MISSING, TextTable, number
from scripts.reproduction.published import printed_by_pair, remarks
from scripts.reproduction.value_tables import beside, cpu_seconds, run_counts
from scripts.reproduction.verdicts import SPEED_UP_RULE, judge_figure, judge_speed_up

TIMED = ("MRQPSO s=10", "QPSO")
VARIANTS = ("CQPSO-NsSd", "CQPSO-NsNd", "CQPSO-Sd", "CQPSO-Ns")


def mrqpso_times(outcomes: Outcomes) -> TextTable:
    printed, rows = printed_by_pair("mrqpso", "4"), []
    for problem in outcomes.problems:
        pairs = [(problem, algorithm) for algorithm in TIMED]
        ours = [cpu_seconds(outcomes, pair) or math.nan for pair in pairs]
        paper = [printed[pair].value("time_ms") / 1000 for pair in pairs]
        ratio, paper_ratio = ours[1] / ours[0], paper[1] / paper[0]
        rows.append(
            [
                problem,
                " and ".join(str(len(outcomes.scores(*pair))) for pair in pairs),
                *(beside(own, number(theirs), 3) for own, theirs in zip(ours, paper, strict=True)),
                beside(ratio, number(paper_ratio, 3), 3),
                judge_speed_up(ratio, paper_ratio),
            ]
        )
    note = (
        "CPU seconds a run on one core, and in brackets the paper's seconds. QPSO's runs advance together "
        f"and share their time; a lone run takes several times as long. {SPEED_UP_RULE}"
    )
    return TextTable("", ["Problem", "Runs", *TIMED, "QPSO / MRQPSO", "Verdict"], rows, note)


def dde_wins(outcomes: Outcomes) -> TextTable:
    printed, too_few, rows = printed_by_pair("dde-mr", "3"), has_too_few_runs(outcomes), []
    reference, summaries = outcomes.study.reference, outcomes.summaries
    for rival in outcomes.rivals:
        gaps = [
            (summaries[problem, reference].mean, summaries[problem, rival].mean)
            for problem, other in outcomes.contests
            if other == rival
        ]
        by_means = [sum(a < b for a, b in gaps), sum(a == b for a, b in gaps), sum(a > b for a, b in gaps)]
        row = printed["all functions", rival]
        paper = [int(row.value(column)) for column in ("losses", "ties", "wins")]  # printed as the rival's
        wins, _, losses = by_means if too_few else outcomes.record(rival)
        margin = wins - losses if len(gaps) == len(outcomes.problems) else math.nan
        counts = ["/".join(map(str, record)) for record in (outcomes.record(rival), by_means, paper)]
        verdict = judge_figure(margin, paper[0] - paper[2], 1)
        rows.append([rival, run_counts(outcomes, [reference, rival]), *counts, verdict])
    note = (
        f"{reference}'s wins/ties/losses by Wilcoxon's rank-sum test at 0.05 with Holm's correction, and by "
        "the means alone. The verdict is on wins less losses, which agrees within 1 of the paper's."
    ) + " These runs are too few for the test, so the verdict uses the means." * too_few
    note += remarks(printed.values())
    return TextTable("", ["Against", "Runs", "By the test", "By the means", "Paper", "Verdict"], rows, note)


def dde_ranks(outcomes: Outcomes) -> TextTable:
    printed, rows = printed_by_pair("dde-mr", "4"), []
    test = outcomes.friedman if outcomes.ranked_problems == outcomes.problems else None
    for index, algorithm in enumerate(outcomes.algorithms):
        ours, paper = test.mean_ranks[index] if test else math.nan, printed["all functions", algorithm]
        verdict = judge_figure(-ours, -paper.value("friedman_rank"), 0.2)
        shown = f"{ours:.2f}" if test else MISSING
        rows.append(
            [algorithm, run_counts(outcomes, [algorithm]), shown, paper.text("friedman_rank"), verdict]
        )
    note = "Mean ranks of the means, 1 for the best. A rank agrees within 0.2 of the paper's."
    if test:
        note += f" Friedman's χ² is {number(test.statistic)}, and p is {number(test.p, 2)}."
    return TextTable("", ["Algorithm", "Runs", "Rank", "Paper", "Verdict"], rows, note)


def cqpso_against_qpso(outcomes: Outcomes) -> TextTable:
    """Give QPSO's mean value on each problem, and test its runs against those of each variant."""
    settings = [setting for setting in outcomes.study.settings if setting.algorithm != "PSO"]
    table = rank_sum_table(
        Outcomes(replace(outcomes.study, reference="QPSO", settings=settings), outcomes.runs)
    )
    groups = [outcomes.groups.get((problem, "QPSO")) for problem in outcomes.problems]
    means = [number(fmean(run.fun for run in runs)) if runs else MISSING for runs in groups]
    rows = [[row[0], mean, *row[1:]] for row, mean in zip(table.rows, [*means, ""], strict=True)]
    return replace(table, header=["Problem", "QPSO's mean", *VARIANTS], rows=rows)


def icqpso_readings(outcomes: Outcomes) -> TextTable:
    """Compare each reading's runs with the same seeds' runs without the oscillation count."""
    rows = []
    for problem, reading in product(outcomes.problems, ("rule", "prose")):
        counted, uncounted = (outcomes.groups.get((problem, reading + end), []) for end in ("", ", no count"))
        if pairs := [(a, b) for a in counted for b in uncounted if a.seed == b.seed]:
            changed = sum((a.fun, a.nfev) != (b.fun, b.nfev) for a, b in pairs)
            errors = [[run.score for run in runs] for runs in zip(*pairs, strict=True)]
            figures = [*(number(median(sample)) for sample in errors), number(rank_sum(*errors).p, 2)]
            nfev = f"{fmean(a.nfev for a, _ in pairs):,.0f}"
            rows.append([problem, reading, str(len(pairs)), nfev, str(changed), *figures])
    header = ["Problem", "Reading", "Runs", "Evaluations", "Changed", "With the count", "Without", "p"]
    note = (
        "Median errors with the oscillation count and with its weight at 0, and the p of a rank-sum test "
        "between them. A run is changed if the count alters its final value or its number of evaluations. "
        "The evaluations are the mean of a run with the count."
    )
    return TextTable("", header, rows, note, labels=2)
