"""Each search gets a share of the calls, by how much its latest points have added to the front."""

from dataclasses import dataclass, field

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.proposers.fronts.variation import OPERATORS
from mrqpso.proposers.numerics import TINY
from mrqpso.storable import storable

SEARCHES = (*OPERATORS, "model", "screened", "explorer")
MODEL, SCREENED, EXPLORER = range(len(OPERATORS), len(SEARCHES))
_FIRST_GAINS = (0.3, 0.3, 0.3, 0.3, 3.6, 0.9, 0.6)
_LEAST_SHARES, _LEAST_WITHOUT_MODELS = np.array([0.02, 0.02, 0.02, 0.02, 0.12, 0.06, 0.08]), 0.07
_MEMORY, _GREED = 0.7, 1.5
# The models are trusted within a radius of the known points, which grows while enough of their points gain.
_FIRST_RADIUS, _RADII, _ENOUGH, _RADIUS_RATE = 0.3, (0.03, 0.5), 0.4, 1.5


@storable("fronts.shares")
@dataclass
class Shares:
    gains: Floats = field(default_factory=lambda: np.array(_FIRST_GAINS))
    tries: Floats = field(default_factory=lambda: np.ones(len(SEARCHES)))
    radius: float = _FIRST_RADIUS

    def learn(self, searches: Ints, gains: Floats) -> None:
        """Take in the volumes that points added. Their roots count, so that no lucky point rules."""
        if gains.any():
            tries, roots = np.bincount(searches, None, len(SEARCHES)), np.sqrt(gains)
            memory = np.where(tries > 0, _MEMORY, 1)
            self.gains = memory * self.gains + np.bincount(searches, roots / roots.mean(), len(SEARCHES))
            self.tries = memory * self.tries + tries
        if len(own := gains[searches == MODEL]):
            self.radius = float(
                np.clip(self.radius * np.exp(_RADIUS_RATE * ((own > 0).mean() - _ENOUGH)), *_RADII)
            )

    def draw(self, count: int, rng: np.random.Generator, *, with_models: bool) -> Ints:
        """Return the search of each of `count` points."""
        least = _LEAST_SHARES if with_models else np.full(len(OPERATORS), _LEAST_WITHOUT_MODELS)
        rates = (self.gains / self.tries)[: len(least)] ** _GREED + TINY
        edges = np.cumsum(least + (1 - least.sum()) * rates / rates.sum())[:-1]
        return np.searchsorted(edges, (rng.permutation(count) + rng.random()) / count)
