"""The running stage: searches until the hum is found, and then lets the tracker follow it."""

import math

import numpy as np

from stream_filters.model.findings import Finding
from stream_filters.rls import model, search, state
from stream_filters.rls.tracker import Tracker
from stream_filters.stage import LONGEST_BRIDGE_S, Context, Floats, Stage, Status, feed_lost

PLAIN = 30.0
"""Hum is being followed while some line's power is this many times its variance."""
_WIDE, _WIDE_HISTORY_S = 8e6, 1.5  # Past so many values a second, the search looks less far back.


class Canceller(Stage):
    def __init__(
        self, context: Context, mask_s: float | None, delay_s: float, harmonics: int | None
    ) -> None:
        rate_hz, channels = context.rate_hz, len(context.labels)
        self._rules, self._mask_s = context.markers, mask_s
        self._tracker = Tracker(
            rate_hz,
            channels,
            harmonics,
            model.response_prior(rate_hz),
            delay=math.ceil(delay_s * rate_hz - 1e-9),
            pause=round((mask_s or 0) * rate_hz),
            history_s=search.LONGEST_S if channels * rate_hz < _WIDE else _WIDE_HISTORY_S,
            helpers=context.helpers,
        )
        self._search = search.Search(rate_hz, channels, context.mains_hz)
        self._late_flashes = 0
        self._resumed = 0  # the first frame after the latest gap that broke the phase
        self._look_at = self._tracker.delay + math.ceil(search.SHORTEST_S * rate_hz)

    def process(self, samples: Floats) -> Floats:
        tracker, samples = self._tracker, np.ascontiguousarray(samples, np.float64)
        count, channels = samples.shape
        if channels != tracker.channels:
            raise ValueError(f"expected {tracker.channels} channels, but got {channels}")
        out = np.empty((count, channels))
        if tracker.frame + count <= self._look_at:
            tracker.process(samples, out)
            return out
        done = 0
        while done < count:
            if tracker.frame >= self._look_at:
                self._look()
            end = min(count, done + self._look_at - tracker.frame)
            tracker.process(samples[done:end], out[done:end])
            done = end
        return out

    def skip(self, frames: int | None) -> None:
        tracker = self._tracker
        if frames is not None and frames <= LONGEST_BRIDGE_S * tracker.rate_hz:
            feed_lost(self, frames, tracker.channels)
            return
        self._resumed = tracker.frame = tracker.frame + (frames or 0)
        if tracker.locked:
            tracker.restart(tracker.mains_hz)

    def add_trigger(self, frame: int, label: str) -> None:
        tracker = self._tracker
        if self._mask_s != 0 and self._rules.is_flash(label):
            self._late_flashes += frame < tracker.frame - tracker.delay
            tracker.add_flash(int(frame), label)

    def add_reference(self, first_frame: int, values: Floats) -> None:
        self._tracker.add_reference(int(first_frame), values)

    def status(self) -> Status:
        tracker = self._tracker
        end = tracker.frame - tracker.delay
        flashes = tracker.flashes_in(end - round(1.5 * tracker.rate_hz), end)
        mask_s = self._masked_s(flashes) if self._mask_s is None else self._mask_s
        frames = np.array([frame for frame, _ in flashes])
        findings = tuple(
            Finding.of(
                "flash-rate-on-hum",
                f"A harmonic of the flash rate falls on the hum at {hz:.0f} Hz, where response and "
                "hum cannot be told apart. Change the flash rate by a few percent.",
            )
            for hz in self._lines_in_step(frames, end)[:1]
        )
        return Status(tracker.mains_hz or None, mask_s, self._late_flashes, findings=findings)

    def _look(self) -> None:
        """The frames at which this runs depend on the signal alone, never on the chunks."""
        tracker, signal = self._tracker, self._tracker.signal
        rate_hz, end = tracker.rate_hz, tracker.frame - tracker.delay
        first = end - round(search.LONGEST_S * rate_hz)
        first = max(first, self._resumed, tracker.frame - len(signal.history))
        if end - first >= search.SHORTEST_S * rate_hz and not self._follows_hum():
            frames = np.arange(first, end)
            newest = signal.history.take(frames[-round(rate_hz / 25) :], axis=0, mode="wrap")
            columns = self._search.choose(newest[:, : tracker.channels])
            samples = signal.history[frames[:, None] % len(signal.history), columns]
            hz = self._search.look(
                samples,
                columns,
                [frame - first for frame, _ in tracker.flashes_in(first, end)],
                signal.reference.take(frames, mode="wrap"),
            )
            if hz and abs(hz - tracker.mains_hz) > 0.1:
                tracker.restart(hz)
        eager = not tracker.locked and end < 1.5 * rate_hz
        self._look_at = tracker.frame + math.ceil(rate_hz / (4 if eager else 2))

    def _follows_hum(self) -> bool:
        """The first channel's fundamental usually settles it, at a small part of the cost."""
        first = self._tracker.lock.lines[0, :, :2, 0]
        re, im = first[state.WEIGHT].tolist()
        return bool(
            re * re + im * im > PLAIN * first[state.VARIANCE, 0] or self._plain_lines().any()
        )

    def _plain_lines(self) -> Floats:
        """For each line, whether it stands out on some channel."""
        lock = self._tracker.lock
        power = np.square(lock.lines[:, state.WEIGHT, : 2 * len(lock.orders)])
        variance = lock.lines[:, state.VARIANCE, 2 * np.repeat(*lock.groups.T[:2])]
        plain = power[:, ::2] + power[:, 1::2] > PLAIN * variance
        lines: Floats = (plain * lock.channels[:, None, state.IS_SIGNAL]).max(axis=(0, 2))
        return lines

    def _masked_s(self, flashes: list[tuple[int, int]]) -> float:
        """Until when the latest kind of response doubles the noise, on the first channels."""
        if not flashes:
            flashes = self._tracker.flashes[-1:]
        level = self._tracker.lock.channels[0, state.LEVEL]
        if not flashes or not level.any():
            return model.RESPONSE_S
        mean, variance = self._tracker.signal.responses[flashes[-1][1], 0].transpose(1, 0, 2)
        loud = (variance + (model.RESPONSE_SCATTER * mean) ** 2 / (level + model.TINY) > 1).any(1)
        return float(np.flatnonzero(loud).max(initial=-1) + 1) / self._tracker.rate_hz

    def _lines_in_step(self, frames: Floats, end: int) -> list[float]:
        """The low lines that a running flicker keeps meeting at the same phase."""
        tracker = self._tracker
        if len(frames) < 10 or end - frames[-1] > 0.3 * tracker.rate_hz:
            return []
        hz = np.sort(tracker.lock.orders[self._plain_lines() > 0]) * tracker.mains_hz
        hz = hz[hz < 250]
        phasors = np.exp(2j * np.pi * np.outer(hz, frames - end) / tracker.rate_hz)
        nominal_hz = round(tracker.mains_hz, -1)
        return [nominal_hz * round(f / nominal_hz) for f in hz[abs(phasors.mean(axis=1)) > 0.7]]
