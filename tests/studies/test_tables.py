import csv
import math
import re
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from mrqpso.studies.experiment import make_study
from mrqpso.studies.outcomes import Outcomes
from mrqpso.studies.plots import convergence, critical_difference, rendered
from mrqpso.studies.study import CURVE_SHARES, Run
from mrqpso.studies.study_tables import means_table, rank_sum_table
from mrqpso.studies.tables import TextTable, csv_text

AWKWARD = [
    "a|b",
    "*x* _y_ `z`",
    "<b>&amp;</b>",
    "[l](u) ~~s~~",
    "back\\slash\\",
    "snake_case",
    "100% #1 {$^}",
]


def convergence_png(*arguments):
    return rendered(convergence(*arguments))


def outcomes_of(samples):
    """`samples` holds, for each of Yao's first functions, the errors of qpso, de and pso."""
    problems, algorithms = [f"yao:f{n}" for n in range(1, len(samples) + 1)], ["qpso", "de", "pso"]
    runs = [
        Run(problem, algorithm, seed, error, error, 100, 1, 1, 1, [error] * len(CURVE_SHARES))
        for problem, row in zip(problems, samples, strict=True)
        for algorithm, errors in zip(algorithms, row, strict=True)
        for seed, error in enumerate(errors)
    ]
    return Outcomes(make_study({"problems": problems, "algorithms": algorithms}, Path()), runs)


@pytest.mark.parametrize("text", AWKWARD)
def test_markdown_shows_text_as_it_was_given(text):
    tokens = MarkdownIt("js-default", {"html": True}).parse(
        TextTable(text, [text, "n"], [[text, "1"]]).markdown()
    )
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {part.type for cell in cells for part in cell} == {"text"}
    assert ["".join(part.content for part in cell) for cell in cells] == [text, text, "n", text, "1"]


def test_latex_escapes_every_special_character():
    latex = TextTable("50%", ["a&b", "n"], [[r"[x_1] \input{f} #$~^", "1"]]).latex()
    assert r"\caption{50\%}" in latex
    assert r"a\&b & n \\" in latex
    assert r"{[}x\_1{]} \textbackslash{}input\{f\} \#\$\textasciitilde{}\textasciicircum{} & 1 \\" in latex


def test_latex_spells_out_greek_letters_which_pdflatex_would_refuse():
    latex = TextTable("", ["n"], [["(μ,λ)-ES, σ ≤ 1"]]).latex()
    assert r"($\mu$,$\lambda$)-ES, $\sigma$ $\leq$ 1" in latex
    assert latex.isascii()


@pytest.mark.parametrize(
    ("columns", "starts", "stacked"),
    [(1, ["table"], False), (3, ["table*"], False), (6, ["table*"], True), (9, ["table*"] * 2, True)],
)
def test_a_wide_latex_table_spans_the_page_then_stacks_its_brackets_and_then_splits(columns, starts, stacked):
    row = ["DE (small)", *["1.234e-100 (5.67e-100)"] * columns]
    latex = TextTable("", ["n"] * (1 + columns), [row]).latex()
    assert re.findall(r"begin{(table\*?)}", latex) == starts
    assert latex.count("\nDE (small) & 1.234e-100 ") == len(starts)
    assert ("\n & (5.67e-100) & " in latex) == stacked
    assert latex.count("1.234e-100") == latex.count("(5.67e-100)") == columns


def test_the_means_table_marks_the_best_and_the_tests_outcomes():
    low, high = range(5), range(10, 15)
    table = means_table(outcomes_of([[low, high, low], [high, low, high]]))
    assert table.rows == [
        ["yao:f1", "2 (1.58)", "12 (1.58) +", "2 (1.58) ≈"],
        ["yao:f2", "12 (1.58)", "2 (1.58) −", "12 (1.58) ≈"],
        ["+/≈/−", "", "1/0/1", "0/2/0"],
    ]
    assert table.bold == {(0, 1), (0, 3), (1, 2)}


def test_the_diagram_joins_only_the_ranks_that_are_within_the_critical_difference():
    figure = critical_difference(outcomes_of([[[1], [2], [3]]] * 6))  # it is 1.35
    bars = [tuple(line.get_xdata()) for line in figure.axes[0].lines if line.get_linewidth() > 3]
    assert bars == [(1, 2), (2, 3)] and rendered(figure, "pdf").startswith(b"%PDF")


def test_csv_disarms_formulas_and_keeps_numbers_whole():
    row = ["=1+1", "@SUM(A1)", "-x", "+y", 'a,"b"', -1.5, 0.1 + 0.2, None]
    expected = ["'=1+1", "'@SUM(A1)", "'-x", "'+y", 'a,"b"', "-1.5", "0.30000000000000004", ""]
    assert list(csv.reader(csv_text(["name"], [row]).splitlines())) == [["name"], expected]


def test_wins_ties_and_losses_are_the_references():
    low, high, same = range(5), range(10, 15), [0] * 5
    table = rank_sum_table(outcomes_of([[low, high, low], [high, low, low], [same, same, same]]))
    assert table.rows == [
        ["yao:f1", "win (0.016)", "tie (1)"],  # twice 2/252
        ["yao:f2", "loss (0.016)", "loss (0.016)"],
        ["yao:f3", "tie (1)", "tie (1)"],
        ["win/tie/loss", "1/1/1", "0/2/1"],
    ]
    assert "too few" not in table.note


def test_holms_correction_can_turn_a_win_into_a_tie():
    low, high = range(4), range(10, 14)  # p is 2/70
    table = rank_sum_table(outcomes_of([[low, high, high]]))
    assert table.rows[0] == ["yao:f1", "tie (0.057)", "tie (0.057)"]
    assert "too few" in table.note


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_plot_takes_zeros_infinities_and_the_whole_range_of_floats():
    outcomes = outcomes_of(
        [[[0, 0], [5e-324], [1e308, math.inf]], [[math.inf], [math.inf], []], [[0], [-1], [0]]]
    )
    assert re.match(rb"\x89PNG", convergence_png(outcomes, outcomes.problems, r"$\nonsense{$"))


@pytest.mark.slow
def test_a_plot_tells_runs_that_overflowed_from_runs_not_made():
    overflowed, missing = (outcomes_of([[[1], [2], [3]], [errors] * 3]) for errors in ([math.inf], []))
    problems = ["yao:f1", "yao:f2"]
    assert convergence_png(overflowed, problems, "") != convergence_png(missing, problems, "")
