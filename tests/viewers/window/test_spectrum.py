import numpy as np
from scipy import signal

from tests import qt

qt.require()

from viewers.window.spectrum import density  # noqa: E402


def test_the_density_is_welchs_and_leaves_out_dead_channels():
    noise = np.random.default_rng(0).normal(100, 3, 4000).astype(np.float32)
    samples = np.stack([noise, np.full(4000, np.nan), np.ones(4000)]).astype(np.float32)
    frequencies_hz, amplitudes = density(samples, [0, 1, 2], 1000)
    expected_hz, power = signal.welch(noise[-3000:].astype(float), 1000, nperseg=1000)
    np.testing.assert_allclose(frequencies_hz, expected_hz[1:])
    np.testing.assert_allclose(amplitudes[:-1], np.sqrt(power[1:-1]), rtol=1e-6)
