"""What a runner runs: a map and a reduce function over records."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

from mrqpso.evaluation.rules import Resources

# A runner sees any record as JSON's types, numpy arrays and storable classes. Methods give theirs types.
Payload = Mapping[str, Any]
Record = tuple[str, Payload]

# What reducers emit under this key goes to the driver. All else stays with the runner, for the next round.
SUMMARY = "summary"


def record_key(index: int) -> str:
    """Padded, so that sorting the text sorts the numbers. Any key must also be fit for a file name."""
    return f"{index:06d}"


class Work(Protocol):
    """Both functions give the same output whenever and wherever they are called with the same input.

    Each payload that `map` emits names the key it came from as "source". `reduce` gets them in that order.
    """

    @property
    def callables(self) -> list[Any]:
        """The user's functions, whose modules may have to travel with the job."""

    @property
    def skips_errors(self) -> bool:
        """Whether a call that crashes its process is only a failed call."""
        return False

    @property
    def retries_calls(self) -> bool:
        """Whether a call's error has had its further attempts by the time that it ends a record."""
        return False

    def map(self, round_number: int, key: str, payload: Payload, resources: Resources) -> list[Record]: ...

    def reduce(self, round_number: int, key: str, payloads: Sequence[Any]) -> Iterable[Record]: ...

    def close(self) -> None:
        """End the processes that mapping has started."""
        return
