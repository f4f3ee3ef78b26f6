"""Whether Qt can load here. Its tests skip where it cannot, unless ERGLINE_REQUIRE_QT=1."""

import importlib
import os

import pytest

try:
    for module in ("QtCore", "QtGui", "QtWidgets", "QtTest"):
        importlib.import_module(f"PySide6.{module}")
    PROBLEM = None
except ImportError as error:
    PROBLEM = f"needs Qt's system libraries, which docs/window.md lists ({error})"


def require(problem=PROBLEM):
    """Call at the top of a test module, or in a test, before anything imports Qt."""
    if problem and os.environ.get("ERGLINE_REQUIRE_QT") == "1":
        pytest.fail(problem, pytrace=False)
    if problem:
        pytest.skip(problem, allow_module_level=True)
