"""The tables of a comparison, for reading and as CSV."""

from collections import Counter
from statistics import fmean
from typing import Any

from mrqpso.studies.outcomes import Contest, Outcomes
from mrqpso.studies.run_lengths import expected_running_time
from mrqpso.studies.statistics import least_rank_sum_p
from mrqpso.studies.study import FailedRun
from mrqpso.studies.tables import MISSING, TextTable, csv_text, number

_RUN_COLUMNS = ("problem", "algorithm", "seed", "fun", "error", "nfev", "seconds", "cpu_seconds", "batch")
_SIGNS = {"win": "+", "tie": "≈", "loss": "−"}


def study_tables(outcomes: Outcomes) -> list[TextTable]:
    tests = (
        [means_table(outcomes), rank_sum_table(outcomes), friedman_table(outcomes)] if outcomes.rivals else []
    )
    post_hoc = [nemenyi_table(outcomes)] if outcomes.nemenyi else []
    times = [running_time_table(outcomes)] if outcomes.with_optimum else []
    return [summary_table(outcomes), *tests, *post_hoc, *times]


def failure_table(failed: list[FailedRun]) -> TextTable:
    counts = Counter((run.algorithm, run.problem, run.message.partition("\n")[0][:60]) for run in failed)
    rows = [[*labels, str(count)] for labels, count in counts.items()]
    note = "These runs are in no other table."
    return TextTable("Failed runs", ["Algorithm", "Problem", "Cause", "Runs"], rows, note, labels=3)


def summary_table(outcomes: Outcomes, *, cpu_time: bool = False) -> TextTable:
    rows = []
    for pair, (count, *figures) in outcomes.summaries.items():
        seconds = fmean(run.cpu_seconds if cpu_time else run.seconds for run in outcomes.groups[pair])
        rows.append([*pair, str(count), *map(number, figures), number(seconds, 3)])
    known = {optimum is not None for optimum in outcomes.optima.values()}
    note = "Final values of the objective."
    if True in known:
        note = f"Final errors: the value less the optimum{', where that is known' * (False in known)}."
    note += " The time is the mean of a run's."
    if any(run.batch > 1 for run in outcomes.runs):
        note += " Runs that advanced together as a batch share its time."
    time = "CPU (s)" if cpu_time else "Time (s)"
    header = ["Problem", "Algorithm", "Runs", "Best", "Worst", "Mean", "Median", "Std", time]
    return TextTable("Summary", header, rows, note, labels=2)


def means_table(outcomes: Outcomes) -> TextTable:
    """The table that papers print: a column for each algorithm."""
    rows, bold = [], set()
    for row, problem in enumerate(outcomes.problems):
        found = [outcomes.summaries.get((problem, algorithm)) for algorithm in outcomes.algorithms]
        least = min((summary.mean for summary in found if summary), default=None)
        bold |= {
            (row, column) for column, summary in enumerate(found, 1) if summary and summary.mean == least
        }
        rows.append([problem])
        for algorithm, summary in zip(outcomes.algorithms, found, strict=True):
            contest = outcomes.contests.get((problem, algorithm))
            sign = f" {_SIGNS[contest.outcome]}" if contest else ""
            rows[-1].append(
                f"{number(summary.mean)} ({number(summary.std, 3)}){sign}" if summary else MISSING
            )
    records = {rival: "/".join(map(str, outcomes.record(rival))) for rival in outcomes.rivals}
    rows.append(["/".join(_SIGNS.values()), *(records.get(name, "") for name in outcomes.algorithms)])
    note = (
        f"The least mean is bold. By the rank-sum test at {outcomes.study.alpha:g} with Holm's correction, "
        f"{outcomes.study.reference} is better (+), not different (≈) or worse (−)."
    )
    header = ["Problem", *outcomes.algorithms]
    return TextTable("Means and standard deviations", header, rows, note, bold=frozenset(bold))


