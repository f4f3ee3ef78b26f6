"""What happened in a session and when: its stimuli, its gaps and the operator's actions."""

from dataclasses import dataclass, field, replace
from typing import Literal, Self

from stream_filters.markers import MarkerRules
from stream_filters.stimulus import Stimulus

SWEEP_BEFORE_MS, SWEEP_AFTER_MS = 100.0, 250.0
"""The stretch around a flash that is its sweep, unless the user gives another."""

AnnotationKind = Literal["gap", "pause", "resume", "repeat", "skip", "go", "note"]


@dataclass(frozen=True)
class Event:
    """One stimulus at one time.

    Attributes
    ----------
    at_s : float
        Its time in seconds.
    marker : str
        The text that stood for it on LSL or in the file. It also names its average.
    stimulus : Stimulus
        What was asked for.
    step, run : int or None
        The protocol's step, from 1, and how often that step had been begun by then. Both are
        None unless ergline's bench played the protocol.
    """

    at_s: float
    marker: str
    stimulus: Stimulus = field(default_factory=Stimulus)
    step: int | None = None
    run: int | None = None

    @classmethod
    def from_marker(cls, at_s: float, marker: str, rules: MarkerRules) -> Self:
        """The event behind another program's marker, of which only the text is known."""
        return cls(at_s, marker, replace(Stimulus.from_words(marker), eye=rules.eye(marker)))


@dataclass(frozen=True)
class Annotation:
    """A gap in the signal, or something that the operator did. `text` says it in words.

    A gap of unknown length has no `duration_s`.
    """

    at_s: float
    kind: AnnotationKind
    text: str
    duration_s: float | None = None
    step: int | None = None
