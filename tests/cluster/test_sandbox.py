"""What scripts/hadoop-sandbox promises beside a working cluster."""

from pathlib import Path

import psutil
import pytest

from tests.cluster.rig import run

pytestmark = pytest.mark.cluster


def test_every_daemon_listens_on_loopback_only(hadoop):
    for name in ("namenode", "datanode", "resourcemanager", "nodemanager1", "nodemanager2"):
        sockets = hadoop.daemon(name).net_connections()
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}, name


def test_the_nodes_cannot_see_the_drivers_files(hadoop, home, tmp_path):
    if not hadoop.isolated:
        pytest.xfail("mount namespaces need root")
    ours = [Path(__file__), Path(pytest.__file__), home, tmp_path / "tmp"]
    for name in ("nodemanager1", "nodemanager2"):
        view = f"/proc/{hadoop.daemon(name).pid}/root"
        assert [path for path in ours if Path(f"{view}{path}").exists()] == []
        assert Path(f"{view}{hadoop.bare_python.parent}").exists()


def test_env_points_a_plain_shell_at_the_sandbox(hadoop):
    script = hadoop.command("env") + "command -v hadoop"
    assert run(["/bin/sh", "-c", script], env={"PATH": "/bin"}).stdout == f"{hadoop.root}/home/bin/hadoop\n"
