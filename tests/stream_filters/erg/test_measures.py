import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from stream_filters.erg import Average, Measures, measure
from tests.responses import bump, erg, kernel, noisy_average, times_ms, truth, wavelets


def measured(shape, ms=None, noise_uv=0.0, **options):
    ms = times_ms() if ms is None else ms
    noise = np.random.default_rng(0).normal(0, noise_uv, len(ms))
    return measure(Average("OD", "", ms, shape(ms) + noise), **options)


def readings(measures):
    return measures.a.uv, measures.a.ms, measures.b.uv, measures.b.ms


@pytest.mark.parametrize("rate_hz", [1000, 1253, 4000, 20_000])
@pytest.mark.parametrize("gain", [0.01, 1, 10])
def test_a_clean_response_is_read_at_its_samples(rate_hz, gain):
    found = readings(measured(lambda ms: gain * erg(ms), times_ms(rate_hz)))
    a_uv, a_ms, b_uv, b_ms = truth(erg)
    assert found[::2] == pytest.approx((gain * a_uv, gain * b_uv), rel=0.003)
    assert found[1::2] == pytest.approx((a_ms, b_ms), abs=600 / rate_hz)


@pytest.mark.parametrize("noise_uv", [2, 8])
def test_noise_biases_neither_amplitudes_nor_times_and_the_intervals_cover(noise_uv):
    rng = np.random.default_rng(0)
    trials = [measure(noisy_average(erg, rng, noise_uv)) for _ in range(80)]
    means, true = np.mean([readings(trial) for trial in trials], axis=0), truth(erg)
    assert means[::2] == pytest.approx(true[::2], rel=0.02)
    assert means[1::2] == pytest.approx(true[1::2], abs=0.4)
    for name, uv in zip("ab", true[::2], strict=True):
        low, high = np.transpose([getattr(trial, name).interval_uv for trial in trials])
        assert np.mean((low < uv) & (uv < high)) > 0.85
        assert np.mean(high - low) < 4 * noise_uv


@pytest.mark.parametrize("sweeps", [1, 2, 16])
def test_noise_alone_gives_no_number(sweeps):
    rng = np.random.default_rng(0)
    trials = [measure(noisy_average(lambda ms: 0 * ms, rng, 3, sweeps)) for _ in range(100)]
    empty = [trial for trial in trials if not (trial.a or trial.b)]
    assert len(empty) >= 98
    assert all("out of the noise" in trial.notes[0] and trial.ops is None for trial in empty)


def test_hum_that_is_locked_to_the_flashes_is_no_response():
    rng = np.random.default_rng(0)
    measures = measure(noisy_average(lambda ms: 20 * np.sin(np.pi * ms / 10), rng, 0.5))
    assert measures.a is measures.b is None


def test_a_dim_flash_has_no_a_wave_and_its_b_wave_says_where_it_counts_from():
    measures = measured(lambda ms: 200 * bump(ms, 95, 20) - 20 * bump(ms, 36, 3), noise_uv=0.5)
    assert measures.a is None
    assert (measures.b.uv, measures.b.ms) == pytest.approx((218, 95), abs=2.5)
    assert ("dim flash" in measures.notes[0], measures.b_from) == (True, "trough")
    measures = measured(lambda ms: 200 * bump(ms, 95, 20), noise_uv=0.5)
    assert (measures.b.uv, measures.b_from) == (pytest.approx(200, abs=2), "baseline")


def test_a_negative_erg_has_its_b_wave_below_the_baseline():
    def shape(ms):
        slow = -150 * bump(np.minimum(ms, 18), 18, 4) * np.exp(-np.maximum(ms - 18, 0) / 150)
        return slow + 70 * bump(ms, 48, 9)

    measures = measured(shape, noise_uv=0.5)
    assert measures.b.ms == pytest.approx(49, abs=2)
    assert measures.b.level_uv < 0 < measures.b.uv < measures.a.uv
    assert measures.notes[0].startswith("negative ERG")


def test_a_trough_that_only_recovers_has_no_b_wave():
    measures = measured(lambda ms: -300 * (ms / 60) ** 2 * np.exp(2 - ms / 30) * (ms > 0), None, 1)
    assert (measures.a.uv, measures.a.ms) == pytest.approx((300, 60), abs=4)
    assert measures.b is None


def test_later_and_larger_slow_waves_are_not_taken_for_a_or_b():
    for slow in lambda ms: -120 * bump(ms, 95, 12), lambda ms: 400 * bump(ms, 300, 60):
        found = readings(measured(lambda ms, slow=slow: erg(ms) + slow(ms), noise_uv=0.1))
        assert found == pytest.approx(truth(erg), abs=1.5)


