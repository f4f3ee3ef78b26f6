import numpy as np
from scipy import signal

from stream_filters.erg.spectrum import MeanSpectrum


def test_it_is_welchs_after_the_settling_time_and_a_gap_costs_one_segment():
    samples = np.random.default_rng(0).normal(size=(2050, 3))
    samples[1900, 1] = samples[:, 2] = np.nan
    spectrum = MeanSpectrum(100, 3)
    for chunk in np.array_split(samples, 7):
        spectrum.add(chunk)
    _, power = spectrum.result()
    for channel, end in (0, 2000), (1, 1800):
        _, expected = signal.welch(samples[400:end, channel], 100, nperseg=200, noverlap=0)
        np.testing.assert_allclose(power[:, channel], expected)
    assert np.isnan(power[:, 2]).all()


def test_a_recording_shorter_than_a_segment_has_a_spectrum():
    spectrum = MeanSpectrum(1000, 1)
    spectrum.add(np.sin(2 * np.pi * 50 * np.arange(500) / 1000)[:, None])
    hz, power = spectrum.result()
    assert hz[np.argmax(power)] == 50
