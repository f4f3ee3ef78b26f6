"""Heinrich's notch for finished traces (Doc Ophthalmol, 2021). It is not causal.

He trims a trace to whole mains periods, removes the line through its first and last points,
zeroes the mains bin of its transform, and restores the line. That subtracts one sine, so the
sine is what is computed here. Two things follow at no cost: the trace keeps its length, and
the hum's own share of the end points is allowed for, so that any phase goes exactly.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from stream_filters.erg.average import Average, baseline_span
from stream_filters.stage import Floats, SettingError

MAINS_HZ = (50.0, 60.0)
_STRETCH_PERIODS = 1.25
_MOST_STRETCHES = 12
_CLEAR = 2.0  # Times the RMS of the rest.
_STEADY = 4.0  # Times the most by which a stretch's phasor departs.
_LEAST_SHARE = 0.003  # Of the response.
_STRAY_SHARE = 0.1  # Of the traces, which may look so by chance.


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
    singles = tuple(single._replace(uv=notched(single.uv)) for single in average.singles)
    result = dataclasses.replace(
        average, mean_uv=notched(average.mean_uv), parts_uv=parts_uv, singles=singles
    )
    errors = result.errors_uv
    error_uv = None if errors is None else np.sqrt(np.mean(errors**2, axis=0))
    return dataclasses.replace(result, error_uv=error_uv, notched_hz=mains_hz)


def likely_mains_hz(averages: list[Average], choices: Sequence[float] = MAINS_HZ) -> float | None:
    """The frequency of the hum that shows in the most traces, if any does.

    A response has its own share of any frequency, but only for a while, and so has noise. Hum is
    a sine that keeps its size and phase through a whole trace.
    """
    fit = [a for a in averages if a.rate_hz > 2.2 * 60 and np.isfinite(a.mean_uv).all()]
    counts = {hz: sum(_is_steady(average, hz) for average in fit) for hz in choices}
    best = max(counts, key=lambda hz: counts[hz])
    return best if counts[best] > _STRAY_SHARE * len(fit) else None


def _is_steady(average: Average, hz: float) -> bool:
    """Whether a sine is most of a trace's quieter stretches, with the same phasor in each."""
    frames = round(_STRETCH_PERIODS * average.rate_hz / hz)
    count = min(len(average.time_ms) // frames, _MOST_STRETCHES)
    if count < 3 or frames < 8:
        return False
    phasors, rests, trend = [], [], np.vander(np.linspace(-1, 1, frames), 2)
    for start in np.linspace(0, len(average.time_ms) - frames, count).astype(int):
        phase = 2 * np.pi * hz * average.time_ms[start : start + frames] / 1000
        basis = np.column_stack([np.cos(phase), np.sin(phase), trend])
        weights = np.linalg.lstsq(basis, values := average.mean_uv[start : start + frames])[0]
        phasors.append(complex(*weights[:2]))
        rests.append(np.std(values - basis @ weights))
    quiet = np.argsort(rests)[: max(2, count // 2)]
    mean, size = np.mean(np.take(phasors, quiet)), np.mean(np.take(rests, quiet))
    scatter = np.abs(np.take(phasors, quiet) - mean).max()
    return bool(
        abs(mean) > max(_CLEAR * size, _STEADY * scatter, _LEAST_SHARE * np.ptp(average.mean_uv))
    )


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


def _share(time_ms: Floats, values: Floats, hz: float) -> float:
    """A sine's share of the power."""
    phase = 2 * np.pi * hz * time_ms / 1000
    sines = np.column_stack([np.cos(phase), np.sin(phase)])
    fitted = sines @ np.linalg.lstsq(sines, values)[0]
    return float(fitted @ fitted / (values @ values + 1e-18))
