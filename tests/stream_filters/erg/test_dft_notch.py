import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_filters.erg import Average, measure
from stream_filters.erg.dft_notch import dft_notch, is_distorted, likely_mains_hz, mains_part
from stream_filters.stage import SettingError
from tests.responses import bump, erg, kernel, times_ms

MS = times_ms(1200, 0, 106)


def hum(hz, phase=1.0, ms=MS):
    return 5 * np.sin(2 * np.pi * hz * ms / 1000 + phase)


def trace(values, ms=MS):
    return Average("hexagon", "", ms, values)


@pytest.mark.parametrize("hz", [50, 60])
def test_it_is_heinrichs_six_steps(hz):
    values = kernel(MS[:120]) + 0.003 * MS[:120]
    line = np.linspace(values[0], values[-1], 120)
    spectrum = np.fft.rfft(values - line)
    spectrum[hz // 10] = 0
    ours = values - mains_part(MS[:120], values, hz)
    np.testing.assert_allclose(ours, np.fft.irfft(spectrum) + line, atol=0.003)


@given(
    phase=st.floats(0, 2 * np.pi),
    hz=st.sampled_from([50, 60, 59.92]),
    rate_hz=st.sampled_from([500, 1017, 1200, 2500]),
)
def test_a_sine_of_any_phase_goes_and_peak_times_stay(phase, hz, rate_hz):
    ms = times_ms(rate_hz, 0, 106)
    clean = trace(kernel(ms), ms)
    notched = dft_notch(trace(kernel(ms) + hum(hz, phase, ms), ms), hz)
    np.testing.assert_allclose(notched.mean_uv, dft_notch(clean, hz).mean_uv, atol=1e-9)
    before, after = measure(clean, kernel=True), measure(notched, kernel=True)
    assert abs(after.b.ms - before.b.ms) <= 1001 / rate_hz
    assert 0.85 < after.b.uv / before.b.uv < 1.02


@pytest.mark.parametrize("hz", [50, 60])
def test_the_mains_frequency_is_found_only_where_there_is_hum(hz):
    assert likely_mains_hz([trace(kernel(MS)), trace(kernel(MS) + hum(hz) / 20)]) == hz
    assert likely_mains_hz([trace(kernel(MS))]) is None


def test_weak_hum_beside_a_large_response_is_found():
    ms = times_ms(2000, -20, 200)
    assert likely_mains_hz([trace(6 * erg(ms) + hum(60, ms=ms), ms)]) == 60


def test_the_notchs_own_ripple_hides_no_wave():
    sharp = bump(MS, 29, 4) - 0.3 * bump(MS, 17, 3) - 0.5 * bump(MS, 40, 5)
    noise = np.random.default_rng(0).normal(0, 0.005, len(MS))
    measures = measure(dft_notch(trace(sharp + noise), 50), kernel=True)
    assert (measures.a.ms, measures.b.ms) == pytest.approx((16.5, 28.7), abs=1.7)


def test_clipped_hum_is_seen_under_noise():
    noise = np.random.default_rng(0).normal(0, 0.02, len(MS))
    assert is_distorted(trace(np.clip(kernel(MS) + hum(50), -4, 4) + noise), 50)
    assert not is_distorted(trace(kernel(MS) + hum(50) + noise), 50)


def test_a_short_trace_is_refused():
    with pytest.raises(SettingError, match="40 ms or more"):
        mains_part(MS[:30], kernel(MS[:30]), 50)
