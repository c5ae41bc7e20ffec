"""Real engines of two slots on this machine, for the tests and the benchmark. All listen on loopback only."""

import contextlib
import os
import socket
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

LOOPBACK = "127.0.0.1"


@contextlib.contextmanager
def dask_client(directory: Path, threads: int = 1) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=threads,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(directory),
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@contextlib.contextmanager
def spark_session(directory: Path, master: str = "local[2]", **settings: str) -> Iterator[Any]:
    """Yield a classic session, whose application is also a Spark Connect server."""
    from pyspark.sql import SparkSession

    with socket.create_server((LOOPBACK, 0)) as free:
        port = free.getsockname()[1]
    builder = SparkSession.Builder().master(master)
    for name, value in {
        "spark.driver.host": LOOPBACK,
        "spark.driver.bindAddress": LOOPBACK,
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.local.dir": str(directory),
        "spark.sql.warehouse.dir": str(directory / "warehouse"),
        "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
        "spark.connect.grpc.binding.address": LOOPBACK,
        "spark.connect.grpc.binding.port": str(port),
        **settings,
    }.items():
        builder.config(name, value)
    environment = {"SPARK_LOCAL_IP": LOOPBACK, "PYSPARK_PYTHON": sys.executable}
    with patch.dict(os.environ, environment), contextlib.chdir(directory):
        session = builder.getOrCreate()
    gateway: Any = session.sparkContext._gateway
    jvm = gateway.proc
    try:
        yield session
    finally:
        session.stop()
        with jvm:  # which closes its input, and so ends it
            pass


def connect_address(session: Any) -> str:
    return f"sc://{LOOPBACK}:{session.conf.get('spark.connect.grpc.binding.port')}"


def connect_session(address: str) -> Any:
    """Return a Spark Connect session. The usual builder would refuse to make one beside a classic session."""
    from pyspark.sql.connect.session import SparkSession

    return SparkSession(connection=address)
