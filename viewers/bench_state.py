"""What a script passes to `Bench` and gets from it. They are defined in `stream_filters.model`."""

from stream_filters.model.bench import (
    NO_PROTOCOL,
    PROTOCOL,
    SIMULATOR,
    BenchState,
    Found,
    Offer,
    Setup,
    Stage,
    StepState,
)
from stream_filters.model.corrections import Correction

__all__ = [
    "NO_PROTOCOL",
    "PROTOCOL",
    "SIMULATOR",
    "BenchState",
    "Correction",
    "Found",
    "Offer",
    "Setup",
    "Stage",
    "StepState",
]
