"""Finding the mains, and recovering when it changes."""

import numpy as np
import pytest

from tests.bench_scenes import background, canceller, grid, hum, rms, times


@pytest.mark.parametrize("rate", [125, 200, 250, 500, 1000, 4000, 20000])
@pytest.mark.parametrize("hz", [49.5, 49.95, 59.92, 60.6])
def test_it_locks_by_itself_and_recovers_from_a_jump_in_half_a_second(rate, hz):
    truth, noise = background(rate, 7), hum(grid(rate, 7, hz), (500,))
    noise[5 * rate :] *= -1.6
    stage = canceller(rate, delay_ms=0)
    error = stage.process(truth + noise) - truth
    # Beside half the rate, a line takes longer to tell from its own mirror image.
    assert rms(error, rate, 4 if rate - 2 * hz < 6 else 2, 5) < 0.8
    assert rms(error, rate, 5.7 if rate - 2 * hz < 6 else 5.5, 6) < 3
    assert stage.status().mains_hz == pytest.approx(hz, abs=0.02)


def test_the_status_shows_the_true_frequency_not_the_nominal():
    noise = hum(2 * np.pi * 60.05 * times(1000, 6), (100, 0, 30))
    stage = canceller(1000, mains=60)
    assert stage.status().mains_hz is None
    assert rms(stage.process(noise), 1000, 5) < 0.01
    assert stage.status().mains_hz == pytest.approx(60.05, abs=0.001)


@pytest.mark.parametrize("sizes", [(5, 0, 200), (0, 100, 0, 0, 80), (20, 0, 0, 0, 0, 150)])
@pytest.mark.parametrize("hz", [50.1, 59.9])
def test_a_harmonic_may_be_stronger_than_the_fundamental(sizes, hz):
    truth = background(1000, 5)
    stage = canceller(1000)
    assert rms(stage.process(truth + hum(grid(1000, 5, hz), sizes)) - truth, 1000, 3) < 1
    assert stage.status().mains_hz == pytest.approx(hz, abs=0.02)


@pytest.mark.parametrize("rate", [250, 2000])
@pytest.mark.parametrize("before_hz", [None, 59.9, 49.7])
def test_hum_that_starts_late_or_changes_its_frequency_is_found(rate, before_hz):
    truth, noise = background(rate, 16), hum(grid(rate, 16, 50.2), (300, 10, 60))
    start = round(10.3 * rate)
    noise[:start] = hum(grid(rate, 16, before_hz))[:start] if before_hz else 0
    clean_by_s = 14.3 if before_hz else 13.3  # An old lock is given up only on more evidence.
    assert rms(canceller(rate).process(truth + noise) - truth, rate, clean_by_s) < 1.5


def test_faint_hum_is_found_in_time():
    truth, noise = background(500, 40), hum(grid(500, 40, 59.9), (0.5,))
    assert rms(canceller(500).process(truth + noise) - truth, 500, 30) < 0.3 * rms(noise, 500)


def test_hum_on_one_channel_of_many_is_found_and_the_others_are_left_alone():
    truth = background(1000, 5, channels=70)
    noisy = truth.copy()
    noisy[:, 41] += hum(grid(1000, 5, 50), channels=1)[:, 0]
    error = canceller(1000, 70).process(noisy) - truth
    assert rms(error[:, 41], 1000, 3) < 0.6
    others = np.delete(error, 41, axis=1)[3000:]
    assert others.std(axis=0).max() < 0.25  # Their noise is 1.8 µV.
    assert rms(others, 1000) < 0.1


def test_when_the_hum_stops_none_is_put_in():
    truth, noise = background(1000, 8), hum(grid(1000, 8, 50))
    noise[5000:] = 0
    assert rms(canceller(1000).process(truth + noise) - truth, 1000, 5.5) < 0.2


@pytest.mark.parametrize("rate", [250, 2000])
@pytest.mark.parametrize("told", [None, 10**9])
def test_after_a_gap_of_unknown_or_great_length_it_adds_no_hum_and_is_soon_clean(rate, told):
    truth, noise = background(rate, 9), hum(grid(rate, 9, 59.95), (300, 10, 60))
    stage, resume = canceller(rate, delay_ms=0), round(5.508 * rate)
    stage.process((truth + noise)[: 5 * rate + 1])
    stage.skip(told)
    error = stage.process((truth + noise)[resume:]) - truth[resume:]
    assert np.abs(error).max() <= np.abs(noise).max() + 1
    assert rms(error, rate, 0.5, 1) < 1


def test_a_dead_channel_that_comes_alive_is_cleaned():
    truth = background(1000, 8)
    noisy = truth + hum(grid(1000, 8, 50))
    noisy[:5000, 1] = 0
    out = canceller(1000, delay_ms=0).process(noisy)
    assert not out[:5000, 1].any()
    assert rms((out - truth)[:, 1], 1000, 5.5) < 1
