"""The figures of a live run, as the terminal shows them and OUT-status carries them in JSON."""

from dataclasses import replace
from typing import Any

import msgspec

from stream_filters.model.findings import Finding, warning_texts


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
    """`rate_hz` is measured. `filter_rate_hz` is the declared rate, unless that proved wrong.

    `findings` are those that hold now or have been raised, and `warnings` their sentences.
    `recording_problem` is the sentence of the latest `recording-incomplete`. `recording_id` is
    the random name that the recording's parts share.
    """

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
    recording_id: str | None = None
    findings: tuple[Finding, ...] = ()

    def with_findings(self, findings: tuple[Finding, ...], **changes: Any) -> "Figures":
        """A copy with these findings, and with the sentences that follow from them."""
        problems = warning_texts(one for one in findings if one.code == "recording-incomplete")
        return msgspec.structs.replace(
            self,
            findings=findings,
            warnings=warning_texts(findings),
            recording_problem=problems[0] if problems else None,
            **changes,
        )

    def public(self) -> "Figures":
        """What anyone on the network may read: no path, as it may hold the subject's code."""
        return self.with_findings(
            tuple(replace(finding, file=None) for finding in self.findings),
            recording=self.recording and "(private)",
            recording_path=None,
        )
