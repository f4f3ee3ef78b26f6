"""The mains reference, frame by frame, continued over the frames for which it is lost or late."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from stream_filters.jit import kernel
from stream_filters.mains import MAINS_HZ
from stream_filters.model.findings import Finding
from stream_filters.stage import LARGEST_UV, LONGEST_BRIDGE_S, Floats

FIT_S = 0.4
REFIT_S = 0.02
MOST_HARMONICS = 50
MOST_FRAMES_AHEAD = 1 << 24


@dataclass(frozen=True)
class Waveform:
    """A periodic fit, whose phases count from the frame `end`."""

    end: int
    cycles_per_frame: float
    mean: float
    amplitudes: NDArray[np.complex128]
    is_noisy: bool = False

    @property
    def is_sine(self) -> bool:
        sizes = np.abs(self.amplitudes)
        return len(sizes) > 2 and bool(sizes[1:].max() < 0.1 * sizes[0])

    def at(self, frames: NDArray[np.intp]) -> Floats:
        turns = np.outer(frames - self.end, np.arange(1, len(self.amplitudes) + 1))
        waves = self.amplitudes * np.exp(2j * np.pi * self.cycles_per_frame * turns)
        values: Floats = self.mean + waves.real.sum(axis=1)
        return values


class Reference:
    """Holds the values from `lag_frames` before the present to as far ahead as they are given."""

    def __init__(self, rate_hz: float, lag_frames: int) -> None:
        self._rate_hz, self._lag = rate_hz, lag_frames
        self._fit_frames = max(2, round(FIT_S * rate_hz))
        self._bridge_frames = round(LONGEST_BRIDGE_S * rate_hz)
        self._kept = lag_frames + self._bridge_frames + self._fit_frames
        self._start, self._now = -self._kept, 0
        self._values = np.full(2 * self._kept, np.nan)
        self._given = np.zeros(len(self._values), np.bool_)
        self._last_given = self._fitted_to = -math.inf
        self._waveform: Waveform | None = None
        self._latest = self._values, self._kept
        self.findings: tuple[Finding, ...] = ()
        _store(np.empty(0), self._values, self._given, 0)

    def add(self, first_frame: int, values: Floats) -> None:
        if first_frame > self._now + MOST_FRAMES_AHEAD:
            text = "Reference values came too far ahead, and were dropped."
            self.findings = (Finding.of("poor-reference", text),)
            return
        if (too_old := self._now - self._kept - first_frame) > 0:
            first_frame, values = first_frame + too_old, values[too_old:]
        if len(values) == 0:
            return
        self._make_room(first_frame + len(values))
        _store(values, self._values, self._given, first_frame - self._start)
        if first_frame < self._now:
            late = np.flatnonzero(np.abs(values[: self._now - first_frame]) < LARGEST_UV)
            if late.size:
                self._last_given = max(self._last_given, first_frame + int(late[-1]))

    def advance(self, end: int) -> Floats:
        """The values from `lag_frames` before the present up to `end`, which becomes the present.

        A value that can be neither had nor foretold is NaN.
        """
        self._make_room(end)
        first, stop = self._now - self._start, end - self._start
        given = self._given[first:stop]
        if np.count_nonzero(given) < len(given):
            bounds = np.flatnonzero(np.diff(given, prepend=True, append=True)) + self._now
            for start, past in bounds.reshape(-1, 2).tolist():
                if start > self._now:
                    self._last_given = start - 1
                self._foretell(start, past)
        if len(given) and given[-1]:
            self._last_given = end - 1
        self._now = end
        self._latest = self._values, stop
        return self._values[first - self._lag : stop]

    def restart(self, frame: int) -> None:
        """Go to `frame`, and forget all before it, whose phase no longer holds."""
        ahead = slice(frame - self._start, None)
        self._values = np.concatenate([np.full(self._kept, np.nan), self._values[ahead]])
        self._given = np.concatenate([np.zeros(self._kept, np.bool_), self._given[ahead]])
        self._start, self._now = frame - self._kept, frame
        self._last_given = self._fitted_to = -math.inf

    def latest(self) -> Waveform | None:
        """The mains in the latest values, if they hold any. Another thread may ask."""
        values, stop = self._latest
        return _fit(values[stop - self._fit_frames : stop].copy(), 0, self._rate_hz)

    def _foretell(self, start: int, stop: int) -> None:
        if start - self._last_given > self._bridge_frames:
            return
        end = int(self._last_given) + 1
        if end - self._fitted_to > REFIT_S * self._rate_hz:
            past = self._values[end - self._start - self._fit_frames : end - self._start]
            self._waveform, self._fitted_to = _fit(past, end, self._rate_hz), end
        if self._waveform is not None:
            frames = np.arange(start, min(stop, end + self._bridge_frames))
            self._values[frames - self._start] = self._waveform.at(frames)

    def _make_room(self, end: int) -> None:
        if end <= self._start + len(self._values):
            return
        start = self._now - self._kept
        values, given = self._values[start - self._start :], self._given[start - self._start :]
        self._values = np.full(2 * (end - start), np.nan)
        self._given = np.zeros(len(self._values), np.bool_)
        self._values[: len(values)], self._given[: len(given)], self._start = values, given, start


@kernel
def _store(new: Floats, values: Floats, given: NDArray[np.bool_], first: int) -> None:
    for at in range(len(new)):
        if abs(new[at]) < LARGEST_UV:
            values[first + at], given[first + at] = new[at], True


def _fit(values: Floats, end: int, rate_hz: float) -> Waveform | None:
    """The periodic waveform in the values before the frame `end`, or None if they hold no mains."""
    lost = np.flatnonzero(np.isnan(values))
    values = values[lost[-1] + 1 :] if lost.size else values
    half = len(values) // 2
    if half < max(8, 0.06 * rate_hz) or np.ptp(values) == 0:
        return None
    window = np.hanning(half + 2)[1:-1]
    early, late = values[-2 * half : -half], values[-half:]
    turns = 2j * np.pi * np.arange(-half, 0) / rate_hz

    # The frequency shows in how far the phase slips between the two halves.
    nominal = np.array(MAINS_HZ)
    probes = window * np.exp(-np.outer(nominal, turns))
    slips = (probes @ (late - late.mean())) * (probes @ (early - early.mean())).conj()
    slips *= np.exp(nominal * turns[0])
    best = np.argmax(np.abs(slips))
    hz = float(nominal[best] + np.angle(slips[best]) * rate_hz / (2 * np.pi * half))

    count = min(MOST_HARMONICS, int(rate_hz / 2 / hz))
    waves = np.exp(np.outer(turns, hz * np.arange(1, count + 1)))
    model = np.column_stack([waves.real, -waves.imag, np.ones(half)])
    weighted = model.T * window
    solution = np.linalg.lstsq(weighted @ model, weighted @ late, rcond=1e-6)[0]
    amplitudes = solution[:count] + 1j * solution[count:-1]
    waveform = Waveform(end, hz / rate_hz, float(solution[-1]), amplitudes)

    # Noise fits any waveform a little, but the half that was not fitted tells it from the mains.
    misfit = early - waveform.at(np.arange(end - 2 * half, end - half))
    left, whole = window @ misfit**2, window @ (early - waveform.mean) ** 2
    if not left < 0.9 * whole:
        return None
    # Where harmonics were left out of the fit, what is left over need not be noise.
    return replace(waveform, is_noisy=bool(left > 0.02 * whole) and count < MOST_HARMONICS)