def test_a_trace_that_ends_soon_after_its_b_wave_still_has_it():
    measures = measured(lambda ms: erg(ms) + wavelets(ms, 25) * (ms < 38), times_ms(last_ms=56))
    assert measures.b.ms == pytest.approx(50, abs=0.5)


def test_a_kernel_has_n1_and_p1_and_no_ops():
    measures = measured(kernel, times_ms(1200, 0, 100), noise_uv=0.002, kernel=True)
    assert readings(measures) == pytest.approx(truth(kernel), rel=0.04)
    assert measures.ops is None


def test_the_ops_are_numbered_and_summed():
    ops = measured(lambda ms: erg(ms, 10, 40) + wavelets(ms), noise_uv=0.2).ops
    assert [wave.ms for wave in ops.waves] == pytest.approx([22, 29, 36, 43], abs=0.6)
    assert [wave.uv for wave in ops.waves[1:3]] == pytest.approx([20, 20], rel=0.08)
    assert ops.sum_uv == pytest.approx(sum(wave.uv for wave in ops.waves))
    assert ops.sum_interval_uv[0] < ops.sum_uv < ops.sum_interval_uv[1]


def test_a_smooth_response_has_no_ops():
    measures = measured(erg, noise_uv=0.2)
    assert measures.ops.sum_uv is None
    assert measures.ops.waves == (None,) * 4


@pytest.mark.parametrize("rate_hz", [125, 250, 500])
def test_the_ops_are_withheld_at_a_low_rate(rate_hz):
    measures = measured(erg, times_ms(rate_hz))
    assert measures.b
    assert measures.ops is None
    assert any("withheld" in note for note in measures.notes)


def test_noise_is_peak_to_peak_over_the_100_ms_before_the_flash():
    def shape(ms):
        return erg(ms) + 3 * bump(ms, -70, 3) - 2 * bump(ms, -40, 3) + 50 * bump(ms, -150, 3)

    assert measured(shape, times_ms(first_ms=-200)).noise_uv == pytest.approx(5)


@given(
    values=arrays(float, st.integers(2, 300), elements=st.floats(-1e6, 1e6)),
    rate_hz=st.sampled_from([10, 125, 800, 20_000]),
    first=st.integers(-320, 50),
    flicker_hz=st.sampled_from([None, None, 30.0]),
)
def test_any_trace_gives_positive_amplitudes_or_reasons(values, rate_hz, first, flicker_hz):
    ms = (first + np.arange(len(values))) * 1000 / rate_hz
    measures = measure(Average("x", "", ms, values, flicker_hz=flicker_hz))
    for wave in measures.a, measures.b:
        assert wave.uv > 0 if wave else measures.notes


def test_slow_drift_hides_no_quick_trough():
    def shape(ms):
        return 25 * bump(ms, 28, 4) - 3 * bump(ms, 13, 3) + 3 * np.sin(ms / 40)

    measures = measured(shape, noise_uv=0.1)
    assert (measures.a.ms, measures.b_from) == (pytest.approx(13, abs=1), "trough")


def test_a_weak_trough_is_doubtful_and_the_peak_still_counts_from_it():
    measures = measured(lambda ms: erg(ms, a_uv=6), noise_uv=4)
    assert (measures.a.doubtful, measures.b.doubtful, measures.b_from) == (True, False, "trough")


def test_only_a_light_adapted_flash_has_a_phnr():
    def shape(ms):
        return 90 * bump(ms, 30, 4) - 25 * bump(ms, 14, 3) - 30 * bump(ms, 68, 12)

    phnr = measured(shape, adaptation="light").after
    assert (phnr.uv, phnr.ms) == pytest.approx((30, 68), abs=0.1)
    assert measured(shape, adaptation="dark").after is None


@pytest.mark.parametrize("rate_hz", [250, 500, 2000])
@pytest.mark.parametrize("sweeps", [1, 5])
def test_no_ripple_beside_a_clear_b_wave_is_taken_for_it(rate_hz, sweeps):
    rng = np.random.default_rng(0)
    for noise_uv in np.geomspace(0.1, 3, 60):
        measures = measure(noisy_average(erg, rng, noise_uv, sweeps, rate_hz))
        assert measures.b.ms == pytest.approx(50, abs=6.1)


def test_waves_are_kept_by_name_and_a_and_b_stand_for_any_kinds():
    ms = times_ms(1200, 0, 106)
    measures = measure(Average("OD", "", ms, kernel(ms)), kind="kernel")
    assert list(measures.waves) == ["n1", "p1"]
    assert (measures.a, measures.b, measures.after) == (*measures.waves.values(), None)
    assert measures.b.ms == pytest.approx(31, abs=1)
    assert dataclasses.replace(measures, b=measures.a).waves["p1"] is measures.a
    assert dataclasses.replace(measures, b=None).b is None
    assert Measures(measures.a, measures.b).b is measures.b
