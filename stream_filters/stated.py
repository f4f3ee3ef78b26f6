"""What a file states of a trace, besides its samples."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from stream_filters.markers import Eye, MarkerRules
from stream_filters.stimulus import Stimulus

if TYPE_CHECKING:
    from stream_filters.erg import Average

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


def stated_by_marker(average: "Average", rules: MarkerRules, eyes: tuple[str, str]) -> Stated:
    """What a recording states of an average. `eyes` are the right and left eye's channels."""
    marker, channel = average.marker, (average.unsubtracted or average.channel).casefold()
    sides: dict[str, Eye] = {eyes[0].casefold(): "OD", eyes[1].casefold(): "OS"}
    return Stated(replace(Stimulus.from_words(marker), eye=rules.eye(marker)), sides.get(channel))
