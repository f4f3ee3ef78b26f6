"""The response survives, however the flashes come."""

import numpy as np
import pytest

from tests.bench_scenes import background, canceller, frames, grid, hum, responses, rms, times

RATE = 1000


def erg_scene(flashes, seconds, hz=50.0, eyes=(1, 0), **shape):
    wave = responses(RATE, seconds, flashes, **shape)
    truth = background(RATE, seconds) + np.outer(wave, eyes)
    return truth, truth + hum(grid(RATE, seconds, hz))


def average(error, flashes):
    return error[np.add.outer(flashes, np.arange(200))].mean(axis=0)


@pytest.mark.parametrize("eyes", [(1, 0), (1, 1), (1, 0.1)])
def test_the_mask_keeps_the_error_from_surviving_the_average(eyes):
    flashes = frames(RATE, np.arange(3, 119, 0.613))
    truth, noisy = erg_scene(flashes, 120, eyes=eyes, scale=0.05)
    masked = canceller(RATE, flashes=flashes).process(noisy) - truth
    # An error that is not locked to the flashes falls with the root of their number.
    unlocked = rms(masked, RATE, 3) / np.sqrt(len(flashes))
    assert average(masked, flashes).std() < 1.4 * unlocked
    if eyes == (1, 1):  # Otherwise the quiet eye holds the phase, even with no mask.
        unmasked = canceller(RATE, flashes=flashes, mask_ms=0).process(noisy) - truth
        assert average(unmasked, flashes).std() > 2 * average(masked, flashes).std()


def test_the_mask_follows_the_response_unless_it_is_set():
    def mask_s(stretch=1.0, **settings):
        flashes = frames(RATE, np.arange(3, 20, 1.3))
        stage = canceller(RATE, flashes=flashes, **settings)
        stage.process(erg_scene(flashes, 20, stretch=stretch, scale=stretch)[1])
        return stage.status().mask_s

    assert 0.04 < mask_s() < 0.15 < mask_s(stretch=4) <= 0.25
    assert mask_s(mask_ms=300) == 0.3


def test_nothing_is_learnt_for_mask_ms():
    noisy = erg_scene([], 6)[1]
    changed = noisy.copy()
    changed[4000:4280] += hum(grid(RATE, 6, 50))[4000:4280]
    outs = [
        canceller(RATE, flashes=[4000], mask_ms=400, delay_ms=0).process(x)
        for x in (noisy, changed)
    ]
    np.testing.assert_allclose(outs[0][4280:], outs[1][4280:], atol=1e-3)


@pytest.mark.parametrize("labelled", [True, False])
def test_a_brighter_flash_is_not_taken_for_a_jump_of_the_hum(labelled):
    dim, bright = frames(RATE, np.arange(3, 20, 2.003)), frames(RATE, [23, 26.007, 29.013])
    truth, noisy = erg_scene(dim, 31, scale=0.05, eyes=(1, 1))
    wave = responses(RATE, 31, bright, scale=2)[:, None]
    stage = canceller(RATE, flashes=dim, delay_ms=0)
    for flash in bright:
        stage.add_trigger(flash, "bright" if labelled else "flash")
    error = average(stage.process(noisy + wave) - truth - wave, bright)
    assert error.std() < (0.003 if labelled else 0.02) * wave[bright[0] :][:200].std()


def test_a_flicker_that_is_already_running_at_the_start_is_kept():
    flashes = frames(RATE, np.arange(0, 12, 1 / 28.3))
    truth, noisy = erg_scene(flashes, 12, hz=59.95, scale=0.2, eyes=(1, 1))
    assert rms(canceller(RATE, flashes=flashes).process(noisy) - truth, RATE, 5) < 1


def test_a_cue_masks_nothing():
    noisy = erg_scene([], 5)[1]
    stage = canceller(RATE)
    stage.add_trigger(3000, "cue OD")
    np.testing.assert_array_equal(stage.process(noisy), canceller(RATE).process(noisy))


@pytest.mark.parametrize("eyes", [(1, 0), (1, 1)])
@pytest.mark.parametrize("train", ["flicker", "slow flicker", "multifocal", "random"])
def test_dense_flashes_leave_it_learning(train, eyes):
    rng = np.random.default_rng(0)
    flashes = frames(
        RATE,
        {
            "flicker": np.arange(5, 30, 1 / 28.3),
            "slow flicker": np.arange(5, 30, 1 / 7.3),
            "multifocal": np.arange(5, 30, 1 / 71)[rng.random(1775) < 0.5],
            "random": 5 + np.cumsum(rng.exponential(0.15, 150)),
        }[train],
    )
    truth, noisy = erg_scene(flashes, 30, eyes=eyes, scale=0.1)
    stage = canceller(RATE, flashes=flashes)
    assert rms(stage.process(noisy) - truth, RATE, 6) < 0.6
    assert stage.status().warnings == ()


def test_flicker_with_a_harmonic_on_the_hum_is_kept_and_warned_of_while_it_lasts():
    flashes = frames(RATE, np.arange(5, 15, 1 / 30))
    truth, noisy = erg_scene(flashes, 17, hz=59.95, scale=0.3)
    second = 2 * np.mean(truth[8000:14000, 0] * np.exp(2j * np.pi * 60 * times(RATE, 6)))
    stage = canceller(RATE, flashes=flashes)
    error = stage.process(noisy[:14000]) - truth[:14000]
    assert rms(error[:, 0], RATE, 6) < 0.25 * abs(second)
    (warning,) = stage.status().warnings
    assert "60 Hz" in warning
    stage.process(noisy[14000:])
    assert stage.status().warnings == ()


def test_flicker_is_not_taken_for_hum_where_there_is_none():
    flashes = frames(RATE, np.arange(5, 15, 1 / 30))
    truth = erg_scene(flashes, 18, scale=0.3)[0]
    np.testing.assert_array_equal(canceller(RATE, flashes=flashes).process(truth), truth)
