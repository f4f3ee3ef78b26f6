import numpy as np
import pytest

from stream_filters.erg import Average, measure
from stream_filters.erg.flicker import flicker_rate_hz
from tests.responses import averaged, erg, times_ms


def cycle(ms, hz=30.0, peak_ms=27.0):
    phase = 2 * np.pi * hz * (ms - peak_ms) / 1000
    return 20 * np.cos(phase) + 4 * np.cos(2 * phase) + np.cos(3 * phase)


@pytest.mark.parametrize(("rate_hz", "noise_uv"), [(250, 2), (1000, 10), (4000, 30)])
@pytest.mark.parametrize("peak_ms", [27, 36])
def test_amplitude_peak_time_and_first_harmonic(rate_hz, noise_uv, peak_ms):
    ms = times_ms(rate_hz, 0, 21_000)
    noise = np.random.default_rng(0).normal(0, noise_uv, len(ms))
    samples = cycle(ms, peak_ms=peak_ms) + noise + 0.3 * ms
    frames = np.round(rate_hz * np.arange(600) / 30).astype(int)
    (average,) = averaged(samples[:, None], frames, rate_hz=rate_hz)
    measures = measure(average)
    assert measures.flicker.uv == pytest.approx(42, rel=0.05)
    assert measures.flicker.ms == pytest.approx(peak_ms, abs=0.7)
    assert measures.harmonic.uv == pytest.approx(20, rel=0.04)
    assert measures.harmonic.interval_uv[0] < measures.harmonic.uv < 21
    assert measures.a is measures.b is None


def test_noise_on_a_wandering_drift_is_no_flicker_response():
    ms = times_ms(1000, 0, 21_000)
    samples = np.random.default_rng(0).normal(size=(len(ms), 20)) + 500 * np.sin(ms / 4000)[:, None]
    for average in averaged(samples, 33 * np.arange(1, 600)):
        assert measure(average).flicker is None


@pytest.mark.parametrize("hz", [28.3, 32.0])
def test_a_finished_trace_tells_its_own_rate(hz):
    ms = times_ms(1000, 0, 180)
    values = cycle(ms, hz) + 0.05 * ms + np.random.default_rng(0).normal(0, 0.5, len(ms))
    found_hz = flicker_rate_hz(ms, values)
    assert found_hz == pytest.approx(hz, rel=0.005)
    wave = measure(Average("x", "", ms, values, flicker_hz=found_hz)).flicker
    assert (wave.uv, wave.ms) == pytest.approx((42, 27), rel=0.03)


def test_flashes_hum_and_noise_are_not_flicker():
    ms = times_ms(1000, 0, 250)
    noise = np.random.default_rng(0).normal(size=len(ms))
    for values in erg(ms), erg(ms) + 10 * cycle(ms, 50), noise, noise.cumsum():
        assert flicker_rate_hz(ms, values) is None
