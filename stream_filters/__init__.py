"""All signal arithmetic: the filter graph and the ERG's sweeps and measures."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_filters.band import Highpass, Lowpass
    from stream_filters.comb import Comb
    from stream_filters.eyes import SubtractEyes
    from stream_filters.graph import Graph
    from stream_filters.model.findings import Finding
    from stream_filters.notch import Notch
    from stream_filters.rls import Rls
    from stream_filters.stage import SettingError, Status
    from stream_filters.toda import Toda
    from stream_filters.two_sided import TwoSidedGraph, clean_two_sided

__all__ = [
    "Comb",
    "Finding",
    "Graph",
    "Highpass",
    "Lowpass",
    "Notch",
    "Rls",
    "SettingError",
    "Status",
    "SubtractEyes",
    "Toda",
    "TwoSidedGraph",
    "clean_two_sided",
]

_MODULES = {
    "Comb": "comb",
    "Finding": "model.findings",
    "Graph": "graph",
    "Highpass": "band",
    "Lowpass": "band",
    "Notch": "notch",
    "Rls": "rls",
    "SettingError": "stage",
    "Status": "stage",
    "SubtractEyes": "eyes",
    "Toda": "toda",
    "TwoSidedGraph": "two_sided",
    "clean_two_sided": "two_sided",
}


def __getattr__(name: str) -> object:
    # Names load on first use, so that a program which only measures sweeps never loads Numba.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
