"""Masked recursive least squares on a tapped mains reference.

After Toda (2011), "A Cancellation Method of Periodic Interference in Pulse-Like Signals Using an
Adaptive Filter and Its Application to Flash ERGs". The hum is predicted from the reference's
latest samples and subtracted, and learning stops while a response lasts.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stream_filters.model.findings import Finding
from stream_filters.stage import (
    LONGEST_BRIDGE_S,
    Context,
    Filter,
    Floats,
    Stage,
    Status,
    feed_lost,
    is_whole,
    require,
)
from stream_filters.toda.reference import Reference
from stream_filters.toda.solver import Solver
from stream_filters.waiting import Waiting

__all__ = ["Toda"]

MOST_TAPS = 1024
LEARNING_DELAY_S = 0.1
"""Learning runs this far behind the output, so that a late marker still masks."""
PATIENCE_S = 5.0

_NO_FLASHES = np.empty(0, np.int64)


@dataclass(frozen=True)
class Toda(Filter):
    """`taps` samples of the reference predict the hum; "auto" spans one mains period.

    Each frame learnt weighs the earlier ones by `forgetting`. That is 0.996 by default, or nearer
    to 1 where over 41 taps need a longer memory. Nothing is learnt for `mask_ms` after a flash.
    """

    removes_hum = True

    taps: int | Literal["auto"] = 24
    forgetting: float | None = None
    mask_ms: float = 200.0

    def __post_init__(self) -> None:
        taps = self.taps
        fits = (
            taps == "auto" if isinstance(taps, str) else is_whole(taps) and 2 <= taps <= MOST_TAPS
        )
        require(fits, "rls: taps", f"auto, or a whole number from 2 to {MOST_TAPS}", taps)
        if self.forgetting is not None:
            require(
                0.9 <= self.forgetting <= 1, "rls: forgetting", "from 0.9 to 1", self.forgetting
            )
        require(0 <= self.mask_ms <= 10_000, "rls: mask_ms", "from 0 to 10000", self.mask_ms)

    def build(self, context: Context) -> Stage:
        # The period of 50 Hz is the longer one, so it serves where the mains is not known.
        period = math.ceil(context.rate_hz / (context.mains_hz or 50))
        taps = max(2, period) if isinstance(self.taps, str) else int(self.taps)
        require(taps <= MOST_TAPS, "rls: taps", f"up to {MOST_TAPS} (auto is more here)", taps)
        forgetting = self.forgetting or max(0.996, 1 - 1 / (6 * taps))
        return _TodaStage(taps, forgetting, self.mask_ms / 1000, context)


class _TodaStage(Stage):
    needs_reference = True

    def __init__(self, taps: int, forgetting: float, mask_s: float, context: Context) -> None:
        self._taps, self._forgetting, self._mask_s = taps, forgetting, mask_s
        self._context = context
        rate_hz = context.rate_hz
        delay = round(LEARNING_DELAY_S * rate_hz) if mask_s else 0
        self._solver = Solver(
            taps, forgetting, round(mask_s * rate_hz), delay, rate_hz, len(context.labels)
        )
        self._reference = Reference(rate_hz, self._solver.lag_frames)
        self._flashes: Waiting[None] = Waiting()
        self._late_triggers = 0
        self._frame = self._started_at = 0
        self.process(np.empty((0, len(context.labels))))

    def add_reference(self, first_frame: int, values: Floats) -> None:
        self._reference.add(first_frame, values)

    def add_trigger(self, frame: int, label: str) -> None:
        if self._mask_s and self._context.markers.is_flash(label):
            self._late_triggers += max(frame, 0) < self._solver.learnt_to(self._frame)
            self._flashes.add(frame, None)

    def process(self, samples: Floats) -> Floats:
        end = self._frame + len(samples)
        flashes = _NO_FLASHES
        learnt_to = self._solver.learnt_to(end)
        if self._flashes.next_frame < learnt_to:
            due = self._flashes.take_before(learnt_to)
            flashes = np.array([frame for frame, _ in due], np.int64)
        out = self._solver.run(samples, self._reference.advance(end), flashes, self._frame)
        self._frame = end
        return out

    def skip(self, frames: int | None) -> None:
        if frames is not None and frames <= LONGEST_BRIDGE_S * self._context.rate_hz:
            feed_lost(self, frames, len(self._context.labels))
            return
        # The weights stay: how the hum follows from the reference does not depend on the phase.
        self._frame += frames or 0
        self._started_at = self._frame
        self._reference.restart(self._frame)
        self._solver.restart()

    def status(self) -> Status:
        rate_hz = self._context.rate_hz
        waveform = self._reference.latest()
        mains_hz = waveform.cycles_per_frame * rate_hz if waveform else None
        findings = [*self._flashes.findings, *self._reference.findings]

        def add(code: str, text: str) -> None:
            findings.append(Finding.of(code, text))

        period = rate_hz / round(mains_hz or self._context.mains_hz or 60, -1)
        if mains_hz is None and self._frame - self._started_at > rate_hz:
            add(
                "poor-reference",
                "The mains reference is missing or dead, so rls with taps removes no hum. "
                "Connect a reference, or use plain rls, which needs none.",
            )
        if waveform and waveform.is_noisy:
            add(
                "poor-reference",
                "The mains reference is noisy or aliased, and rls with taps passes that on. "
                "Low-pass it before it is sampled, or use plain rls.",
            )
        if waveform and waveform.is_sine:
            add(
                "poor-reference",
                "The mains reference is close to a sine, so rls with taps leaves the harmonics "
                "that it lacks. Use a pulse train, or plain rls.",
            )
        if self._taps < 0.9 * period:
            add(
                "filter-setting",
                f"{self._taps} taps span less than one mains period at {rate_hz:g} Hz, "
                "which is too short to cancel every harmonic. Use taps=auto.",
            )
        if 2 * self._taps * (1 - self._forgetting) > 1:
            add(
                "filter-setting",
                f"forgetting={self._forgetting:g} remembers too few frames for {self._taps} taps, "
                "which adds noise. Bring it nearer to 1.",
            )
        if self._solver.masked_frames > PATIENCE_S * rate_hz + self._mask_s * rate_hz:
            add(
                "filter-setting",
                "The flashes leave no time between masks, so rls with taps has stopped learning. "
                "Shorten mask_ms, or use plain rls.",
            )
        return Status(mains_hz, self._mask_s, self._late_triggers, findings=tuple(findings))
