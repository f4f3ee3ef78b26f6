"""Whatever the hum does, and whenever, the canceller is soon as good as on steady hum."""

import numpy as np
import pytest

from tests.bench_scenes import canceller, grid, rms, times


def bump(t):
    return np.exp(-0.5 * (t / 0.15) ** 2)


# Each is the hum's complex size at a time from the event, and how long the event lasts after that.
EVENTS = {
    "dip": (lambda t, x: 1 - (0.1 + 0.8 * x) * bump(t), 0.45),
    "turn": (lambda t, x: 1 + (2j * x - 1j) * bump(t), 0.45),
    "step": (lambda t, x: np.where(t < 0, 1, 0.3 + 1.7 * x), 0),
    "step of phase": (lambda t, x: np.where(t < 0, 1, np.exp(6j * x)), 0),
    "late start": (lambda t, x: np.where(t < 0, 0.1j * (x > 0.5), 1), 0),
}


@pytest.mark.parametrize("nominal_hz", [50, 60])
@pytest.mark.parametrize("rate", [125, 200, 250, 256, 500, 1000, 2000, 4000])
def test_two_seconds_after_any_event_the_error_is_within_2_db_of_steady_hum(rate, nominal_hz):
    rng, t = np.random.default_rng([rate, nominal_hz]), times(rate, 11)
    # There the fundamental has its mirror image, or its third harmonic, within a few hertz.
    wait_s, most_db = {(125, 60): (4, 2), (200, 50): (2, 4)}.get((rate, nominal_hz), (2, 2))
    for name in [*EVENTS] * 2:
        (size, lasts_s), at_s = EVENTS[name], rng.uniform(0, 5)
        hz, channels = nominal_hz * rng.uniform(0.995, 1.005), rng.integers(1, 3)
        folded_hz = np.abs((np.arange(1, 4) * hz + rate / 2) % rate - rate / 2)
        weights = np.exp(2j * np.pi * rng.random((3, channels))) * rng.uniform(0.1, 1)
        waves = np.exp(1j * np.outer(grid(rate, 11, hz, rng.integers(99)), [1, 2, 3]))
        hum = waves * [400, 70, 20] * (folded_hz > 9) @ weights
        noise = rng.normal(0, 0.2 * np.sqrt(rate / 2), hum.shape)
        sizes = size(t - at_s, rng.random())[:, None]
        moved, steady = (
            canceller(rate, channels, delay_ms=0).process((s * hum).real + noise)
            for s in (sizes, sizes[-1])
        )
        span = rate, at_s + lasts_s + wait_s, at_s + lasts_s + wait_s + 1
        assert 20 * np.log10(rms(moved, *span) / rms(steady, *span)) < most_db, (name, at_s, hz)
