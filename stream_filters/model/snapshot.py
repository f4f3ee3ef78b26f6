"""What the live window is handed for each frame. Plain values, so that making them needs no Qt."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_filters.model.findings import Finding, warning_texts, with_plain_warnings

Samples = NDArray[np.float32]
Floats = NDArray[np.float64]
Link = Literal["waiting", "live", "no data"]
Health = Literal["", "ok", "flat", "RAIL", "HUM", "no data"]


class ChannelState(NamedTuple):
    """A row of the channel table. A hum of None is not known."""

    label: str
    unit: str = "µV"
    hum_before_uv: float | None = None
    hum_after_uv: float | None = None
    health: Health = ""
    shown_at_first: bool = True


class TraceMark(NamedTuple):
    """A mark on the traces. `frames` is the length of a flash's mask, or of a gap."""

    frame: int
    label: str
    kind: Literal["flash", "cue", "gap"]
    frames: int = 0


class Traces(NamedTuple):
    """The latest samples as (channels, frames), up to but not including `end_frame`.

    `raw` ends at the same frame, and lacks the channels that the filters added.
    """

    rate_hz: float
    end_frame: int
    cleaned: Samples
    raw: Samples | None = None
    events: tuple[TraceMark, ...] = ()


class Peak(NamedTuple):
    """A wave's amplitude and time, and where on the average it is marked.

    A flicker's peak may come more than a cycle after its flash, so the two times can differ. `key`
    is its name in marks.csv.
    """

    name: str
    amplitude_uv: float
    time_ms: float
    at_ms: float
    level_uv: float
    key: str = ""
    doubtful: bool = False
    by_hand: bool = False


class Sweep(NamedTuple):
    """`verdict` says in words whether it is kept, and why not.

    One that is not `whole` lacks samples, perhaps outside those in `uv`, and cannot be restored.
    """

    at_s: float
    uv: Floats
    kept: bool
    verdict: str
    whole: bool = True


@dataclass(frozen=True, eq=False)
class Response:
    """One eye's or channel's sweeps. The window redraws it when it is handed a new object.

    `sources` are the channels that a correction is for, the drawn one first, and `missing` the
    keys of the waves that were not found.
    """

    channel: int
    title: str
    times_ms: Floats
    last: Floats | None = None
    last_rejected: bool = False
    average: Floats | None = None
    error: Floats | None = None
    peaks: tuple[Peak, ...] = ()
    kept: int = 0
    rejected: Mapping[str, int] = field(default_factory=dict)
    time_axis: str = "ms"
    note: str = ""
    condition: str = ""
    sources: tuple[str, ...] = ()
    sweeps: tuple[Sweep, ...] = ()
    missing: tuple[str, ...] = ()


@dataclass(frozen=True)
class Snapshot:
    """`figures` are the readouts along the top. `responses` is None on a stream with no events.

    `conditions` are the markers that have averages. `dark` is what the last marker that stated
    an adaptation said. `warnings` are the sentences of the `findings`; either may be given.
    """

    link: Link = "waiting"
    channels: tuple[ChannelState, ...] = ()
    traces: Traces | None = None
    responses: tuple[Response, ...] | None = None
    figures: Mapping[str, str] = field(default_factory=dict)
    subtitle: str = ""
    warnings: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()
    dark: bool = False
    findings: tuple[Finding, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "findings", with_plain_warnings(self.findings, self.warnings))
        object.__setattr__(self, "warnings", warning_texts(self.findings))
