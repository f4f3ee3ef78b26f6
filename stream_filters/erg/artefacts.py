"""Tells the sweeps that must stay out of an average.

No fixed voltage can do it: a corneal response is larger than a blink at the skin. A sweep is
judged by how far it departs from the other sweeps of its channel and condition.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from stream_filters.stage import Floats

Verdicts = NDArray[np.int8]

FEWEST_TO_COMPARE = 3
_RAIL_SHARE = 0.99
_STUCK_UV = 1000.0
_BIN_S = 0.01
_TIMES_USUAL = 4.0
_LEAST_UV = 20.0
_LEAST_SHARE = 0.05


class Verdict(IntEnum):
    KEPT = 0
    BLINK = 1
    NOISE = 2
    CLIPPING = 3
    GAP = 4
    LATE_MARKER = 5
    BOTH_EYES = 6
    BY_HAND = 7

    @property
    def reason(self) -> str:
        return self.name.lower().replace("_", " ")


def clipped(traces_uv: Floats, rails_uv: Floats) -> NDArray[np.bool_]:
    """Which rows reach their rail, or look cut off. A rail of NaN is not known."""
    with np.errstate(invalid="ignore"):
        high, low = np.fmax.reduce(traces_uv, axis=1), np.fmin.reduce(traces_uv, axis=1)
    size = np.fmax(high, -low)
    found: NDArray[np.bool_] = size >= _RAIL_SHARE * rails_uv
    found |= (high == low) & (size > _STUCK_UV)
    for level in np.where(high > 0, high, np.nan), np.where(low < 0, low, np.nan):
        at_level = traces_uv == level[:, None]
        held = (at_level[:, :-2] & at_level[:, 1:-1] & at_level[:, 2:]).any(axis=1)
        for row in np.flatnonzero(held & (high > low)):
            found[row] |= _is_cut(traces_uv[row], at_level[row])
    return found


def _is_cut(trace_uv: Floats, at_level: NDArray[np.bool_]) -> bool:
    """A coarse converter flattens a peak too, but a step at a time, and repeats elsewhere."""
    steps_uv = np.nan_to_num(np.abs(np.diff(trace_uv)))
    flat = at_level[1:] & at_level[:-1]
    levels_uv = np.unique(trace_uv[np.isfinite(trace_uv)])
    least_uv = max(4 * np.diff(levels_uv).min(), np.ptp(levels_uv) / 2000)
    chance = np.mean(steps_uv[~flat] == 0) ** flat.sum()
    return bool(steps_uv[np.diff(at_level)].mean() > least_uv and chance < 1e-6)


def outliers(sweeps_uv: Floats, rate_hz: float, limit_uv: float | None) -> Verdicts:
    """Judge one channel's whole sweeps, (sweeps, frames), against their median.

    A slow departure is a blink, and a fast one (muscle, hum) is noise. Each must be several
    times the usual departure, unless `limit_uv` fixes the limit for both.
    """
    verdicts = np.zeros(len(sweeps_uv), np.int8)
    if len(sweeps_uv) < FEWEST_TO_COMPARE:
        return verdicts
    typical = np.median(sweeps_uv, axis=0)
    rest = sweeps_uv - typical
    # A response that is only larger, smaller or a little later is still a response.
    for shape in typical, np.gradient(typical):
        if (power := shape @ shape) > 0:
            rest -= np.outer(rest @ shape / power, shape)

    starts = np.arange(0, rest.shape[1], max(1, round(_BIN_S * rate_hz)))
    starts = starts[: max(1, len(starts) - 1)]  # The last bin takes in the remainder.
    widths = np.diff(starts, append=rest.shape[1])
    slow = np.add.reduceat(rest, starts, axis=1) / widths
    fast = rest - np.repeat(slow, widths, axis=1)
    least_uv = max(_LEAST_UV, _LEAST_SHARE * np.ptp(typical))
    slow_uv, fast_uv = np.abs(slow).max(axis=1), np.sqrt(2) * fast.std(axis=1)
    for size_uv in slow_uv, fast_uv:
        usual_uv = np.sort(size_uv)[(len(size_uv) - 1) // 2]
        limit = max(_TIMES_USUAL * usual_uv, least_uv) if limit_uv is None else limit_uv
        verdicts[size_uv > limit] = Verdict.BLINK
    verdicts[(verdicts > 0) & (slow_uv < 2 * fast_uv)] = Verdict.NOISE
    return verdicts
