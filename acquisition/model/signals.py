"""The values that travel from sources and files, through the pipeline, to sinks."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from stream_filters.model.events import Annotation, Event
from stream_filters.model.findings import Finding

Floats = NDArray[np.float64]
Kind = Literal["signal", "trigger", "other"]

SHORT_GAP_S = 0.25
"""Up to this length, lost samples go on as frames of NaN, which the outlet bridges."""


@dataclass(frozen=True)
class Channel:
    """Only a `signal` is filtered. `rail` is the size, in `unit`, at which it clips."""

    label: str
    unit: str = ""
    kind: Kind = "signal"
    rail: float | None = None


@dataclass(frozen=True)
class SignalInfo:
    """A regularly sampled signal, as its source describes it.

    `steady` promises stamps without jitter, so that every step of two or more periods is a
    gap. `trigger` labels the channel that gives the triggers when the user names none.
    `skips_frames` says that the board leaves a lone frame out now and then, which is no loss.
    """

    name: str
    rate_hz: float
    channels: tuple[Channel, ...]
    dtype: str = "float64"
    steady: bool = False
    trigger: str | None = None
    type: str = "ERG"
    skips_frames: bool = False

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(channel.label for channel in self.channels)

    def only(self, column: int) -> "SignalInfo":
        """One channel of the signal."""
        return replace(self, channels=(self.channels[column],), trigger=None)


class Block(NamedTuple):
    """Samples as (frames, channels), and each frame's time in seconds. Never changed once made."""

    samples: NDArray[Any]
    stamps: Floats

    def only(self, column: int) -> "Block":
        """One channel of the block."""
        return Block(self.samples[:, [column]], self.stamps)


class Marker(NamedTuple):
    """A label at a time in seconds, on the clock of the signal's stamps."""

    stamp: float
    label: str


class Trigger(NamedTuple):
    """A marker or an edge, placed on a cleaned frame, with that frame's stamp."""

    frame: int
    stamp: float
    label: str


class Gap(NamedTuple):
    """`lost` frames from `frame` on, and the stamp of the first. None is an unknown number."""

    frame: int
    stamp: float
    lost: int | None

    @property
    def label(self) -> str:
        """The gap as a marker among the events."""
        return f"gap: {'unknown' if self.lost is None else self.lost} lost"


GAP_LABEL = re.compile(r"gap: (\d+|unknown) lost")
NOTE = "ergline: "
"""Among a recording's events, it begins a note of what the operator did."""


LogRecord = Event | Annotation | Finding
"""What a recording stores besides samples and markers. There, `at_s` is a stamp."""


class PartId(NamedTuple):
    """All files of one recording share its random `id`, and are numbered from 1."""

    id: str
    number: int


class Source(Protocol):
    """A live signal, in its own unit, stamped on this computer's LSL clock.

    Lost samples are left out, and show as a step in the stamps. A source that stalls
    reconnects by itself, and meanwhile `read` returns None.
    """

    info: SignalInfo

    def start(self) -> None:
        """Begin to take samples."""

    def read(self, timeout_s: float) -> Block | None:
        """All that has arrived, as soon as there is a frame. May raise `SourceChangedError`."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Layout:
    """What a sink is about to be given. `settings` is plain data, as in a settings file.

    `about` tells of the subject and the session, and is for files only, as are `part` and
    `copy_of`, which is the id of the recording that a cleaned file was made from.
    """

    name: str
    raw: SignalInfo
    cleaned: SignalInfo
    reference: SignalInfo | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    about: Mapping[str, Any] = field(default_factory=dict)
    part: PartId | None = None
    copy_of: str | None = None


class Sink:
    """Takes a pipeline's results. A sink overrides what it needs; a live one never blocks."""

    def raw(self, block: Block) -> None:
        """The source's samples bit for bit, in its unit and dtype, and never padded."""

    def cleaned(self, first_frame: int, block: Block, uncleaned: Floats) -> None:
        """Output frames, and the source's channels for the same frames, with voltages in µV.

        A short gap comes as frames of NaN. A long one is skipped: `first_frame` jumps.
        """

    def reference_found(self, info: SignalInfo) -> None:
        """A reference stream that the layout lacks has appeared, or has come back changed."""

    def reference(self, block: Block) -> None:
        """The reference stream's samples, at its own rate."""

    def marker(self, marker: Marker) -> None:
        """A marker of the trigger stream as it came, before `delay_ms` is added."""

    def trigger(self, trigger: Trigger) -> None:
        """A trigger, told once its frame has been given to `cleaned`; a late one, later."""

    def gap(self, gap: Gap) -> None:
        """A gap, told before the frames that follow it."""

    def rate_changed(self, rate_hz: float) -> None:
        """The stamps have shown that the frames come at this rate, and not at the layout's."""

    def log(self, record: LogRecord) -> None:
        """An event, an annotation or a finding of the session."""

    def close(self) -> None:
        """Finish, also after an interruption."""