def rank_sum_table(outcomes: Outcomes) -> TextTable:
    reference, alpha, rivals = outcomes.study.reference, outcomes.study.alpha, outcomes.rivals

    def cell(contest: Contest | None) -> str:
        return f"{contest.outcome} ({number(contest.p_holm, 2)})" if contest else MISSING

    rows = [[p, *(cell(outcomes.contests.get((p, rival))) for rival in rivals)] for p in outcomes.problems]
    rows.append(["win/tie/loss", *("/".join(map(str, outcomes.record(rival))) for rival in rivals)])
    note = (
        f"A win means that {reference} is better, by a two-sided test at {alpha:g}. "
        "In brackets is p, with Holm's correction over the algorithms of its row."
    )
    if has_too_few_runs(outcomes):
        note += " These runs are too few: even samples that do not overlap can tie."
    title = f"Wilcoxon rank-sum tests: {reference} against each other"
    return TextTable(title, ["Problem", *rivals], rows, note)


def has_too_few_runs(outcomes: Outcomes) -> bool:
    fewest = min(map(len, outcomes.groups.values()), default=1)
    return least_rank_sum_p(fewest, fewest) * len(outcomes.rivals) >= outcomes.study.alpha


def friedman_table(outcomes: Outcomes) -> TextTable:
    rows, test = [], outcomes.friedman
    note = f"Ranks of the means, 1 for the best; problems ranked: {len(outcomes.ranked_problems)}."
    if test:
        ranked = sorted(zip(outcomes.algorithms, test.mean_ranks, strict=True), key=lambda pair: pair[1])
        rows = [[algorithm, f"{rank:.2f}"] for algorithm, rank in ranked]
    if test and test.p is not None:
        note += f" Friedman's χ² is {number(test.statistic)}, and p is {number(test.p, 2)}."
    else:
        note += " Friedman's test needs three algorithms and two problems."
    return TextTable("Friedman ranks", ["Algorithm", "Mean rank"], rows, note)


def nemenyi_table(outcomes: Outcomes) -> TextTable:
    test, ranks, names = outcomes.nemenyi, outcomes.friedman, outcomes.algorithms
    assert test and ranks and ranks.p is not None
    rows = [[name, *(number(p, 2) for p in row)] for name, row in zip(names, test.p, strict=True)]
    for place, row in enumerate(rows, 1):
        row[place] = MISSING
    note = (
        f"The p of each pair. Mean ranks differ at {outcomes.study.alpha:g} if they are more than "
        f"{test.critical_difference:.2f} apart, which is the critical difference."
    )
    if ranks.p >= outcomes.study.alpha:
        note += " Friedman's test found no difference, so no pair should be called different."
    return TextTable("Nemenyi's post-hoc test", ["Algorithm", *names], rows, note)


def running_time_table(outcomes: Outcomes) -> TextTable:
    rows, targets = [], outcomes.study.targets
    for pair, runs in outcomes.with_optimum.items():
        times = [expected_running_time(runs, target) for target in targets]
        rows.append(
            [*pair, *(f"{time:.0f} ({count}/{len(runs)})" if count else "∞" for time, count in times)]
        )
    note = (
        "The evaluations that all runs made until they reached that error or ended, over the number that "
        "reached it, which is in brackets."
    )
    header = ["Problem", "Algorithm", *map(number, targets)]
    return TextTable("Expected running times", header, rows, note, labels=2)


def running_times_csv(outcomes: Outcomes) -> str:
    rows = (
        [*pair, target, *expected_running_time(runs, target), len(runs)]
        for pair, runs in outcomes.with_optimum.items()
        for target in outcomes.study.targets
    )
    return csv_text(["problem", "algorithm", "target", "ert", "successes", "runs"], rows)


def summary_rows(outcomes: Outcomes) -> list[dict[str, Any]]:
    """Every figure of the tables, unrounded. The reference's rows have no test."""
    test, rows = outcomes.friedman, []
    for (problem, algorithm), summary in outcomes.summaries.items():
        p, p_holm, outcome = outcomes.contests.get((problem, algorithm), (None, None, None))
        seconds = fmean(run.seconds for run in outcomes.groups[problem, algorithm])
        rank = test.mean_ranks[outcomes.algorithms.index(algorithm)] if test else None
        tests = {"p": p, "p_holm": p_holm, "reference_outcome": outcome, "mean_rank": rank}
        labels = {"problem": problem, "algorithm": algorithm}
        rows.append({**labels, **summary._asdict(), "seconds": seconds, **tests})
    return rows


def runs_csv(outcomes: Outcomes) -> str:
    return csv_text(_RUN_COLUMNS, ([getattr(run, name) for name in _RUN_COLUMNS] for run in outcomes.runs))
