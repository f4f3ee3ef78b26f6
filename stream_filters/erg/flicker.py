"""The steady response to flicker, measured on the Fourier series of its mean cycle."""

import dataclasses

import numpy as np
from scipy import interpolate, optimize, signal

from stream_filters.erg.average import Average
from stream_filters.erg.wave import SURE_SPREADS, Wave, interval, rms
from stream_filters.stage import Floats

_MOST_HARMONICS = 40
_FALSE_ALARM = 0.002
_EARLIEST_MS = 10.0
_TRACE_HZ = (7.5, 45.0)  # Below the mains, so that hum is never taken for flicker.
_PERIODIC_SHARE = 0.75
_WHOLE_CYCLE = 0.9
_COPY_SHARE = 0.01  # Copies differ only by where their samples fall.


def flicker_waves(
    cycle: Average, peak_ms: float | None = None
) -> tuple[Wave | None, Wave | None, list[str]]:
    """Trough to peak, the first harmonic from zero to peak, and why either is missing.

    `peak_ms` is a researcher's mark.
    """
    assert cycle.flicker_hz
    errors, period_ms = cycle.errors_uv, 1000 / cycle.flicker_hz
    if len(cycle.time_ms) * cycle.flicker_hz / cycle.rate_hz < _WHOLE_CYCLE:
        return None, None, ["the trace is shorter than one flicker cycle"]
    frames = min(len(cycle.time_ms), int(cycle.rate_hz / cycle.flicker_hz + 0.01))
    count = int(np.clip((frames - 1) // 2, 1, _MOST_HARMONICS))
    solve = np.linalg.pinv(_series(cycle.time_ms, period_ms, count))
    weights = solve @ cycle.mean_uv
    power = weights[1::2] ** 2 + weights[2::2] ** 2
    notes = []
    if errors is not None:
        weight_errors, freedom = errors @ solve.T, len(errors) - 1
        noise = np.mean(weight_errors[:, 1::2] ** 2 + weight_errors[:, 2::2] ** 2, axis=0)
    elif (freedom := count // 2) >= 2:
        # With no second cycle to compare, only the upper harmonics tell of the noise.
        weight_errors, noise = np.full((1, len(weights)), np.nan), power[-freedom:].mean()
        notes.append("one stored cycle does not show its noise, so there is no interval")
    else:
        return None, None, ["one flicker cycle cannot be told from noise"]

    # A harmonic's power over its noise's follows F(2, 2 * freedom), whose tail has a closed form.
    real = power > freedom * (_FALSE_ALARM ** (-1 / freedom) - 1) * noise
    real &= power > 1e-12 * power.max()
    if not real[:2].any() and peak_ms is None:
        return None, None, ["no flicker response stands out of the noise"]
    # The series ends where three harmonics in a row are noise: more would raise the peak.
    orders = np.flatnonzero(real) + 1 if real[:2].any() else np.array([count])
    last = orders[np.argmax(np.diff(orders, append=np.inf) > 3)]

    fine_ms = np.linspace(0, period_ms, 256, endpoint=False)
    shape = _series(fine_ms, period_ms, last)

    def wave(basis: Floats, share: float, at_ms: float | None = None) -> Wave:
        curve = basis @ weights[: basis.shape[1]]
        high, low = int(np.argmax(curve)), int(np.argmin(curve))
        ms = float(fine_ms[high])
        ms += period_ms * np.ceil(max(0, _EARLIEST_MS - ms) / period_ms)  # An earlier flash's.
        if at_ms is not None:
            ms, high = at_ms, round(at_ms / fine_ms[1]) % len(fine_ms)
        error_uv = share * rms(weight_errors[:, : basis.shape[1]] @ (basis[high] - basis[low]))
        uv = share * float(curve[high] - curve[low])
        return Wave(
            uv,
            float(ms),
            (np.nan, np.nan) if errors is None else interval(uv, error_uv, freedom),
            float(curve[high]),
            float(ms - (ms - fine_ms[low]) % period_ms),
            float(curve[low]),
            doubtful=at_ms is None and not uv > SURE_SPREADS * error_uv,
            by_hand=at_ms is not None,
        )

    if not real[0]:
        return wave(shape, 1, peak_ms), None, [*notes, "the first harmonic is lost in the noise"]
    return wave(shape, 1, peak_ms), wave(shape[:, :3], 0.5), notes


def flicker_rate_hz(time_ms: Floats, trace_uv: Floats) -> float | None:
    """The rate of a finished trace that repeats about three times or more after the flash."""
    step = max(1, round(0.5 / (time_ms[1] - time_ms[0])))
    after = np.flatnonzero(time_ms >= 0)[::step][:4000]
    if len(after) < 24:
        return None
    time_ms, trace_uv = time_ms[after], trace_uv[after]
    seconds = (time_ms[-1] - time_ms[0]) / 1000
    rate_hz = (len(after) - 1) / seconds
    level = signal.detrend(trace_uv)
    padded = 8 * len(after)
    peak_hz = np.argmax(np.abs(np.fft.rfft(level, padded))) * rate_hz / padded
    if not max(_TRACE_HZ[0], 2.8 / seconds) <= peak_hz <= _TRACE_HZ[1]:
        return None
    count = int(np.clip(0.4 * rate_hz / peak_hz, 1, 4))

    def left_over(trial_hz: float) -> float:
        basis = np.column_stack([time_ms, _series(time_ms, 1000 / trial_hz, count)])
        return rms(level - basis @ np.linalg.lstsq(basis, level)[0])

    near = peak_hz - 0.2 / seconds, peak_hz + 0.2 / seconds
    best = optimize.minimize_scalar(left_over, bounds=near)
    return float(best.x) if best.fun**2 < (1 - _PERIODIC_SHARE) * np.mean(level**2) else None


def fold(trace: Average) -> Average:
    """The mean cycle of a finished flicker trace, with its whole cycles as the parts.

    One cycle, or copies of one, has no parts.
    """
    assert trace.flicker_hz
    period_ms = 1000 / trace.flicker_hz
    frames = max(3, round(trace.rate_hz / trace.flicker_hz))
    time_ms = np.arange(frames) * period_ms / frames
    first = max(0, np.ceil(trace.time_ms[0] / period_ms - 0.01))
    starts_ms = np.arange(first * period_ms, trace.time_ms[-1] - time_ms[-1] + 1e-6, period_ms)
    if len(starts_ms) < 2:
        return dataclasses.replace(trace, parts_uv=None)
    times_ms = starts_ms[:, None] + time_ms
    cycles = interpolate.CubicSpline(trace.time_ms, trace.mean_uv)(times_ms)
    is_copied = rms(cycles - cycles.mean(axis=0)) < _COPY_SHARE * cycles.std()
    # A whole cycle's mean holds nothing of the flicker, so the curve through them is the drift.
    drift = interpolate.CubicSpline(times_ms.mean(axis=1), cycles.mean(axis=1), bc_type="natural")
    cycles -= drift(times_ms)
    cycles -= cycles.mean(axis=1, keepdims=True)
    return dataclasses.replace(
        trace,
        time_ms=time_ms,
        mean_uv=cycles.mean(axis=0),
        parts_uv=None if is_copied else cycles,
        part_sizes=np.ones(len(cycles)),
    )


def _series(time_ms: Floats, period_ms: float, harmonics: int) -> Floats:
    """Columns: a constant, then each harmonic's cosine and sine."""
    phases = 2 * np.pi * np.outer(time_ms / period_ms, np.arange(1, harmonics + 1))
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=2).reshape(len(time_ms), -1)
    return np.column_stack([np.ones(len(time_ms)), waves])
