import numpy as np
import pytest

from stream_filters import Graph
from stream_filters.mains import MainsFinder, hum_uv
from tests.hum import EYES, hum, noise, response


@pytest.mark.parametrize(("rate", "hz"), [(250, 59.92), (250, 60.31), (125, 49.89), (16_000, 50.4)])
def test_the_hums_size_is_measured_through_offset_drift_and_gaps(rate, hz):
    samples = 70_000 + hum(rate, 1, hz, [300, 0, 40], 3) + np.linspace(0, 2000, rate)[:, None]
    samples[rate // 3 : rate // 2, 1], samples[:, 2] = np.inf, np.nan
    for mains in (round(hz), hz, None):
        np.testing.assert_allclose(hum_uv(samples, rate, mains), [300, 300, np.nan], rtol=0.03)


def test_no_hum_measures_little_and_no_data_nothing():
    assert hum_uv(5e4 + noise((1000, 2)), 1000, 50).max() < 0.3
    assert np.isnan(hum_uv(np.zeros((0, 2)), 1000, 50)).all()
    assert np.isnan(hum_uv(np.zeros((100, 2)), 100, 60)).all()


@pytest.mark.parametrize("rate", [125, 250, 2000])
@pytest.mark.parametrize("hz", [49.5, 50, 60, 60.6])
def test_clear_hum_is_found_within_a_second(rate, hz):
    samples = 30_000 + hum(rate, 1.01, hz, [100]) + noise((round(1.01 * rate), 2), 2)
    assert MainsFinder(rate, 2).feed(samples)[1] == round(hz, -1)


@pytest.mark.parametrize("sizes", [[0.5], [0, 0, 30]])
def test_weak_hum_or_a_lone_harmonic_is_found(sizes):
    assert MainsFinder(1000, 2).feed(hum(1000, 10, 60, sizes) + noise((10_000, 2), 2))[1] == 60


@pytest.mark.parametrize("seed", range(10))
def test_noise_drift_and_responses_are_not_taken_for_hum(seed):
    samples = noise(30_000, 2, seed) + noise(30_000, 1, seed + 99).cumsum()
    samples += response(500, len(samples), range(300, 29_000, 700))
    assert MainsFinder(500, 1).feed(samples[:, None]) is None


@pytest.mark.parametrize("word", ["notch", "comb"])
@pytest.mark.parametrize("hz", [50, 60])
def test_once_found_auto_gives_what_the_right_setting_gives(word, hz):
    samples = 9000 + hum(1000, 2, hz) + noise((2000, 2))
    graph = Graph([word], 1000, EYES)
    assert graph.status().mains_hz is None
    out = graph.process(samples)
    np.testing.assert_array_equal(out[500:], Graph([word], 1000, EYES, hz).process(samples)[500:])
    assert graph.status().mains_hz == hz


def test_hum_that_starts_late_ends_the_warning():
    graph = Graph(["comb", "notch"], 1000, EYES)
    graph.process(noise((5000, 2)))
    assert "50 Hz is assumed" in graph.status().warnings[0]
    out = graph.process(hum(1000, 3, 60, [300]))
    assert (graph.status().mains_hz, graph.status().warnings) == (60, ())
    assert np.abs(out[-500:]).max() < 0.1


@pytest.mark.parametrize(("name", "rate", "hz"), [("cyton-vep", 250, 60), ("ecg", 1000, 50)])
def test_real_recordings(shared, name, rate, hz):
    table = np.loadtxt(shared / f"recordings/hum/{name}.csv", delimiter=",", skiprows=1)
    assert MainsFinder(rate, 3).feed(table[: 10 * rate, 1:4])[1] == hz
