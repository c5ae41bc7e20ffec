"""Many sizes from a catalogue, under one limit."""

import numpy as np
import pytest

import mrqpso

SIZES, LOADS = np.array([1, 2, 3, 5, 8, 12.0]), np.linspace(1, 40, 16)


def least_cost(most_sag):
    """By dynamic programming over the cost, which is whole."""
    sags = np.r_[0, np.full(200, np.inf)]
    for load in LOADS:
        sags = np.min(
            [np.r_[[np.inf] * int(size), sags[: -int(size)]] + load / size for size in SIZES], axis=0
        )
    return np.flatnonzero(sags <= most_sag)[0]


@pytest.mark.slow
@pytest.mark.parametrize("how", [{}, {"slots": 5, "asynchronous": True}])
def test_shuffled_choices_of_sizes_come_close_to_the_least_cost(how):
    shuffled = SIZES[[3, 0, 5, 1, 4, 2]]
    result = mrqpso.minimize(
        lambda x: shuffled[x.astype(int)].sum(),
        [mrqpso.Choice(*shuffled.tolist())] * len(LOADS),
        constraints=lambda x: (LOADS / shuffled[x.astype(int)]).sum() - 70,
        max_evals=500,
        seed=0,
        **how,
    )
    assert result.success and result.fun <= 1.05 * least_cost(70)
