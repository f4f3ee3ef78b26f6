import numpy as np
import pytest
from scipy import signal

from stream_filters import Graph
from tests.hum import EYES, hum, noise


@pytest.mark.parametrize(
    ("kind", "hz", "order"), [("highpass", 0.3, 2), ("lowpass", 300, 2), ("highpass", 75, 5)]
)
def test_it_is_a_butterworth_filter_that_starts_at_rest(kind, hz, order):
    samples = 30_000 + noise((4000, 2), 50)
    sections = signal.butter(order, hz, kind, fs=2000, output="sos")
    expected = signal.sosfilt(sections, samples - samples[0], axis=0)
    expected += samples[0] * (kind == "lowpass")
    out = Graph([f"{kind}:hz={hz},order={order}"], 2000, EYES).process(samples)
    np.testing.assert_allclose(out, expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize(("word", "hz"), [("highpass", 0.3), ("lowpass", 300)])
def test_the_default_corners(word, hz):
    out = Graph([word], 2000, EYES).process(hum(2000, 30, hz, [1]))
    assert out[-20_000:].std() == pytest.approx(0.5, abs=0.005)


def test_a_channel_that_starts_lost_or_returns_at_a_new_offset_is_flat():
    samples = np.full((6000, 2), 40_000.0)
    samples[:100, 0], samples[1000:5000, 0], samples[5000:, 0] = np.nan, np.nan, -9000
    out = Graph(["highpass"], 1000, EYES).process(samples)
    np.testing.assert_array_equal(out, samples * 0)
