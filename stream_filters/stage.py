"""What a filter is to the graph: frozen settings that build a running stage."""

from abc import ABC, abstractmethod
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from stream_filters.markers import MarkerRules
from stream_filters.model.findings import Finding, warning_texts, with_plain_warnings

Floats = NDArray[np.float64]

LARGEST_UV = 1e30
"""A larger sample counts as lost, as inf does: it would overflow a filter's state."""

LONGEST_BRIDGE_S = 2.5
"""Over a longer gap the mains has wandered too far for the hum's phase to be carried across."""

LATENESS_S = 0.12
"""How long after its samples a marker or a reference from another stream may come."""


class SettingError(ValueError):
    """A setting that cannot work. The message gives the allowed and the received value."""


def require(holds: bool, setting: str, allowed: str, received: object) -> None:
    """Refuse a setting unless `holds`."""
    if not holds:
        shown = f"{received:g}" if isinstance(received, float) else repr(received)
        raise SettingError(f"{setting} must be {allowed}, not {shown}.")


def is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


@dataclass(frozen=True)
class Context:
    """What a stage is built for. `mains_hz` is 50 or 60, or None if it is yet to be found.

    `triggered` is false where it is known that no trigger will ever come. `lateness_s` is how
    long after its frame a trigger or the reference may be given. `helpers` may take work.
    """

    rate_hz: float
    labels: tuple[str, ...]
    mains_hz: float | None = None
    eyes: tuple[str, str] = ("OD", "OS")
    markers: MarkerRules = field(default_factory=MarkerRules)
    triggered: bool = True
    lateness_s: float = LATENESS_S
    helpers: tuple[Executor, ...] = ()


@dataclass(frozen=True)
class Status:
    """What a stage, or a whole graph, knows now.

    `mains_hz` is in sample time, and None until it is found. `mask_s` is how long learning
    pauses after a flash. `late_triggers` counts the flashes that came too late to mask.
    `findings` are those that hold now, each with the same text for as long as it holds.
    `warnings` are their sentences. A stage may give either, and the other follows.
    """

    mains_hz: float | None = None
    mask_s: float | None = None
    late_triggers: int = 0
    warnings: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "findings", with_plain_warnings(self.findings, self.warnings))
        object.__setattr__(self, "warnings", warning_texts(self.findings))


class Stage(ABC):
    """A filter's state. Frames are counted from the stage's first, skipped ones included."""

    added_labels: tuple[str, ...] = ()
    """The channels that this stage appends to its input's."""

    needs_reference = False
    """Whether each frame's reference value must be there before that frame is processed."""

    needs_mains = False
    """Whether the graph is to find the mains in its own input, and tell `set_mains`."""

    @abstractmethod
    def process(self, samples: Floats) -> Floats:
        """Filter C-contiguous (frames, channels) into a new array. NaN or inf comes out as NaN."""

    @abstractmethod
    def skip(self, frames: int | None) -> None:
        """Pass over lost frames. None is a gap of unknown length, and counts as no frame."""

    def add_trigger(self, frame: int, label: str) -> None:  # noqa: B027
        """Take a trigger, which may lie in the past or the future."""

    def add_reference(self, first_frame: int, values: Floats) -> None:  # noqa: B027
        """Take the reference for some frames, early or late. NaN is a missing value."""

    def set_mains(self, mains_hz: float) -> None:  # noqa: B027
        """Take the news, given once, that the mains is 50 or 60 Hz."""

    def status(self) -> Status:
        """Report without changing anything; another thread may ask."""
        return Status()


def feed_lost(stage: Stage, frames: int, channels: int) -> None:
    """Carry a stage over a gap by giving it that many frames of NaN, a piece at a time."""
    piece = np.full((min(frames, 1024), channels), np.nan)
    for start in range(0, frames, 1024):
        stage.process(piece[: frames - start])


class Filter(ABC):
    """A filter's settings, as a frozen dataclass."""

    removes_hum: ClassVar[bool] = False
    """Whether hum that is left after it is worth a warning."""

    bends_response_as: ClassVar[str | None] = None
    """The filter's name in the report's warning, if it changes amplitudes and peak times."""

    @abstractmethod
    def build(self, context: Context) -> Stage:
        """Check the settings, and return a stage whose kernels are all compiled."""
