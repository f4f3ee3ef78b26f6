import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import qt

qt.require()

from viewers.window import raster  # noqa: E402


@given(st.integers(20, 3000), st.integers(10, 500), st.integers(0, 10**9))
def test_the_envelope_is_that_of_the_line_through_the_samples(frames, columns, start):
    samples = np.random.default_rng(frames).normal(size=(2, 4000)).astype(np.float32)
    low, high = raster.envelope(samples, [1], start + 4000, frames, columns)[:, 0]
    step = frames / columns
    edges = (np.floor((start + 3999) / step) + np.arange(-columns, 1)) * step - start
    for column in (0, columns // 2, columns - 1):
        left, right = edges[column : column + 2]
        at = [left, right, *range(int(np.ceil(left)), int(np.ceil(right)))]
        line = np.interp(at, np.arange(4000), samples[1])
        assert (low[column], high[column]) == pytest.approx((line.min(), line.max()), abs=1e-4)


def test_a_lane_is_filled_between_the_bounds_and_left_empty_at_nan():
    lane = np.zeros((5, 4), np.uint8)
    bounds = np.array([[0, -5, np.nan, 99], [0, 10, np.nan, 99]], np.float32)
    raster.fill(lane, bounds, half_height=10, colour=7, thickness=1)
    assert [np.flatnonzero(column == 7).tolist() for column in lane.T] == [
        [2],
        [0, 1, 2, 3],
        [],
        [0],
    ]
