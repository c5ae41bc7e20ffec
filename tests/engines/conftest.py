import fcntl
import importlib
import multiprocessing
import os
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import loky
import pytest

from scripts import live_engines
from tests.engines.rig import QUICK_JVM, listening_hosts


@pytest.fixture
def model(tmp_path, monkeypatch):
    """The user's module, in a working directory that no worker knows."""
    shutil.copy(Path(__file__).with_name("model.py"), tmp_path / "users_model.py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    yield importlib.import_module("users_model")
    del sys.modules["users_model"]


@pytest.fixture
def out_of_reach(model, monkeypatch):
    """The working directory, by a path that only this process can follow, as on a cluster without a shared
    file system. The driver's temporary files go there too."""
    if not Path("/proc/self/fd").exists():
        pytest.skip("this needs /proc")
    opened = os.open(".", os.O_RDONLY)
    descriptor = fcntl.fcntl(opened, fcntl.F_DUPFD_CLOEXEC, 200)  # a number that no worker uses
    os.close(opened)
    monkeypatch.setenv("MRQPSO_SCRATCH", path := f"/proc/self/fd/{descriptor}")
    yield Path(path)
    os.close(descriptor)


@pytest.fixture
def engine(request):
    return request.getfixturevalue(f"{request.param}_engine")


@pytest.fixture(scope="session")
def threads_engine():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture(scope="module")
def processes_engine():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(abs, range(8)))
        yield pool


@pytest.fixture(scope="module")
def loky_engine():
    with loky.ProcessPoolExecutor(2) as pool:
        pool.submit(abs, 1).result()
        yield pool


@pytest.fixture(scope="session")
def dask_engine(tmp_path_factory):
    pytest.importorskip("distributed", reason="Dask is not installed; pip install '.[dask]'")
    with live_engines.dask_client(tmp_path_factory.mktemp("dask")) as client:
        assert listening_hosts("multiprocessing") == {"127.0.0.1"}
        yield client


@pytest.fixture(scope="session")
def spark_engine(tmp_path_factory):
    pytest.importorskip("py4j", reason="pyspark is not installed; pip install '.[spark]'")
    if not shutil.which("java"):
        pytest.skip("java was not found")
    with live_engines.spark_session(tmp_path_factory.mktemp("spark"), **QUICK_JVM) as session:
        assert listening_hosts("pyspark-shell") == {"127.0.0.1"}
        yield session


@pytest.fixture(scope="session")
def connect_engine(spark_engine):
    session = live_engines.connect_session(live_engines.connect_address(spark_engine))
    yield session
    session.client.close()
