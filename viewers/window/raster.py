"""Turns traces into pixels, as each column's least and greatest value.

Qt strokes a line in time proportional to its length, and hum or noise makes a trace very long.
Filling columns costs the same whatever the signal does, and hides no spike.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stream_filters.model.snapshot import Samples

Pixels = NDArray[np.uint8]


def envelope(
    samples: Samples, rows: Sequence[int], end_frame: int, frames: int, columns: int
) -> Samples:
    """The last `frames` of some rows, as (low and high, rows, columns) with NaN for no value.

    Columns begin at fixed frames, so that a trace does not shimmer as it scrolls.
    """
    step = frames / columns
    last = math.floor((end_frame - 1) / step)
    edges = np.arange(last - columns, last + 1) * step - (end_frame - samples.shape[1])
    edges = edges[edges >= 0]
    bounds = np.full((2, len(rows), columns), np.nan, np.float32)
    if len(edges) < 2:
        return bounds
    first = int(edges[0])
    block, edges = samples[list(rows), first:], edges - first
    before = edges.astype(np.intp)
    after = np.minimum(np.ceil(edges).astype(np.intp), block.shape[1] - 1)
    share = (edges - before).astype(np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        # The trace's level at each edge joins a column to its neighbours.
        levels = block[:, before] * (1 - share) + block[:, after] * share
    holds_a_sample = after[:-1] < after[1:]
    for bound, pick in zip(bounds, (np.fmin, np.fmax), strict=True):
        within = np.where(holds_a_sample, pick.reduceat(block, after, axis=1)[:, :-1], np.nan)
        bound[:, 1 - len(edges) :] = pick(pick(levels[:, :-1], levels[:, 1:]), within)
    bounds[:, ~np.isfinite(bounds).all(axis=0)] = np.nan
    return bounds


def centred(bounds: Samples) -> Samples:
    """Take each row's mean away, since an electrode's offset is far larger than any ERG."""
    known = np.isfinite(bounds)
    sums = bounds.sum(axis=(0, 2), where=known, dtype=np.float64)
    means = sums / np.maximum(known.sum(axis=(0, 2)), 1)
    with np.errstate(over="ignore"):
        return np.asarray(bounds - means.astype(np.float32)[:, None])


def fill(lane: Pixels, bounds: Samples, half_height: float, colour: int, thickness: int) -> None:
    """Draw one row's (low and high, columns) into a lane, whose edges stand for ±`half_height`.

    A trace that leaves the lane runs along its edge. A higher `colour` covers a lower one.
    """
    room = max(0, len(lane) - thickness)
    places = (0.5 - 0.5 * np.clip(bounds, -half_height, half_height) / half_height) * room + 0.5
    bottom, top = np.where(np.isnan(places), -thickness, places).astype(np.int16)
    rows = np.arange(len(lane), dtype=np.int16)[:, None]
    covered = (rows >= top) & (rows < bottom + np.int16(thickness))
    np.maximum(lane, covered.view(np.uint8) * np.uint8(colour), out=lane)
