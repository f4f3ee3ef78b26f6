"""Heinrich's notch for finished traces (Doc Ophthalmol, 2021). It is not causal.

He trims a trace to whole mains periods, removes the line through its first and last points,
zeroes the mains bin of its transform, and restores the line. That subtracts one sine, so the
sine is what is computed here. Two things follow at no cost: the trace keeps its length, and
the hum's own share of the end points is allowed for, so that any phase goes exactly.
"""

import dataclasses

import numpy as np

from stream_filters.erg.average import Average, baseline_span
from stream_filters.stage import Floats, SettingError

_CLEAR_SHARE = 0.2
_CLEAR_LATE_SHARE = 0.4
_LATE_MS = 60.0


def mains_part(time_ms: Floats, traces_uv: Floats, mains_hz: float) -> Floats:
    """The sine that the notch takes from a trace, or from each row."""
    rate_hz = 1000 * (len(time_ms) - 1) / (time_ms[-1] - time_ms[0])
    periods = int((len(time_ms) + 0.01) * mains_hz / rate_hz)
    if periods < 2 or rate_hz <= 2.2 * mains_hz:
        raise SettingError(
            f"The DFT notch at {mains_hz:g} Hz needs a trace of {2000 / mains_hz:.0f} ms or more "
            f"at over {2.2 * mains_hz:.0f} Hz, not {1000 * len(time_ms) / rate_hz:.0f} ms at "
            f"{rate_hz:.0f} Hz."
        )
    frames = min(len(time_ms), round(periods * rate_hz / mains_hz))
    phase = 2 * np.pi * mains_hz * np.arange(len(time_ms)) / rate_hz
    sines = np.stack([np.cos(phase), np.sin(phase)])

    def mains_bin(rows: Floats) -> Floats:
        trimmed = rows[..., :frames]
        line = np.linspace(trimmed[..., 0], trimmed[..., -1], frames, axis=-1)
        sums: Floats = (trimmed - line) @ sines[:, :frames].T
        return sums

    part: Floats = mains_bin(traces_uv) @ np.linalg.inv(mains_bin(sines)) @ sines
    return part


def dft_notch(average: Average, mains_hz: float) -> Average:
    """The average without its component at the mains frequency, and zeroed again."""

    def notched(traces_uv: Floats) -> Floats:
        rest = traces_uv - mains_part(average.time_ms, traces_uv, mains_hz)
        level: Floats = rest[..., baseline_span(average.time_ms)].mean(axis=-1, keepdims=True)
        return rest - level

    parts_uv = None if average.parts_uv is None else notched(average.parts_uv)
    result = dataclasses.replace(average, mean_uv=notched(average.mean_uv), parts_uv=parts_uv)
    errors = result.errors_uv
    error_uv = None if errors is None else np.sqrt(np.mean(errors**2, axis=0))
    return dataclasses.replace(result, error_uv=error_uv, notched_hz=mains_hz)


def likely_mains_hz(averages: list[Average]) -> float | None:
    """50 or 60, if one of them stands out of a whole trace, or else out of its quiet end."""
    averages = [average for average in averages if average.rate_hz > 2.2 * 60]
    for share, clear in (_slope_share, _CLEAR_SHARE), (_late_share, _CLEAR_LATE_SHARE):
        found = [(share(a.time_ms, a.mean_uv, hz), hz) for a in averages for hz in (50.0, 60.0)]
        if found and max(found)[0] > clear:
            return max(found)[1]
    return None


def size_without_mains_uv(average: Average) -> float:
    """Roughly how large a response is, peak to peak, under hum of either frequency."""
    phases = 2 * np.pi * np.outer(average.time_ms / 1000, [0, 50, 60])
    sines, trace_uv = np.hstack([np.cos(phases), np.sin(phases)]), np.nan_to_num(average.mean_uv)
    return float(np.ptp(trace_uv - sines @ np.linalg.lstsq(sines, trace_uv)[0]))


def is_distorted(average: Average, mains_hz: float) -> bool:
    """Whether strong hum has harmonics, as clipping gives it even where noise hides the flats."""
    time_ms = average.time_ms
    hum = mains_part(time_ms, average.mean_uv, mains_hz)
    rest = average.mean_uv - hum
    harmonics = [order * mains_hz for order in (2, 3, 4, 5)]
    share = sum(_slope_share(time_ms, rest, hz) for hz in harmonics if hz < 0.45 * average.rate_hz)
    return bool(hum.std() > rest.std() and share > 0.4)


def _slope_share(time_ms: Floats, trace_uv: Floats, hz: float) -> float:
    """Differencing levels the ERG's spectrum, which falls with frequency."""
    return _share(time_ms[1:], np.diff(trace_uv), hz)


def _late_share(time_ms: Floats, trace_uv: Floats, hz: float) -> float:
    late = time_ms > max(_LATE_MS, time_ms[-1] / 2)
    if time_ms[-1] < _LATE_MS + 2000 / 50 or late.sum() < 20:
        return 0.0
    trend = np.polynomial.Polynomial.fit(time_ms[late], trace_uv[late], 2)
    return _share(time_ms[late], trace_uv[late] - trend(time_ms[late]), hz)


def _share(time_ms: Floats, values: Floats, hz: float) -> float:
    """A sine's share of the power."""
    phase = 2 * np.pi * hz * time_ms / 1000
    sines = np.column_stack([np.cos(phase), np.sin(phase)])
    fitted = sines @ np.linalg.lstsq(sines, values)[0]
    return float(fitted @ fitted / (values @ values + 1e-18))
