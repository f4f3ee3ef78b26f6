"""The figures of a live run, as the terminal shows them and OUT-status carries them in JSON."""

import msgspec


class ChannelFigures(msgspec.Struct, frozen=True):
    """Hum is its amplitude over the last second, and None where it cannot be measured.

    `hum_left` says that what is left has stood clearly over the noise beside it for 2 s.
    """

    label: str
    hum_before_uv: float | None = None
    hum_after_uv: float | None = None
    railed: bool = False
    rail_uv: float | None = None
    hum_left: bool = False


class Figures(msgspec.Struct, frozen=True):
    """`rate_hz` is measured. `filter_rate_hz` is the declared rate, unless that proved wrong."""

    seconds: float = 0.0
    frames: int = 0
    rate_hz: float | None = None
    filter_rate_hz: float | None = None
    mains_hz: float | None = None
    mask_s: float | None = None
    channels: tuple[ChannelFigures, ...] = ()
    triggers: int = 0
    late_triggers: int = 0
    triggers_locked: bool = False
    lost: int = 0
    gaps: int = 0
    delay_ms: float | None = None
    recording: str | None = None
    recording_problem: str | None = None
    warnings: tuple[str, ...] = ()
    markers_left_out: int = 0
    recording_path: str | None = None
