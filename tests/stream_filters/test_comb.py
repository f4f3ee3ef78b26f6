import numpy as np
import pytest
from scipy import signal

from stream_filters import Comb, Graph
from stream_filters.comb import design_delay
from tests.hum import EYES, hum, noise


@pytest.mark.parametrize(("rate", "mains", "k"), [(2000, 50, 0.875), (960, 60, 0), (200, 50, 0.99)])
def test_it_matches_its_equation_by_scipy(rate, mains, k):
    samples = 30_000 + hum(rate, 2, mains, channels=11) + noise((2 * rate, 11), 50)
    b, a = np.zeros((2, rate // mains + 1))
    b[[0, -1]], a[[0, -1]] = [(1 + k) / 2, -(1 + k) / 2], [1, -k]
    expected = signal.lfilter(b, a, samples - samples[0], axis=0)
    out = Graph([Comb(k)], rate, list("abcdefghijk"), mains).process(samples)
    np.testing.assert_allclose(out, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("rate", "mains"),
    [(125, 50), (250, 60), (500, 60), (512, 50), (1000, 60), (2000, 60), (16_000, 60)],
)
def test_a_fractional_period_loses_every_harmonic_and_keeps_the_band_between(rate, mains):
    graph = Graph(["comb"], rate, EYES, mains)
    assert np.abs(graph.process(hum(rate, 8, mains, [100] * 16))[-rate:]).max() < 0.05
    out = Graph(["comb"], rate, EYES, mains).process(hum(rate, 8, 30, [100]))
    assert out[-rate:].std() == pytest.approx(100 / 2**0.5, rel=0.01)


def test_the_fractional_delay_is_stable_for_every_period():
    periods = [*np.arange(2.003, 45, 0.013), *np.geomspace(45, 4000, 200)]
    for period in periods:
        whole, allpass = design_delay(period)
        assert whole >= len(allpass)
        assert np.abs(np.roots(allpass)).max(initial=0) < 1, period


def test_the_corner_is_at_1_06_hz():
    out = Graph(["comb"], 2000, EYES, 50).process(hum(2000, 6, 1.06, [1]))
    assert np.abs(out[-4000:]).max() == pytest.approx(0.5**0.5, abs=0.005)
