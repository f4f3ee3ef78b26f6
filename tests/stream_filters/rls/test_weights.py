"""What is removed, what is left alone, and what must not disturb either."""

import numpy as np
import pytest

from tests.bench_scenes import background, canceller, grid, hum, rms, times


def test_a_signal_without_hum_passes_unchanged():
    truth = background(1000, 120)
    stage = canceller(1000)
    np.testing.assert_array_equal(stage.process(truth), truth)
    assert stage.status().mains_hz is None


@pytest.mark.parametrize("hz", [10.0, 40.0, 75.0, 140.0])
def test_other_rhythms_are_kept(hz):
    truth = background(1000, 15) + 5 * np.sin(2 * np.pi * hz * times(1000, 15))[:, None]
    out = canceller(1000).process(truth + hum(grid(1000, 15, 50), (300,)))
    wave = np.exp(2j * np.pi * hz * times(1000, 10))
    assert abs(2 * np.mean((out - truth)[5000:, 0] * wave)) < 0.25


@pytest.mark.parametrize(
    ("rate", "hz", "sizes"),
    [
        (250, 59.92, (300, 20, 60, 10, 10)),  # at 70, 10 and 50 Hz
        (250, 49.93, (300, 20, 60)),  # the third lands 0.35 Hz from the second
        (250, 50.2, (300, 10, 60, 5)),  # and the fourth 1 Hz from the first
        (200, 49.5, (500, 0, 50)),
        (1000, 50.1, (300, 0, 60, 0, 30, 0, 15, 0, 8, 0, 8, 0, 5)),  # only if asked for
    ],
)
def test_harmonics_that_fold_down_go_too_and_stay_gone(rate, hz, sizes):
    truth = background(rate, 60)
    stage = canceller(rate, harmonics=len(sizes) if len(sizes) > 9 else None)
    error = stage.process(truth + hum(grid(rate, 60, hz), sizes)) - truth
    assert rms(error, rate, 6, 20) < 1
    assert rms(error, rate, 40) < 1


@pytest.mark.parametrize("rate", [200, 250, 500, 1000])
def test_lines_that_fold_onto_each_other_do_not_grow_into_a_pair_that_cancels(rate):
    truth = background(rate, 100, channels=8)
    error = canceller(rate, 8).process(truth + hum(grid(rate, 100, 50), (300,), 8)) - truth
    assert error[3 * rate :].std(axis=0).max() < 0.2


def test_the_speed_follows_the_recording():
    truth, noise, t = background(1000, 30), hum(grid(1000, 30, 50)), times(1000, 30)[:, None]
    for size, limit_uv in (1.0, 0.3), (np.exp(-t / 60), 0.4), (1 + 0.1 * np.sin(0.6 * t), 1.5):
        assert rms(canceller(1000).process(truth + size * noise) - truth, 1000, 10) < limit_uv


def test_hum_that_swells_with_each_breath_is_followed():
    truth, noise, t = background(1000, 40), hum(grid(1000, 40, 50)), times(1000, 40)[:, None]
    swing = 0.1 * np.sin(2 * np.pi * 0.25 * t) * noise
    error = canceller(1000).process(truth + noise + swing) - truth
    assert rms(error, 1000, 20) < 0.12 * rms(swing, 1000)


def test_a_grid_that_swings_widely_is_followed():
    truth, t = background(1000, 25), times(1000, 25)
    noise = hum(2 * np.pi * 50 * t + 4 * np.sin(2 * np.pi * t / 20))  # ±0.2 Hz
    assert rms(canceller(1000).process(truth + noise) - truth, 1000, 3) < 0.7


