"""Oscillatory potentials (OPs): the wavelets on the b-wave's rising edge.

Each runs from the trough before it to its peak (Yamashita and others 2016), in a band that is
taken forwards and backwards, so that no peak moves.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import signal

from stream_filters.erg.average import Average
from stream_filters.erg.wave import Wave, interval, quiet_stretches, rms, spread_interval
from stream_filters.stage import Floats

BAND_HZ = (75.0, 300.0)
LOWEST_RATE_HZ = 700.0
COUNT = 4
_SPAN_MS = 50.0
_OVER_MS = 100.0
_SIGMAS = 5.0
_LEAST_SHARE = 0.02
_FIRST_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Oscillations:
    """The band's trace, O1 to O4, and the sum of those that stand out of the noise."""

    trace_uv: Floats
    waves: tuple[Wave | None, ...] = (None,) * COUNT
    sum_uv: float | None = None
    sum_interval_uv: tuple[float, float] | None = None


def oscillations(
    average: Average, a: Wave | None, b: Wave | None, is_band: bool = False
) -> Oscillations:
    """The OPs of a response that is sampled at `LOWEST_RATE_HZ` or more, or of its OP band."""
    time_ms = average.time_ms
    band = signal.butter(2, BAND_HZ, "bandpass", fs=average.rate_hz, output="sos")
    pad = min(len(time_ms) - 1, round(0.03 * average.rate_hz))
    trace = average.mean_uv if is_band else signal.sosfiltfilt(band, average.mean_uv, padlen=pad)
    errors = average.errors_uv
    if errors is not None:
        errors = signal.sosfiltfilt(band, errors, padlen=pad)
    noise = _band_noise(time_ms, trace) if errors is None else errors

    start_ms = a.ms if a else max(10.0, b.ms - _SPAN_MS if b else 0)
    size_uv = max((wave.uv for wave in (a, b) if wave), default=0)
    least_uv = max(_SIGMAS * rms(noise), _LEAST_SHARE * size_uv)
    pairs = _wavelets(time_ms, trace, start_ms, least_uv)
    found = [(low, high) for low, high in pairs if trace[high] - trace[low] > least_uv]
    if len(found) < 2:  # The band makes one wavelet of any sharp a-wave.
        return Oscillations(trace)

    def bounds(wavelets: list[tuple[int, int]]) -> tuple[float, tuple[float, float]]:
        lows, highs = np.transpose(wavelets)
        uv = float(np.sum(trace[highs] - trace[lows]))
        if errors is None:
            return uv, spread_interval(uv, np.sqrt(2 * len(lows)) * rms(noise), noise)
        scatter = np.sum(errors[:, highs] - errors[:, lows], axis=1)
        return uv, interval(uv, rms(scatter), len(scatter) - 1)

    waves: list[Wave | None] = [None] * COUNT
    for order, (low, high) in enumerate(pairs):
        if (low, high) in found:
            uv, interval_uv = bounds([(low, high)])
            peak_ms, trough_ms = time_ms[[high, low]].tolist()
            peak_uv, trough_uv = trace[[high, low]].tolist()
            waves[order] = Wave(uv, peak_ms, interval_uv, peak_uv, trough_ms, trough_uv)
    return Oscillations(trace, tuple(waves), *bounds(found))


def with_marks(
    ops: Oscillations, time_ms: Floats, marks: Mapping[int, float | None]
) -> Oscillations:
    """The OPs with some peaks, by their places from 0, moved or removed. These have no interval."""
    if not marks:
        return ops
    waves, trace, unknown = list(ops.waves), ops.trace_uv, (np.nan, np.nan)
    for order, ms in marks.items():
        waves[order] = None
        if ms is not None:
            high = int(np.abs(time_ms - ms).argmin())
            low = int(max(signal.find_peaks(-trace[: high + 1])[0], default=0))
            peak_ms, trough_ms, peak_uv, trough_uv = map(
                float, (*time_ms[[high, low]], *trace[[high, low]])
            )
            waves[order] = Wave(
                peak_uv - trough_uv, peak_ms, unknown, peak_uv, trough_ms, trough_uv, by_hand=True
            )
    sizes = [wave.uv for wave in waves if wave]
    return Oscillations(trace, tuple(waves), *((sum(sizes), unknown) if sizes else ()))


def _band_noise(time_ms: Floats, trace: Floats) -> Floats:
    """The noisier of the stretches before and after the OPs: a flash often tenses the lids."""
    # The band spreads the a-wave a few ms backwards, which is no noise.
    stretches = quiet_stretches(time_ms + 3, trace).ravel(), trace[time_ms > _OVER_MS]
    return max((stretch for stretch in stretches if len(stretch) >= 5), key=rms)


def _wavelets(
    time_ms: Floats, trace: Floats, start_ms: float, least_uv: float
) -> list[tuple[int, int]]:
    """The troughs and peaks of four wavelets in a row, from the first strong one."""
    peaks, _ = signal.find_peaks(trace, prominence=least_uv / 3)
    pairs = [
        (int(before + np.argmin(trace[before:peak])), int(peak))
        for before, peak in zip([0, *peaks], peaks, strict=False)
        if start_ms < time_ms[peak] <= start_ms + _SPAN_MS
    ]
    sizes = np.array([trace[high] - trace[low] for low, high in pairs])
    strong = np.flatnonzero(sizes > max(least_uv, _FIRST_SHARE * sizes.max(initial=0)))
    first = strong[0] if len(strong) else len(pairs)
    return pairs[first : first + COUNT]
