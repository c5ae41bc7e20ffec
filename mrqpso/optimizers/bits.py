"""Points as bit strings, and the operators that the binary optimizers share.

A string is D substrings, each packed into the low bits of one unsigned integer, so an array of strings
has the shape of an array of points. Bits are counted from the most significant of the first substring.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mrqpso.arrays import Floats, Ints, Mask
from mrqpso.optimizers.kernels import random_indices
from mrqpso.optimizers.search import Search

Strings = NDArray[np.unsignedinteger[Any]]
Scope = Literal["string", "substring"]  # what one crossover or mutation acts on

MAX_BITS = 52  # float64 cannot tell the points of a finer grid apart


def ones(strings: Strings) -> Strings:
    """Count the set bits in each substring, by summing ever wider fields within the word."""
    full, word = np.iinfo(strings.dtype).max, strings.dtype.type
    n = strings - ((strings >> 1) & word(full // 3))
    n = (n & word(full // 5)) + ((n >> 2) & word(full // 5))
    n = (n + (n >> 4)) & word(full // 17)
    return (n * word(full // 255)) >> (8 * strings.itemsize - 8)


def majority(strings: Strings, rng: np.random.Generator) -> Strings:
    """Return the commoner value of each bit among a population's members, with ties broken at random."""
    members = len(strings)
    votes = np.unpackbits(strings.view(np.uint8)).reshape(members, -1)
    count = votes.sum(axis=0, dtype=np.min_scalar_type(members))
    winners = np.packbits(count > members // 2)
    if members % 2 == 0:
        coins = rng.bit_generator.random_raw(len(winners) // 8 + 1).view(np.uint8)[: len(winners)]
        winners |= np.packbits(count == members // 2) & coins
    return winners.view(strings.dtype).reshape(strings.shape[1:])


@dataclass
class Genome:
    """A genome knows the layout of a string. Its operators act on units: whole strings or substrings."""

    dim: int
    bits: int
    gray: bool
    scope: Scope = "string"

    def __post_init__(self) -> None:
        self.top = 2**self.bits - 1
        self.word = np.min_scalar_type(self.top)
        whole = self.scope == "string"
        self.units = 1 if whole else self.dim  # crossovers or mutations for each string
        self.length = self.bits * self.dim if whole else self.bits  # bits in each unit

    def encode(self, x: Floats, lower: Floats, upper: Floats) -> Strings:
        """Return the string of the nearest point of the grid."""
        k = np.rint(np.clip((x - lower) / (upper - lower), 0, 1) * self.top).astype(self.word)
        return k ^ (k >> 1) if self.gray else k

    def decode(self, strings: Strings, search: Search) -> Floats:
        """Return lo + (hi − lo)·k/(2^l − 1), where k is a substring read as a number."""
        k, shift = strings, 1
        while self.gray and shift < self.bits:
            k, shift = np.bitwise_xor(k, k >> shift), 2 * shift
        x = k / self.top
        x *= search.upper - search.lower
        x += search.lower
        return x

    def unpack(self, strings: Strings) -> NDArray[np.int8]:
        """Add an axis that holds the bits as 0 and 1, least significant first."""
        octets = strings.astype(self.word.newbyteorder("<"), copy=False).view(np.uint8)
        bits = np.unpackbits(octets, bitorder="little").reshape(*strings.shape, -1)
        return bits[..., : self.bits].view(np.int8)

    def pack(self, bits: Mask) -> Strings:
        """Undo `unpack`."""
        padded = np.zeros((*bits.shape[:-1], 8 * self.word.itemsize), bool)
        padded[..., : self.bits] = bits
        words = np.packbits(padded, bitorder="little").view(self.word.newbyteorder("<"))
        return words.astype(self.word, copy=False).reshape(bits.shape[:-1])

    def distance(self, a: Strings, b: Strings) -> Ints:
        """Return the Hamming distance H(a, b) in each unit, so the last axis has length `units`."""
        differing = ones(a ^ b)
        return differing.sum(axis=-1, keepdims=True) if self.scope == "string" else differing

    def chance(self, strings: Strings, probability: float | Floats, rng: np.random.Generator) -> Mask:
        """Toss a biased coin for each unit."""
        return rng.random((*strings.shape[:-1], self.units)) < probability

    def tails(self, strings: Strings, rng: np.random.Generator) -> Strings:
        """Mark the bits that follow a uniformly chosen interior cut of each unit."""
        table = np.array([self.top >> cut for cut in range(self.bits + 1)], self.word)
        return table.take(self._places(strings, 1, rng), mode="clip")

    def crossover(self, a: Strings, b: Strings, rng: np.random.Generator) -> Strings:
        """Return either child, at random, of a single-point crossover."""
        from_b = self.tails(a, rng) ^ (self.chance(a, 0.5, rng) * self.word.type(self.top))
        return a ^ ((a ^ b) & from_b)

    def mutate(self, strings: Strings, probability: float | Floats, rng: np.random.Generator) -> Strings:
        """Flip one uniformly chosen bit of each unit, with the given probability."""
        table = np.array([0, *(1 << bit for bit in reversed(range(self.bits))), 0], self.word)
        flips = table.take(self._places(strings, 0, rng) + 1, mode="clip")
        return strings ^ (flips * self.chance(strings, probability, rng))

    def _places(self, strings: Strings, first: int, rng: np.random.Generator) -> Ints:
        """Draw a place in [first, length) in each unit, counted from the start of each substring."""
        places = first + random_indices(rng, self.length - first, (*strings.shape[:-1], self.units))
        return places - self.bits * np.arange(self.dim) if self.scope == "string" else places
