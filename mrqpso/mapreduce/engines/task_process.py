"""The process that maps records for an engine's worker: a request a line in, and a reply a line out.

It forks at once. The child maps. The parent only waits, so that it can end the child and its simulators even
while compiled code holds the interpreter, and it deletes their files however they end.
"""

import json
import os
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from mrqpso.mapreduce.engines.worker import STOP_SIGNALS, leave
from mrqpso.mapreduce.remote.mrqpso_node import describe, link_files, load_work
from mrqpso.processes import SCRATCH_VARIABLE, adopt_orphans, delete_elsewhere, exit_with_parent, kill_tree

_SECONDS_BETWEEN_LOOKS = 0.1
_SECONDS_TO_EXIT = 0.5  # for a child that is idle when its worker ends


def main() -> None:
    setup, sys.path[:] = json.loads(sys.argv[2]), sys.argv[3:]
    home, parent = Path(setup["home"]), os.getpid()
    ended = list[int]()
    for number in STOP_SIGNALS:
        signal.signal(number, lambda number, _: ended.append(number))
    directory = Path(tempfile.mkdtemp(dir=home))
    adopt_orphans()
    if (child := os.fork()) == 0:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        os.close(setup["lock"])
        exit_with_parent(parent)
        _serve(home / "bundle", directory)
        return
    status, give_up = None, float("inf")
    while status is None and not ended and time.monotonic() < give_up:
        if os.getppid() != setup["worker"]:
            give_up = min(give_up, time.monotonic() + _SECONDS_TO_EXIT)
        pid, how = os.waitpid(-1, os.WNOHANG)
        if pid == child:
            status = os.waitstatus_to_exitcode(how)
        elif pid == 0:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    kill_tree(parent, spare_root=True)
    delete_elsewhere(directory)
    shutil.rmtree(directory, ignore_errors=True)
    leave(home, setup["lock"])
    status = -ended[0] if ended else 1 if status is None else status
    os._exit(status if status >= 0 else 128 - status)  # as a shell reports a signal


def _serve(bundle: Path, directory: Path) -> None:
    # The objective cannot touch the records: what it prints goes to the worker's log.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    (here := directory / "files").mkdir()
    os.chdir(here)
    os.environ[SCRATCH_VARIABLE] = str(directory)
    work: Any = None
    with requests, replies:
        while request := requests.readline().strip():
            try:
                if work is None:
                    link_files(bundle, here)
                    work = load_work(bundle, here)
                from mrqpso.mapreduce.engines.mapping import map_task  # only now is numpy known to be there

                reply = map_task(work, json.loads(request))
            except Exception as error:
                reply = {"error": describe(error)}
            sys.stdout.flush()
            replies.write(json.dumps(reply).encode() + b"\n")
            replies.flush()
    if work is not None:
        work.close()