def test_blinks_muscle_and_pops_do_not_throw_it():
    truth, t = background(2000, 20), times(2000, 20)
    rng = np.random.default_rng(0)
    for at_s in range(4, 19, 3):
        truth += (500 * np.exp(-(((t - at_s) / 0.08) ** 2)))[:, None]
        truth += (150 * rng.normal(size=len(t)) * (abs(t - at_s - 1) < 0.15))[:, None]
        truth += (2000 * (t > at_s + 2) * np.exp(-abs(t - at_s - 2) / 0.1))[:, None]
    stage = canceller(2000, delay_ms=0)
    assert rms(stage.process(truth + hum(grid(2000, 20, 50))) - truth, 2000, 3) < 1


@pytest.mark.parametrize("fault", ["rail", "clip", "noise", "loose", "nan", "huge"])
def test_one_bad_channel_does_not_hurt_the_other(fault):
    phase, t, truth = grid(1000, 20, 50), times(1000, 20), background(1000, 20)
    noisy = truth + hum(phase)
    alone = canceller(1000, 1).process(noisy[:, :1].copy())[:, 0] - truth[:, 0]
    other = noisy[:, 1]
    noisy[:, 1] = {
        "rail": np.where(t % 4 < 2, other, 187500.0),
        "clip": np.minimum(other, np.median(other)),
        "noise": np.random.default_rng(0).normal(0, 1e4, len(t)),
        "loose": other + 5000 * (1 + 0.3 * np.sin(5 * t)) * np.cos(phase + 0.3 * np.sin(3 * t)),
        "nan": np.where(t % 1 < 0.6, other, np.inf),
        "huge": np.where(t % 5 < 4, other, 1e300),
    }[fault]
    error = canceller(1000).process(noisy)[:, 0] - truth[:, 0]
    # Strong hum that turns on a loose lead pulls the common phase a little.
    assert rms(error, 1000, 3) < (4 if fault == "loose" else 1.3) * rms(alone, 1000, 3)


def test_a_railed_channel_is_not_given_hum_and_is_clean_when_it_returns():
    truth = background(1000, 10)
    noisy = truth + hum(grid(1000, 10, 50))
    noisy[5000:8000, 0] = 187500.0
    out = canceller(1000).process(noisy)
    assert (out[5040:8000, 0] == 187500.0).all()
    assert rms(out - truth, 1000, 8) < 0.6


@pytest.mark.parametrize("rate", [125, 250])
def test_lost_packets_leave_no_jolt_and_the_offset_stays(rate):
    truth = background(rate, 12, channels=8) + 2e4
    noisy = truth + hum(grid(rate, 12, 59.92), (500,), 8)
    lost = np.random.default_rng(0).random(len(noisy)) < 0.04
    noisy[lost] = np.nan
    error = canceller(rate, 8).process(noisy) - truth
    assert (np.isnan(error) == lost[:, None]).all()
    assert np.nanmax(np.abs(error[5 * rate :])) < 3


def test_a_stretch_of_nan_on_one_channel_spoils_only_itself():
    truth = background(1000, 8)
    noisy = truth + hum(grid(1000, 8, 50))
    noisy[5000:5250, 0], noisy[6000, 0] = np.nan, np.inf
    error = canceller(1000).process(noisy) - truth
    assert (np.isnan(error) == ~np.isfinite(noisy)).all()
    assert rms(error, 1000, 5, 6.5) < 0.4


def test_after_half_an_hour_with_dead_spells_the_error_is_what_it_was():
    truth = background(250, 1800)
    noisy = truth + hum(grid(250, 1800, 59.9), (300, 10, 60))
    noisy[250 * 200 : 250 * 800] = 0
    noisy[250 * 800 : 250 * 1400] = np.nan
    stage = canceller(250)
    error = stage.process(noisy) - truth
    assert rms(error, 250, 1403, 1420) < 1
    assert rms(error, 250, 1600) < 1.2 * rms(error, 250, 10, 200)
    lock = stage._tracker.lock
    for array in lock.banks, lock.phase_bank, lock.lines, lock.channels[:, :8]:
        assert np.isfinite(array).all()
        assert not ((array != 0) & (np.abs(array) < 1e-300)).any()
