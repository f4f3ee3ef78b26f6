"""Start-up: finds the mains frequency in the spectrum of the last second or two.

A candidate's evidence is the log likelihood ratio of lines at its harmonics against the
floor beside them. It adds up from one search to the next, so faint hum is found in time.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stream_filters.rls.model import RESPONSE_S
from stream_filters.stage import Floats

SHORTEST_S, FULL_S, LONGEST_S = 0.5, 1.4, 2.0
ORDERS = np.arange(1, 10)
OFFSETS = np.linspace(-0.013, 0.013, 131)
ENOUGH = 13.0
STRONG = 100.0
"""A line this far over its floor can be measured in a short stretch."""
MOST_CHANNELS = 8

Columns = NDArray[np.intp]


class Search:
    def __init__(self, rate_hz: float, channels: int, nominal_hz: float | None) -> None:
        self._rate_hz = rate_hz
        self._hz = np.outer([nominal_hz] if nominal_hz else [50.0, 60.0], 1 + OFFSETS).ravel()
        self._evidence = np.zeros((channels + 1, len(self._hz)))  # The last is the reference's.
        self._turn = 0
        self._was_quiet = False

    def choose(self, samples: Floats) -> Columns:
        """All channels: or of many, the loudest in these frames and the others in turn."""
        channels, half = samples.shape[1], MOST_CHANNELS // 2
        if channels <= MOST_CHANNELS:
            return np.arange(channels)
        self._turn += half
        loudest = np.argsort(np.nan_to_num(samples.std(axis=0)), kind="stable")[-half:]
        return np.union1d(loudest, (self._turn + np.arange(half)) % channels)

    def look(
        self, samples: Floats, columns: Columns, flashes: Sequence[int], reference: Floats
    ) -> float | None:
        """The mains frequency, if by now these `columns` of the signal or the reference show it."""
        if np.isfinite(reference).any():
            samples, columns = np.column_stack([samples, reference]), np.append(columns, -1)
        latest = round(SHORTEST_S * self._rate_hz)
        steps = np.nan_to_num(np.diff(samples, axis=0)) ** 2
        if (steps[-latest:].mean(axis=0) > 4 * steps[:latest].mean(axis=0)).any():
            # Hum that has only just begun would be turned down as an artefact.
            flashes = [frame - len(samples) + latest for frame in flashes]
            samples = samples[-latest:]
        seconds = len(samples) / self._rate_hz
        power, bin_hz = _spectrum(samples.T, self._rate_hz, flashes)
        ratios = _ratios(power, bin_hz, self._hz, seconds)
        # A floor from few bins is uncertain: this maps the F distribution to the exponential.
        freedom = 3 + 4 * seconds
        sure = freedom * np.log1p(ratios / freedom)
        fresh = (np.maximum(0.8 * sure - 2.4, -0.3) * (ratios > 0)).sum(axis=2)
        flickers = len(flashes) > max(3, seconds / RESPONSE_S) or np.any(
            np.diff(flashes) < 0.1 * self._rate_hz
        )
        if flickers and self._was_quiet:  # Then a line at a harmonic of the flashes is no hum.
            flash_hz = (len(flashes) - 1) * self._rate_hz / (flashes[-1] - flashes[0])
            cycles = np.outer(self._hz, ORDERS[:3]) / flash_hz
            fresh[:, (np.abs(cycles - cycles.round()) * flash_hz < 2).any(axis=1)] = 0
        kept = 0.9 * self._evidence[columns] if seconds > FULL_S else 0
        self._evidence[columns] = evidence = np.maximum(kept + fresh, 0)

        strongest = evidence.max(axis=1)
        if strongest.max() <= ENOUGH:
            self._was_quiet |= seconds > FULL_S and not flickers
            return None
        self._evidence[:] = 0
        # The reference may be wrong, so it decides only if the signal cannot.
        row = np.argmax(strongest + 1e6 * ((columns >= 0) & (strongest > ENOUGH)))
        best, order = _plainest(ratios[row], int(evidence[row].argmax()))
        return _peak_hz(power[row], bin_hz, order * self._hz[best]) / order


def _spectrum(signal: Floats, rate_hz: float, flashes: Sequence[int]) -> tuple[Floats, float]:
    """The power of each row's steps, with responses and artefacts turned down."""
    merge = max(1, int(rate_hz // 1000))
    end = signal.shape[1] // merge * merge
    steps = np.diff(np.sum([signal[:, i:end:merge] for i in range(merge)], axis=0))
    steps[np.isnan(steps)] = 0
    block = max(5, round(0.02 * rate_hz / merge))
    loudness = np.add.reduceat(steps**2, np.arange(0, steps.shape[1], block), axis=1)
    usual = 1.5 * np.median(loudness, axis=1, keepdims=True) + 1e-30
    weight = usual / np.maximum(loudness, usual)
    since = merge * block * np.arange(1, weight.shape[1] + 1) - np.reshape(flashes, (-1, 1))
    weight[:, ((since > 0) & (since < RESPONSE_S * rate_hz)).any(axis=0)] *= 0.3
    # Sudden changes of weight would smear a strong line over its own floor.
    weight[:, 1:-1] = (weight[:, :-2] + weight[:, 1:-1] + weight[:, 2:]) / 3
    steps *= weight[:, np.arange(steps.shape[1]) // block] * np.hanning(steps.shape[1])
    size = 1 << math.ceil(math.log2(2 * steps.shape[1]))
    spectrum = np.fft.rfft(steps, size)
    return spectrum.real**2 + spectrum.imag**2 + 1e-30, rate_hz / merge / size


def _ratios(power: Floats, bin_hz: float, hz: Floats, seconds: float) -> Floats:
    """(columns, candidates, orders): power over the floor beside it; 0 above half the rate."""
    last = power.shape[1] - 1
    lines_hz = np.outer(hz, ORDERS)
    ratios = power[:, np.minimum(np.rint(lines_hz / bin_hz).astype(int), last)]
    beside_hz = (2 + np.arange(4 + 6 * seconds)) / seconds
    centres_hz = lines_hz[len(OFFSETS) // 2 :: len(OFFSETS), :, None]
    floors = []
    for side in -1, 1:
        bins = np.rint((centres_hz + side * beside_hz) / bin_hz).astype(int)
        bins = np.clip(last - np.abs(last - bins), 0, last)  # mirrored at half the rate
        floors.append(power[:, bins])
    floor = np.median(np.concatenate(floors, axis=3), axis=3) / math.log(2)
    # In a signal without noise, the floor is only the window's leakage.
    floor = np.maximum(floor, 1e-7 * power.max(axis=1)[:, None, None])
    ratios /= np.repeat(floor, len(OFFSETS), axis=1)
    ratios[:, lines_hz > last * bin_hz] = 0
    return ratios


def _plainest(ratios: Floats, best: int) -> tuple[int, int]:
    """The candidate and order to measure: the lowest strong line, which folding disturbs least."""
    first = best - best % len(OFFSETS)
    band = ratios[first : first + len(OFFSETS)]
    strong = np.flatnonzero(band.max(axis=0) > STRONG)
    if len(strong):
        return first + int(band[:, strong[0]].argmax()), int(strong[0]) + 1
    return best, int(ratios[best].argmax()) + 1


def _peak_hz(power: Floats, bin_hz: float, near_hz: float) -> float:
    """The top of a parabola through a line's highest bins."""
    peak = min(round(near_hz / bin_hz), len(power) - 2)
    for _ in range(2):
        peak = min(peak - 1 + int(power[peak - 1 : peak + 2].argmax()), len(power) - 2)
    left, top, right = np.log(power[peak - 1 : peak + 2])
    shift = np.clip(0.5 * (right - left) / max(2 * top - left - right, 1e-9), -1, 1)
    return float((peak + shift) * bin_hz)
