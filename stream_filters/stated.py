"""What a file states of a trace, besides its samples."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from stream_filters.markers import Eye
from stream_filters.stimulus import Stimulus

OPS = "ops"
"""In the place of a kind: a trace that another system has put through the OP band."""


@dataclass(frozen=True)
class Stated:
    """None is not stated. `eye` is the one that the electrode is on.

    `device` has another system's own measures, under the names of our columns. A multifocal trace
    is a `part` of the field, "hexagon", "ring" or "group", and stands for `area_deg2` of it.
    """

    stimulus: Stimulus = field(default_factory=Stimulus)
    eye: Eye | None = None
    kind: str | None = None
    step: int | None = None
    device: Mapping[str, float] = field(default_factory=dict)
    part: str | None = None
    area_deg2: float | None = None
