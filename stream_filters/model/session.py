"""One subject's visit: who and what was recorded, in which files, and what happened."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from stream_filters.model.corrections import Correction
from stream_filters.model.events import Annotation, Event


@dataclass(frozen=True)
class Part:
    """One file of a recording. A new one begins where the source changes its channels or rate."""

    file: str
    start_s: float
    duration_s: float
    rate_hz: float
    channels: tuple[str, ...]


@dataclass(frozen=True)
class Session:
    """What is known of a recording, or of a file of finished traces, besides its samples.

    Times count in seconds from the first sample of the first part. None is not stated.

    Attributes
    ----------
    name : str
        The name of its first file, which stands for it in the report's tables.
    subject, note, protocol, source : str or None
        The subject's code, the operator's note, the protocol's title and the amplifier's name.
    started : str or None
        When the recording began, in ISO 8601.
    impedance_kohm : mapping
        Each electrode's impedance. None is one that could not be measured.
    parts : tuple of Part
        The files of a continuous recording, in order. Finished traces have none.
    events : tuple of Event
        The flashes, at the times of their triggers.
    annotations : tuple of Annotation
        The gaps, and what the operator did.
    corrections : tuple of Correction
        The corrections that were applied.
    """

    name: str
    subject: str | None = None
    note: str | None = None
    protocol: str | None = None
    source: str | None = None
    started: str | None = None
    impedance_kohm: Mapping[str, float | None] = field(default_factory=dict)
    parts: tuple[Part, ...] = ()
    events: tuple[Event, ...] = field(default=(), repr=False)
    annotations: tuple[Annotation, ...] = field(default=(), repr=False)
    corrections: tuple[Correction, ...] = ()
