"""Keeps every test, and each process that it starts, on this computer and off the screen."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tests import qt

ROOT = Path(__file__).parents[1]
os.environ["LSLAPICFG"] = str(ROOT / "acquisition" / "lsl" / "local.cfg")
os.environ["QT_QPA_PLATFORM"] = "offscreen"

# pytest-qt would stop the whole run where Qt cannot load, so pyproject.toml turns it off.
pytest_plugins = [] if qt.PROBLEM else ["pytestqt.plugin"]

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


def pytest_sessionstart(session):
    """Fill Numba's cache once, or each worker and each command would compile for itself."""
    if not hasattr(session.config, "workerinput"):
        jobs = (
            "Graph('rls', 1000, ['a'])",
            "Graph(['notch', 'comb', 'rls:taps=24', 'subtract-eyes'], 1000, ['OD', 'OS'])"
            "; import stream_filters.edges as edges; edges.EdgeDetector(1000)",
        )
        start = [sys.executable, "-c"]
        for job in [
            subprocess.Popen([*start, f"from stream_filters import Graph; {job}"], cwd=ROOT)
            for job in jobs
        ]:
            job.wait()


@pytest.fixture(autouse=True)
def _own_memory(tmp_path_factory, monkeypatch):
    """The bench remembers its choices, which must not be the user's own."""
    for name in "XDG_CONFIG_HOME", "APPDATA":
        monkeypatch.setenv(name, str(tmp_path_factory.mktemp("config")))


@pytest.fixture(scope="session")
def shared():
    """The folder of public recordings and scenes, which is not part of the project."""
    folder = ROOT.parent / "shared"
    if not (folder / "recordings").is_dir():
        pytest.skip("needs the public recordings in ../shared")
    return folder
