import numpy as np
import pytest

from stream_filters.hum_left import HumLeft
from tests.bench_scenes import background, frames, responses, times


@pytest.mark.parametrize("mains_hz", [49.9, None])
@pytest.mark.parametrize(("rate", "order"), [(125, 1), (250, 2), (4000, 3)])
def test_only_a_line_that_stands_out_is_named_with_its_size(rate, order, mains_hz):
    samples = background(rate, 20, 3) + responses(rate, 20, frames(rate, range(20)), 0.1)[:, None]
    samples[:, :2] += np.cos(2 * np.pi * 49.9 * order * times(rate, 20))[:, None] * [6, 0.1]
    samples[1000] = np.nan
    left = HumLeft(rate, 3, 2 * rate)
    for part in np.array_split(samples, 7):
        left.add(part)
    assert left.amplitudes_uv(mains_hz) == pytest.approx([6, 0, 0], rel=0.1)
