import math

import pytest

from mrqpso.studies.statistics import summarize
from scripts.reproduction.published import Printed
from scripts.reproduction.verdicts import judge_mean, judge_speed_up


@pytest.mark.parametrize(
    ("ours", "paper", "minimum", "verdict"),
    [
        # Standard errors of 3 and 16/√16 = 4 make 5, so the margin is 10, and 0.05 for rounding.
        ([107, 113], {"mean": "100.0", "std": "16"}, 0, "agrees"),
        ([107.1, 113.1], {"mean": "100.0", "std": "16"}, 0, "worse"),
        ([86.9, 92.9], {"mean": "100.0", "std": "16"}, 0, "better"),
        # One run borrows the paper's deviation: 2·√(16 + 1) = 8.25.
        ([108], {"mean": "100.0", "std": "4"}, 0, "agrees"),
        ([109], {"mean": "100.0", "std": "4"}, 0, "worse"),
        ([107, 113], {"mean": "100.0", "std": "9.27e+0.02"}, 0, "worse"),
        ([0, 0, 0, 8], {"mean": "0.01"}, 0, "worse"),
        ([1e-9], {"mean": "4e-272"}, 0, "agrees"),
        ([1e-3], {"mean": "0.00e+00", "std": "0"}, 0, "worse"),
        ([-418_900], {"mean": "-4.19e+05"}, -418_983, "agrees"),
        ([-12_000], {"mean": "-99087.202"}, -12_569.5, "impossible"),
        ([-1.2e5], {"best": "-1.27e+05", "worst": "-1.21e+05", "mean": "1.24e+05"}, -418_983, "impossible"),
        ([-65_300], {"best": "-6.49e+04", "worst": "-6.65e+04", "mean": "-6.53e+04"}, -418_983, "agrees"),
        ([math.inf], {"mean": "inf", "std": "inf"}, 0, "agrees"),
        ([1e200], {"mean": "inf", "std": "inf"}, 0, "better"),
        ([math.inf], {"mean": "5", "std": "1"}, 0, "worse"),
        ([], {"mean": "5"}, 0, "not run"),
    ],
)
def test_the_verdict_on_a_mean(ours, paper, minimum, verdict):
    assert judge_mean(summarize(ours) if ours else None, Printed(paper), 16, minimum) == verdict


def test_the_verdict_on_a_speed_up():
    verdicts = [judge_speed_up(ours, 2) for ours in (1.4, 1.5, 2.5, 2.6, math.nan)]
    assert verdicts == ["worse", "agrees", "agrees", "better", "not run"]
