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
        return (trimmed - line) @ sines[:, :frames].T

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
    return dataclasses.replace(result, error_uv=error_uv)


def likely_mains_hz(averages: list[Average]) -> float | None:
    """50 or 60, whichever is more of the traces' slopes. None if neither is much of them."""
    shares = {
        hz: max((_share(a.time_ms, a.mean_uv, hz) for a in averages), default=0.0)
        for hz in (50.0, 60.0)
    }
    best = max(shares, key=lambda hz: shares[hz])
    return best if shares[best] > _CLEAR_SHARE else None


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
    share = sum(_share(time_ms, rest, hz) for hz in harmonics if hz < 0.45 * average.rate_hz)
    return bool(hum.std() > rest.std() and share > 0.4)


def _share(time_ms: Floats, trace_uv: Floats, hz: float) -> float:
    """A sine's share of a trace's power, after differencing has levelled the ERG's spectrum."""
    slope = np.diff(trace_uv)
    phase = 2 * np.pi * hz * time_ms[1:] / 1000
    sines = np.column_stack([np.cos(phase), np.sin(phase)])
    fitted = sines @ np.linalg.lstsq(sines, slope)[0]
    return float(fitted @ fitted / (slope @ slope)) if slope.any() else 0.0
