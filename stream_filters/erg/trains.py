"""Tells a flicker train from single flashes, by the intervals between them."""

import numpy as np

from stream_filters.stimulus import SLOWEST_FLICKER_HZ

TRAIN_INTERVALS = 3


def flicker_period(lags: list[int], rate_hz: float) -> float | None:
    """The period, in frames, of the even train that the flash at lag 0 belongs to."""
    steps, here = np.diff(lags), lags.index(0)
    short = steps <= rate_hz / SLOWEST_FLICKER_HZ
    if short.sum() < TRAIN_INTERVALS:
        return None
    usual = np.median(steps[short])
    even = np.abs(steps - usual) <= max(0.3 * usual, 1)
    # A multifocal sequence is dense too, but uneven.
    if even.sum() < max(TRAIN_INTERVALS, 0.8 * short.sum()) or usual <= 2:
        return None
    return float(steps[even].mean()) if even[max(0, here - 1) : here + 1].any() else None
