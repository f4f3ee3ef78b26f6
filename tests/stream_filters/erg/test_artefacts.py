import numpy as np
import pytest

from stream_filters.erg import Averager, SweepSettings, measure
from stream_filters.erg.artefacts import clipped
from tests.responses import add, averaged, bump, erg, recording, times_ms, truth

A_UV, _, B_UV, _ = truth(erg)


def blink(ms, uv=300):
    return uv * bump(ms, 130, 50)


@pytest.mark.parametrize(
    ("flashes", "blinks"), [(3, [0]), (8, [0, 1, 5]), (60, [0, 11, 12, 23, 24, 25, 59])]
)
def test_blinks_are_rejected_even_in_the_first_sweep(flashes, blinks):
    samples, frames = recording(flashes, channels=2)
    for frame in frames[blinks]:
        add(samples[:, 0], frame, blink)
    eye, other = averaged(samples, frames)
    assert (eye.rejected, other.rejected) == ({"blink": len(blinks)}, {})
    assert eye.last_rejection == ("blink" if flashes - 1 in blinks else None)
    assert measure(eye).b.uv == pytest.approx(B_UV, rel=0.02)


def test_a_muscle_burst_is_noise():
    samples, frames = recording(8)
    samples[frames[3] :][:150, 0] += np.random.default_rng(0).normal(0, 80, 150)
    assert averaged(samples, frames)[0].rejected == {"noise": 1}


def test_large_responses_that_vary_are_kept_and_a_smaller_blink_is_not():
    samples, frames = recording(12, lambda ms: 0 * ms)
    for frame, gain in zip(frames, np.linspace(9, 3, 12), strict=True):
        add(samples[:, 0], frame, lambda ms, gain=gain: gain * erg(ms - gain / 10))
    add(samples[:, 0], frames[4], lambda ms: blink(ms, 150))
    assert averaged(samples, frames)[0].rejected == {"blink": 1}


@pytest.mark.parametrize("uv_per_s", [100, -3000])
def test_steady_drift_neither_rejects_nor_biases(uv_per_s):
    samples, frames = recording(12)
    samples[:, 0] += uv_per_s * np.arange(len(samples)) / 1000
    (average,) = averaged(samples, frames)
    assert average.kept == 12
    assert measure(average).a.uv == pytest.approx(A_UV, rel=0.02)
    assert measure(average).b.uv == pytest.approx(B_UV, rel=0.02)


def test_wandering_drift_rejects_few():
    samples, frames = recording(60)
    samples[:, 0] += 2000 * np.sin(np.arange(len(samples)) / 3000)
    assert averaged(samples, frames)[0].kept >= 57


def test_dead_and_railed_channels_cost_the_others_nothing():
    samples, frames = recording(5, channels=4)
    samples[:, 1:] = 0, 187_500, np.nan
    good, dead, railed, lost = averaged(samples, frames)
    assert (good.kept, railed.rejected, lost.rejected) == (5, {"clipping": 5}, {"gap": 5})
    assert measure(dead).notes == ("the trace is flat",)
    assert measure(railed).notes == ("no sweep was kept",)


def test_clipping_is_seen_in_the_uncleaned_frames():
    samples, frames = recording(5)
    uncleaned = samples.copy()
    uncleaned[frames[1] + 30] = -187_500
    averager = Averager(1000, ["OD"], rails_uv=[187_500])
    averager.add_frames(0, samples, uncleaned)
    for frame in frames:
        averager.add_trigger(frame, "flash")
    averager.finish()
    assert averager.averages()[0].rejected == {"clipping": 1}


@pytest.mark.parametrize(("limit_uv", "kept"), [(np.inf, 6), (500, 6), (100, 5)])
def test_a_fixed_limit_takes_the_place_of_the_automatic_one(limit_uv, kept):
    samples, frames = recording(6)
    add(samples[:, 0], frames[2], blink)
    assert averaged(samples, frames, settings=SweepSettings(reject_uv=limit_uv))[0].kept == kept


def test_coarse_noise_that_repeats_its_extreme_by_chance_is_not_clipping():
    noise = np.round(np.random.default_rng(0).normal(0, 8, (2, 500)))
    noise[0, 100:103] = noise[1, 100:110] = 30
    assert clipped(noise, np.full(2, np.nan)).tolist() == [False, True]


def test_a_flat_top_is_clipping_but_a_coarse_or_noiseless_peak_is_not():
    ms = times_ms()
    hum = 300 * np.sin(2 * np.pi * 50 * ms / 1000 + 0.3)
    cut = [np.minimum(hum + erg(ms), 250), np.maximum(erg(ms), -40), np.clip(hum, -280, 280)]
    whole = [hum, erg(ms), np.round(erg(ms)), np.round(erg(ms, 0), 3), 0 * ms]
    found = clipped(np.array(cut + whole), np.full(8, np.nan))
    assert found.tolist() == [True] * 3 + [False] * 5
