import os
import signal
import tempfile

import pytest
from hypothesis import HealthCheck, settings

from tests.rig import leftovers

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure():
    # A shell starts a background job with Ctrl-C ignored, and the tests that press it would hang.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # and nohup does that to a hang-up


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    skipped = report.skipped and not hasattr(report, "wasxfail")
    if skipped and os.environ.get("CI") == "true" and item.get_closest_marker("cluster"):
        report.outcome, report.longrepr = "failed", f"CI must run every cluster test: {report.longrepr[-1]}"
    return report


@pytest.fixture
def tidy(tmp_path, monkeypatch):
    """An empty working directory. The test fails if it leaves a process or a temporary file."""
    home, temporary = tmp_path / "home", tmp_path / "tmp"
    home.mkdir()
    temporary.mkdir()
    monkeypatch.chdir(home)
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setattr(tempfile, "tempdir", None)
    yield home
    assert leftovers(tmp_path) == []
    assert list(temporary.iterdir()) == []
