"""Which reducer gets a key. Summaries have the first to themselves, so the driver reads no state."""

import zlib

from mrqpso.mapreduce.remote.notices import NOTICE_KEY
from mrqpso.methods.work import SUMMARY

LABEL_WIDTH = 3
_RADIX, _ZERO = 31, ord("A")
MOST_REDUCERS = _RADIX**LABEL_WIDTH


def reducer_of(key: bytes, reducers: int) -> int:
    if reducers == 1 or key in (SUMMARY.encode(), NOTICE_KEY):
        return 0
    return 1 + zlib.crc32(key) % (reducers - 1)


def label(reducer: int, reducers: int) -> bytes:
    """A prefix that KeyFieldBasedPartitioner sends to `reducer`: its hash reads bytes as base-31 digits."""
    weights = [_RADIX**power for power in reversed(range(LABEL_WIDTH))]
    number = (reducer - _ZERO * sum(weights)) % reducers
    return bytes(_ZERO + number // weight % _RADIX for weight in weights)
