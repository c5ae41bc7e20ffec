"""Each expected figure is worked out here by hand or by enumeration, without scipy."""

import math
from itertools import combinations

import pytest
from pytest import approx

from mrqpso.studies.statistics import friedman, holm, least_rank_sum_p, nemenyi, rank_sum, summarize

INF = math.inf


def two_sided_normal(z):
    return math.erfc(z / math.sqrt(2))


def test_summary():
    assert summarize([9, 2, 4, 4, 4, 5, 5, 7]) == approx((8, 2, 9, 5, 4.5, math.sqrt(32 / 7)))


@pytest.mark.parametrize("scale", [1e-200, 1e200, 5e307])
def test_summary_of_values_whose_squares_are_out_of_range(scale):
    assert [figure / scale for figure in summarize([scale, 2 * scale, 3 * scale])[1:]] == approx(
        [1, 3, 2, 2, 1]
    )


def test_equal_values_have_their_own_mean_and_no_spread():
    assert summarize([0.1] * 7) == (7, 0.1, 0.1, 0.1, 0.1, 0)


def test_one_value_or_an_infinite_one_has_no_standard_deviation():
    assert summarize([3]) == approx((1, 3, 3, 3, 3, math.nan), nan_ok=True)
    assert summarize([1, 2, INF]) == approx((3, 1, INF, INF, 2, math.nan), nan_ok=True)
    assert summarize([INF, INF]) == approx((2, INF, INF, INF, INF, math.nan), nan_ok=True)


@pytest.mark.parametrize("first", [(1, 2, 3, 4), (1, 2, 4, 7), (2, 5, 6, 9), (5, 7, 8, 9)])
def test_small_samples_get_the_exact_p(first):
    ranks = range(1, 10)
    sums = [sum(chosen) for chosen in combinations(ranks, 4)]
    as_extreme = sum(abs(total - 20) >= abs(sum(first) - 20) for total in sums)
    test = rank_sum([10.0**rank for rank in first], [10.0**rank for rank in ranks if rank not in first])
    assert test == (approx(as_extreme / len(sums)), sum(first) < 20)


def test_ties_shrink_the_variance():
    # The ranks of the first are 1, 3, 3 and 5.5, so U = 2.5 against a mean of 10. Ties of 3, 2 and 2.
    variance = 4 * 5 / 12 * (10 - (24 + 6 + 6) / (9 * 8))
    p = two_sided_normal((7.5 - 0.5) / math.sqrt(variance))
    assert rank_sum([1, 2, 2, 3], [2, 3, 4, 4, 5]) == (approx(p), True)
    assert rank_sum([2, 3, 4, 4, INF], [1, 2, 2, 3]) == (approx(p), False)


def test_large_samples_get_the_normal_p():
    p = two_sided_normal((200 - 0.5) / math.sqrt(20 * 20 * 41 / 12))
    assert rank_sum(range(20), range(20, 40)) == (approx(p), True)


@pytest.mark.parametrize("value", [0.0, 1.5, INF])
def test_samples_that_are_all_equal_do_not_differ(value):
    assert rank_sum([value] * 5, [value] * 7).p == 1


def test_two_constant_samples_differ():
    variance = 25 / 12 * (11 - 2 * 120 / 90)
    assert rank_sum([0] * 5, [1] * 5) == (approx(two_sided_normal(12 / math.sqrt(variance))), True)


def test_the_least_p_of_a_few_runs():
    assert [least_rank_sum_p(runs, runs) for runs in (1, 3, 4)] == approx([1, 2 / 20, 2 / 70])


@pytest.mark.parametrize(
    ("raw", "adjusted"),
    [
        ([0.01, 0.04, 0.03, 0.005], [0.03, 0.06, 0.06, 0.02]),
        ([0.02, 0.02, 0.02], [0.06, 0.06, 0.06]),
        ([0.6, 0.9], [1, 1]),
        ([0.3], [0.3]),
        ([], []),
    ],
)
def test_holm(raw, adjusted):
    assert holm(raw) == approx(adjusted)


def test_friedman():
    # Rank sums 5, 8 and 11 give 12/(4·3·4)·210 − 3·4·4. With two degrees of freedom p is exp(−χ²/2).
    ranks, statistic, p = friedman([[1, 2, 3], [10, 30, 20], [-5, -6, 0], [0.1, 0.2, INF]])
    assert (*ranks, statistic, p) == approx((1.25, 2, 2.75, 4.5, math.exp(-2.25)))


def test_friedman_with_ties():
    # Rank sums 4.5, 5.5 and 8; a tie of two and one of three leave 1 − 30/72 of the variance.
    expected = (12 / 36 * 114.5 - 36) / (1 - 30 / 72)
    ranks, statistic, p = friedman([[0, 0, 1], [1, 2, 3], [INF, INF, INF]])
    assert (*ranks, statistic, p) == approx((1.5, 5.5 / 3, 8 / 3, expected, math.exp(-expected / 2)))


def test_friedman_when_all_are_equal_or_too_few():
    assert friedman([[1, 1, 1], [2, 2, 2]]) == ([2, 2, 2], 0, 1)
    assert friedman([[1, 2], [4, 3], [0, 9]]) == (approx([4 / 3, 5 / 3]), None, None)
    assert friedman([[3, 1, 2]]) == ([3, 1, 2], None, None)


@pytest.mark.parametrize(("count", "q"), [(2, 1.960), (3, 2.343), (4, 2.569), (10, 3.164)])
def test_nemenyi_has_the_critical_values_of_demsars_table_5a(count, q):
    difference = q * math.sqrt(count * (count + 1) / (6 * 14))
    test = nemenyi([1, *[1 + difference] * (count - 1)], 14, 0.05)
    assert (test.critical_difference, test.p[0][1], test.p[1][1]) == approx((difference, 0.05, 1), rel=3e-3)
