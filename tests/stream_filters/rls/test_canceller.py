"""The stage's promises: chunks, causality, late markers, the reference, and settings."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_filters.stage import SettingError
from tests.bench_scenes import background, canceller, frames, grid, hum, responses, rms, times
from tests.hum import spans

RATE = 500
FLASHES = frames(RATE, [*np.arange(2, 7, 0.6), *np.arange(8, 10.5, 0.031)])
PHASE = grid(RATE, 11, 59.9)
EVENTFUL = background(RATE, 11, 9) + hum(PHASE, channels=9) * np.where(PHASE < 1700, 1, 2)[:, None]
EVENTFUL[:, 0] += responses(RATE, 11, FLASHES, 0.3)
EVENTFUL[3000:3020] = np.nan
EVENTFUL[2000:2600, 8] = 7.0


def clean_whole(samples):
    stage = canceller(RATE, 9, flashes=FLASHES)
    stage.add_reference(0, np.cos(PHASE))
    return stage.process(samples)


@given(st.lists(st.integers(0, 400), min_size=1, max_size=6).filter(any), st.integers(0, 60))
def test_chunks_and_lateness_within_the_delay_change_nothing(sizes, late):
    stage, pieces, told = canceller(RATE, 9), [], 0
    for span in spans(len(EVENTFUL), sizes):
        known = max(span.stop - late, told)
        stage.add_reference(told, np.cos(PHASE[told:known]))
        for flash in FLASHES:
            if told <= flash < known:
                stage.add_trigger(flash, "flash")
        told = known
        pieces.append(stage.process(EVENTFUL[span]))
    np.testing.assert_array_equal(np.concatenate(pieces), clean_whole(EVENTFUL))
    assert stage.status().late_triggers == 0


@given(st.integers(1, len(EVENTFUL) - 1))
def test_later_samples_never_change_earlier_output(cut):
    changed = EVENTFUL.copy()
    changed[cut:] *= -3
    np.testing.assert_array_equal(clean_whole(changed)[:cut], clean_whole(EVENTFUL)[:cut])


def test_skipped_frames_are_like_frames_of_nan():
    stage = canceller(RATE, 9, flashes=FLASHES)
    stage.add_reference(0, np.cos(PHASE))
    stage.process(EVENTFUL[:3000])
    stage.skip(20)
    np.testing.assert_array_equal(stage.process(EVENTFUL[3020:]), clean_whole(EVENTFUL)[3020:])


def test_what_is_given_far_ahead_waits_its_turn():
    phase = grid(4000, 40, 50)
    noisy, flashes = background(4000, 40) + hum(phase), range(8000, 160000, 4100)
    early, timely = canceller(4000, flashes=flashes), canceller(4000)
    early.add_reference(0, np.cos(phase))
    pieces = []
    for span in spans(len(noisy), [4100]):
        timely.add_reference(span.start, np.cos(phase[span]))
        for flash in flashes:
            if span.start <= flash < span.stop:
                timely.add_trigger(flash, "flash")
        pieces.append(timely.process(noisy[span]))
    np.testing.assert_array_equal(early.process(noisy), np.concatenate(pieces))


def test_markers_that_come_too_late_are_counted():
    stage = canceller(1000)
    stage.process(background(1000, 3))
    for offset_ms in [-300, 300] * 5 + [-120]:
        stage.add_trigger(3000 + offset_ms, "flash")
    assert stage.status().late_triggers == 5


def error_with_reference(make):
    phase, flashes = grid(1000, 40, 50), frames(1000, np.arange(3, 40, 0.7))
    truth = background(1000, 40, 1) + responses(1000, 40, flashes)[:, None]
    stage = canceller(1000, 1, flashes=flashes)
    if make:
        stage.add_reference(0, make(phase, times(1000, 40), np.random.default_rng(0)))
    return rms(stage.process(truth + hum(phase, channels=1)) - truth, 1000, 5)


def test_a_good_reference_helps():
    with_it = error_with_reference(lambda phase, t, rng: np.cos(phase))
    assert with_it < 0.9 * error_with_reference(None)


BAD_REFERENCES = {
    "dead": lambda phase, t, rng: 0 * t,
    "noise": lambda phase, t, rng: rng.normal(size=len(t)),
    "noisy": lambda phase, t, rng: np.cos(phase) + rng.normal(size=len(t)),
    "clipped": lambda phase, t, rng: np.sign(np.cos(phase)),
    "another grid": lambda phase, t, rng: np.cos(2 * np.pi * 50.3 * t),
    "jittery": lambda phase, t, rng: np.cos(phase + rng.normal(0, 0.1, 800).repeat(50)),
    "slipping": lambda phase, t, rng: np.cos(phase + 0.03 * np.sin(2 * t)),
    "silent at times": lambda phase, t, rng: np.where(t % 10 < 5, np.cos(phase), np.nan),
}


@pytest.mark.parametrize("fault", BAD_REFERENCES)
def test_a_bad_reference_does_no_harm(fault):
    assert error_with_reference(BAD_REFERENCES[fault]) < 1.1 * error_with_reference(None)


@pytest.mark.parametrize(
    "settings", [{"delay_ms": 0}, {"delay_ms": 1000}, {"harmonics": 1}, {"harmonics": 100}]
)
def test_settings_at_their_limits_work(settings):
    truth = background(1000, 8)
    out = canceller(1000, **settings).process(truth + hum(grid(1000, 8, 50.1), (300,)))
    assert rms(out - truth, 1000, 5) < 5


@pytest.mark.parametrize(
    ("rate", "settings", "message"),
    [
        (1000, {"mask_ms": -1}, "from 0 to 2000"),
        (1000, {"delay_ms": float("nan")}, "from 0 to 1000"),
        (1000, {"harmonics": 2.5}, "whole number"),
        (100, {}, "102 Hz or more"),
    ],
)
def test_settings_that_cannot_work_are_refused(rate, settings, message):
    with pytest.raises(SettingError, match=message):
        canceller(rate, **settings)


def test_the_wrong_number_of_channels_never_reaches_the_kernel():
    with pytest.raises(ValueError, match="expected 2 channels"):
        canceller(1000).process(np.zeros((5, 30)))
