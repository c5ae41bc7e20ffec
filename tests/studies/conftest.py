import pytest

from mrqpso.studies import study_files


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes most of a small study's time."""
    monkeypatch.setattr(study_files, "_figures", lambda outcomes: ())
