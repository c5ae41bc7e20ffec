import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.cluster.rig import NUMPY_FILES, Sandbox, new_python


def need(*programs):
    """tests/conftest.py turns the skip into a failure in CI."""
    for program in programs:
        if shutil.which(program) is None:
            pytest.skip(f"{program} is not on PATH; cluster tests need JDK 17 and Maven")


@pytest.fixture(autouse=True)
def home(tidy, tmp_path, monkeypatch):
    """A working directory in which the developer's own mrjob.conf has no say."""
    (tmp_path / "empty.conf").write_text("{}")
    monkeypatch.setenv("MRJOB_CONF", str(tmp_path / "empty.conf"))
    return tidy


@pytest.fixture(scope="session")
def _sandbox(tmp_path_factory):
    need("java", "mvn")
    with tempfile.TemporaryDirectory(prefix="hadoop-") as directory:  # pytest's names can be too odd for YARN
        sandbox = Sandbox(Path(directory).resolve() / "sandbox")
        try:
            sandbox.create(hidden=[tempfile.gettempdir(), tmp_path_factory.getbasetemp()])
            yield sandbox
        finally:
            sandbox.command("stop")


@pytest.fixture
def hadoop(_sandbox, home, monkeypatch):
    """The one sandbox, with any daemon that an earlier test stopped running again."""
    _sandbox.command("start")
    for name, value in _sandbox.environment.items():
        monkeypatch.setenv(name, value)
    return _sandbox


@pytest.fixture
def shared(hadoop):
    """A directory that the nodes can see, in which a test and its tasks can leave each other files."""
    return Path(tempfile.mkdtemp(dir=hadoop.shared))


@pytest.fixture
def spark():
    need("java")
    pytest.importorskip("py4j", reason="pyspark is not installed; pip install 'mrqpso[spark]'")


@pytest.fixture
def start():
    """Starts a driver in the background, and ends it if the test does not."""
    started = []

    def start(command):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(command, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture(scope="session")
def bare_python(tmp_path_factory):
    """An interpreter with numpy, and nothing else."""
    return new_python(tmp_path_factory.mktemp("bare"), NUMPY_FILES)
