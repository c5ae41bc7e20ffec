"""What tasks tell the driver beside their records, as lines of a key, a topic, a text and a host."""

import functools
import logging
import platform
from collections.abc import Iterable

import numpy as np
from threadpoolctl import threadpool_info

from mrqpso.mapreduce.remote.mrqpso_node import host

log = logging.getLogger("mrqpso")
NOTICE_KEY = b"!notice"
MACHINE, UNSAVED = "machine", "unsaved"  # the topics


@functools.cache
def machine_kind() -> str:
    """Describe what decides which of their kernels numpy and its BLAS run, and so a result's last bits."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found") or ["no extensions"]
    # The objective may have loaded other libraries, in one task and not in another.
    kernels = {
        f", {library['architecture']} BLAS"
        for library in threadpool_info()
        if library.get("architecture") and "/numpy" in library["filepath"]
    }
    return f"numpy {np.__version__} on {platform.machine()} with {' '.join(extensions)}{''.join(kernels)}"


def notice_line(topic: str, text: str) -> bytes:
    return b"%s\t%s\n" % (NOTICE_KEY, f"{topic}\t{text}\t{host()}".encode())


def distinct_notices(lines: Iterable[bytes]) -> list[bytes]:
    """Keep one host for each thing that was said."""
    return list({line.rpartition(b"\t")[0]: line for line in lines}.values())


class Notices:
    """Warns of each thing once in a run."""

    def __init__(self) -> None:
        self._machines = {machine_kind(): "the driver"}
        self._warned_of_unsaved = False

    def take(self, lines: Iterable[bytes]) -> None:
        known = len(self._machines)
        for line in lines:
            _, topic, text, where = line.decode().rstrip("\n").split("\t")
            if topic == MACHINE:
                self._machines.setdefault(text, f"a task on {where}")
            elif not self._warned_of_unsaved:
                self._warned_of_unsaved = True
                log.warning("A stop would lose the calls of the round in progress: on %s, %s", where, text)
        if len(self._machines) > known:
            log.warning(
                "The machines of this run differ, so its seed may give another answer elsewhere: %s",
                "; ".join(f"{where} has {kind}" for kind, where in self._machines.items()),
            )
