"""The outside world: boards, LSL and files. What the commands do, a script does with these."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from acquisition.bench.electrodes import measure_impedance
    from acquisition.bench.session import Bench
    from acquisition.bench.start import start_run
    from acquisition.model.errors import UserError
    from acquisition.report.make import make_report
    from acquisition.session.clean import clean_file

__all__ = ["Bench", "UserError", "clean_file", "make_report", "measure_impedance", "start_run"]

_MODULES = {
    "Bench": "bench.session",
    "measure_impedance": "bench.electrodes",
    "UserError": "model.errors",
    "clean_file": "session.clean",
    "make_report": "report.make",
    "start_run": "bench.start",
}


def __getattr__(name: str) -> object:
    # Names load on first use, so that the command line starts without numpy.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
