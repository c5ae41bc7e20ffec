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
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """It is entered for every batch, for which threadpoolctl's own `limit` is too slow."""
    with _limiting, contextlib.ExitStack() as undo:
        for library in _libraries():
            if (threads := library.get_num_threads()) != 1:
                undo.callback(library.set_num_threads, threads)
                library.set_num_threads(1)
        yield
