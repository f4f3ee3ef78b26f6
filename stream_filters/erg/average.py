"""An averaged response: what the averager gives, and what the measures take."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stream_filters.stage import Floats
from stream_filters.stimulus import Stimulus

BASELINE_MS = 20.0
NOISE_MS = 100.0
_SAME_SWEEP_S = 0.1  # A live run and its recording may start their clocks a little apart.


class Single(NamedTuple):
    """One sweep. `rejection` is the averager's own verdict, and `kept` what holds in the end."""

    at_s: float
    uv: Floats
    rejection: str | None
    kept: bool

    @property
    def by_hand(self) -> bool:
        return self.kept == bool(self.rejection)

    @property
    def is_whole(self) -> bool:
        """Whether it has all its samples, without which it cannot be restored."""
        return bool(np.isfinite(self.uv).all())


@dataclass(frozen=True, eq=False)
class Average:
    """One channel's response to one condition, in µV, at even times from the flash.

    A flash response is zero over its baseline. A flicker response is one cycle about its own
    mean, and has a `flicker_hz`. `mean_uv` is all NaN while no sweep is kept. `error_uv` is the
    standard error of the mean, from two sweeps on. `last_uv` is the latest sweep, kept or not,
    and `last_rejection` says why it was not. `rejected` counts the sweeps for each reason.

    `parts_uv` are the means of disjoint groups of `part_sizes` sweeps. Their scatter gives the
    error of any measure, which the standard error of single samples cannot.

    `unsubtracted` names the flashed eye's own channel, if this one is flashed minus other.
    `next_flash_ms` is set where most sweeps also hold a later flash, and `notched_hz` once the
    DFT notch has run. `singles` are the first sweeps, as far as the averager holds them.

    An averager also gives the `marker`, the `stimulus` and the protocol's `step` of the events
    behind the condition. The step is None if they belong to several.
    """

    channel: str
    condition: str
    time_ms: Floats
    mean_uv: Floats
    error_uv: Floats | None = None
    last_uv: Floats | None = None
    last_rejection: str | None = None
    kept: int = 1
    rejected: Mapping[str, int] = field(default_factory=dict)
    parts_uv: Floats | None = None
    part_sizes: Floats | None = None
    flicker_hz: float | None = None
    unsubtracted: str | None = None
    next_flash_ms: float | None = None
    notched_hz: float | None = None
    singles: tuple[Single, ...] = ()
    marker: str = ""
    stimulus: Stimulus = field(default_factory=Stimulus)
    step: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "marker", self.marker or self.condition)

    def single_at(self, at_s: float) -> int | None:
        """Which of `singles` came at that time, if any did."""
        lags = [(abs(one.at_s - at_s), number) for number, one in enumerate(self.singles)]
        return min(lags)[1] if lags and min(lags)[0] <= _SAME_SWEEP_S else None

    @property
    def rate_hz(self) -> float:
        return float(1000 * (len(self.time_ms) - 1) / (self.time_ms[-1] - self.time_ms[0]))

    @property
    def errors_uv(self) -> Floats | None:
        """A row for each part, each as large and as smooth as the noise left in the mean."""
        if self.parts_uv is None or self.part_sizes is None or len(self.part_sizes) < 2:
            return None
        parts = len(self.part_sizes)
        scale = np.sqrt(self.part_sizes / self.part_sizes.sum() * parts / (parts - 1))
        errors: Floats = (self.parts_uv - self.mean_uv) * scale[:, None]
        return errors


def baseline_span(time_ms: Floats) -> slice:
    """The samples that set zero: those just before the flash, or else the first ones."""
    start, stop = np.searchsorted(time_ms, [-BASELINE_MS - 1e-6, -1e-6])
    if stop:
        return slice(min(start, stop - 1), stop)
    return slice(0, int(np.searchsorted(time_ms, time_ms[0] + 2, side="right")))
