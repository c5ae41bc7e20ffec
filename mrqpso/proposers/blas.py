"""One BLAS thread for a proposer's linear algebra, whose last bits would depend on the number of threads."""

import contextlib
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_limiting = threading.RLock()  # the limit is the whole process's, so two runs must not undo each other's


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    with _limiting, _libraries().limit(limits=1):
        yield
