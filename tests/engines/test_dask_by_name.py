"""`-r dask`, which connects a client of its own."""

import json
import socket
from pathlib import Path

import pytest

import mrqpso
from mrqpso.cli import main
from tests.engines.rig import listening_hosts
from tests.rig import BOX

pytestmark = [pytest.mark.cluster, pytest.mark.usefixtures("model")]
RUN = ["run", "--objective", "users_model.py:bowl", "--var", "a=-1,1", "--slots", "2", "--max-evals", "4"]


@pytest.fixture
def answer(capfd):
    def run(*more):
        assert main([*RUN, "--seed", "1", "--json", *more]) == 0
        result = json.loads(capfd.readouterr().out)
        return result["x"], result["fun"], result["history"]

    return run


@pytest.mark.parametrize("named_by", ["address", "file", "configuration"])
def test_the_named_scheduler_does_the_work(dask_engine, answer, named_by):
    import dask
    from distributed import get_task_stream

    address = dask_engine.scheduler.address
    Path("scheduler.json").write_text(json.dumps({"address": address}))
    switches = {"address": address, "file": "--scheduler-file scheduler.json", "configuration": ""}[named_by]
    configured = dask.config.set({"scheduler-address": None if switches else address})
    with configured, get_task_stream(dask_engine) as stream:
        assert answer("-r", "dask", "--runner-args", switches) == answer()
    assert len(stream.data) == 4


def test_without_a_scheduler_one_is_started_on_loopback(model):
    pytest.importorskip("distributed")
    seen = []
    settings = {"slots": 2, "max_evals": 4, "seed": 0}
    result = mrqpso.minimize(
        model.bowl,
        BOX,
        runner="dask",
        callback=lambda _: seen.append(listening_hosts("spawn")),
        **settings,
    )
    assert result.fun == mrqpso.minimize(model.bowl, BOX, **settings).fun
    assert seen[0] == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("switches", "status", "told"),
    [
        ("-c mrjob.conf", 2, "takes a scheduler's address"),
        ("--scheduler-file absent.json", 2, "absent.json does not exist"),
        ("tcp://127.0.0.1:{port}", 1, "cannot reach Dask's scheduler"),
    ],
)
def test_a_scheduler_that_is_not_there_is_a_clear_error(switches, status, told, capfd):
    dask = pytest.importorskip("dask")
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        switches = switches.format(port=deaf.getsockname()[1])
        assert main([*RUN, "-r", "dask", "--runner-args", switches]) == status
    assert told in capfd.readouterr().err
