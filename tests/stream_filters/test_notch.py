import numpy as np
import pytest
from scipy import signal

from stream_filters import Graph, Notch, SettingError
from stream_filters.notch import design
from tests.hum import EYES, hum, noise


@pytest.mark.parametrize(
    ("rate", "mains", "radius", "harmonics"),
    [(200, 60, 0, 1), (250, 50, 0.8, 2), (2000, 50, 0.95, 5), (16_000, 60, 0.999, 9)],
)
def test_it_matches_its_equation_by_scipy(rate, mains, radius, harmonics):
    samples = 30_000 + hum(rate, 1, mains, channels=11) + noise((rate, 11), 50)
    expected = samples
    for order in range(1, harmonics + 1):
        cosine = np.cos(2 * np.pi * order * mains / rate)
        b, a = np.array([1, -2 * cosine, 1]), np.array([1, -2 * radius * cosine, radius**2])
        b *= a.sum() / b.sum()
        start = np.outer(signal.lfilter_zi(b, a), expected[0])
        expected, _ = signal.lfilter(b, a, expected, axis=0, zi=start)
    out = Graph([Notch(radius, harmonics)], rate, list("abcdefghijk"), mains).process(samples)
    np.testing.assert_allclose(out, expected, rtol=0, atol=1e-4)


def test_the_papers_numerator():
    (section,) = design(np.array([60 / 200]), 0.9)
    np.testing.assert_allclose(section[:3] / section[0], [1, 0.618, 1], atol=1e-3)


@pytest.mark.parametrize("hz", [49, 51])
def test_the_width_is_between_the_half_power_points(hz):
    out = Graph(["notch:width_hz=2"], 2000, EYES, 50).process(hum(2000, 4, hz, [1]))
    assert np.abs(out[-2000:]).max() == pytest.approx(0.5**0.5, abs=0.01)


def test_a_radius_that_is_far_too_wide_for_the_rate_is_pointed_out():
    assert "width_hz" in Graph(["notch"], 20_000, EYES, 50).status().warnings[0]
    assert not Graph(["notch"], 2000, EYES, 50).status().warnings


@pytest.mark.parametrize("word", ["notch", "comb"])
def test_mains_above_half_the_rate_is_refused(word):
    with pytest.raises(SettingError, match="rate must be above 120 Hz, not 100"):
        Graph([word], 100, EYES, 60)


def test_a_lost_packet_makes_no_jolt_when_the_hum_is_off_its_nominal_frequency():
    samples = hum(250, 4, 59.92, [1000])
    whole = Graph(["notch"], 250, EYES, 60).process(samples)
    samples[700] = np.nan
    assert np.nanmax(np.abs(Graph(["notch"], 250, EYES, 60).process(samples) - whole)) < 8
