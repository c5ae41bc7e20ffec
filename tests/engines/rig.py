"""What the tests of the live engines share."""

import contextlib
import threading
from pathlib import Path

import psutil
import pytest

import mrqpso
from tests.rig import BOX, wait_until

QUICK_JVM = {"spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"}
# Two rounds of four records, each of which is one call.
SLOTS = {"slots": 4, "max_evals": 8, "seed": 1}
_MARKS = {
    "threads": (),
    "processes": pytest.mark.slow,
    "loky": pytest.mark.slow,
    **dict.fromkeys(["dask", "spark", "connect"], pytest.mark.cluster),
}


def on(*names):
    cases = [pytest.param(name, marks=_MARKS[name]) for name in names]
    return pytest.mark.parametrize("engine", cases, indirect=True)


def listening_hosts(word):
    """Where this process, and its children with `word` in their command lines, accept connections."""
    children = [child for child in psutil.Process().children() if word in " ".join(child.cmdline())]
    sockets = [one for process in [psutil.Process(), *children] for one in process.net_connections()]
    return {one.laddr.ip.removeprefix("::ffff:") for one in sockets if one.status == psutil.CONN_LISTEN}


class Control:
    """Steers `model.costly`, whose sixth call waits until it is released."""

    def __init__(self):
        self.path = Path("control").absolute()
        self.path.mkdir()
        (self.path / "hold").touch()

    def minimize(self, model, **settings):
        return mrqpso.minimize(model.costly, BOX, args=(str(self.path),), **SLOTS | settings)

    def waiting_process(self):
        wait_until((self.path / "waiting").exists)
        return psutil.Process(int((self.path / "waiting").read_text()))

    def release(self):
        (self.path / "hold").unlink(missing_ok=True)

    @property
    def finished(self):
        return (self.path / "finished").read_text().splitlines()

    @contextlib.contextmanager
    def meanwhile(self, action):
        """Run `action` in a thread. If it fails, the waiting call is let go, so that the test ends."""
        errors = []

        def act():
            try:
                action()
            except BaseException as error:
                errors.append(error)
                self.release()

        thread = threading.Thread(target=act, daemon=True)
        thread.start()
        yield
        thread.join()
        assert errors == []


def rows_in(run_dir):
    table = Path(run_dir, "evaluations.csv")
    return len(table.read_text().splitlines()) - 1 if table.exists() else 0


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True
