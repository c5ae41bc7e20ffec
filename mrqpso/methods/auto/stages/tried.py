"""The stages pay only once for a point of a space with discrete variables.

A search that asks for a point again gets its known score, and the call goes to an untried neighbour.
"""

from collections.abc import Sequence

import numpy as np

from mrqpso.arrays import Floats, Ints
from mrqpso.campaign.repeats import DISTANCES, neighbours
from mrqpso.methods.auto.stages.records import Tried
from mrqpso.problems.space import Space

MOST_TRIED = 2**21  # points that a round's records are told of, together
_RANDOM_TRIES = 20
_NUDGE = 1e-14  # share of the box
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)  # of SplitMix64


def merged(parts: Sequence[Tried], most: int) -> Tried:
    """Return the best `most` of the points, since it is to good points that searches come back."""
    digests = np.concatenate([np.empty(0, np.int64), *(part["digests"] for part in parts)])
    scores = np.concatenate([np.empty(0), *(part["scores"] for part in parts)])
    rows = scores.argsort(kind="stable")[:most] if len(scores) > most else slice(None)
    return {"digests": digests[rows], "scores": scores[rows]}


class TriedPoints:
    def __init__(self, space: Space, earlier: Tried, block: Ints | None = None) -> None:
        """A neighbour differs only on the axes of `block`, since other records work on the others."""
        self._axes = np.arange(space.dim) if block is None else block
        order = earlier["digests"].argsort(kind="stable")
        self._space, self._digests, self._scores = space, earlier["digests"][order], earlier["scores"][order]
        self._new: dict[int, float] = {}

    @property
    def new(self) -> Tried:
        return {"digests": np.array(list(self._new), np.int64), "scores": np.array(list(self._new.values()))}

    def untried(self, z: Floats, rng: np.random.Generator, *, keep_discrete: bool = False) -> Floats:
        """Return the rows with each repeat replaced. Only in an all but exhausted space may one remain.

        With `keep_discrete`, only the last digits of the real variables change.
        """
        space, asked, z, taken = self._space, z, z.copy(), set[int]()
        rows = self._repeats(z, np.arange(len(z)), taken)
        for distance in (*DISTANCES, *[0] * _RANDOM_TRIES):
            if not len(rows):
                break
            if keep_discrete:
                nudge = rng.normal(0, _NUDGE, (len(rows), space.dim)) * np.ptp(space.box, axis=0)
                z[rows] = np.clip(asked[rows] + nudge * (space.levels == 0), *space.box)
            elif distance:
                u = space.to_unit(space.decode(asked[rows]))
                z[rows] = space.encode(neighbours(space, u, distance, rng, self._axes))
            else:
                z[rows] = space.encode(space.from_unit(rng.random((len(rows), space.dim))))
            rows = self._repeats(z, rows, taken)
        return z

    def add(self, z: Floats, scores: Floats) -> None:
        if len(self._new) < MOST_TRIED:
            self._new.update(zip(self._digest(z).tolist(), scores.tolist(), strict=True))

    def scores(self, z: Floats) -> Floats:
        """Return the score of each row, which is NaN if it is not known."""
        return self._lookup(self._digest(z))

    def _repeats(self, z: Floats, rows: Ints, taken: set[int]) -> Ints:
        """Return those of `rows` that are known or `taken`, and add the others to `taken`."""
        digests, repeats = self._digest(z[rows]), []
        for row, digest, score in zip(rows.tolist(), digests.tolist(), self._lookup(digests), strict=True):
            if digest in taken or not np.isnan(score):
                repeats.append(row)
            taken.add(digest)
        return np.array(repeats, np.int64)

    def _lookup(self, digests: Ints) -> Floats:
        scores = np.array([self._new.get(digest, np.nan) for digest in digests.tolist()])
        if len(self._digests):
            at = self._digests.searchsorted(digests) % len(self._digests)
            np.copyto(scores, self._scores[at], where=self._digests[at] == digests)
        return scores

    def _digest(self, z: Floats) -> Ints:
        """Hash the user's point of each row to 64 bits."""
        bits = (self._space.decode(z) + 0.0).view(np.uint64)
        bits += np.arange(1, bits.shape[1] + 1, dtype=np.uint64) * _MIXERS[0]
        for shift, mixer in ((30, _MIXERS[1]), (27, _MIXERS[2])):
            bits = (bits ^ (bits >> np.uint64(shift))) * mixer
        digests: Ints = (bits ^ (bits >> np.uint64(31))).sum(axis=1).view(np.int64)
        return digests
