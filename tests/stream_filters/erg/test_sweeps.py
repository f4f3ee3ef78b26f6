import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_filters.erg import Averager, SweepSettings, measure
from stream_filters.markers import MarkerRules
from stream_filters.stage import SettingError
from tests.responses import add, averaged, erg, recording, truth

B_UV = truth(erg)[2]


@pytest.mark.parametrize("flashes", [2, 10, 70])
def test_mean_and_error_are_those_of_the_plain_sweeps(flashes):
    samples, frames = recording(flashes)
    (average,) = averaged(samples, frames)
    sweeps = samples[frames[:, None] + np.arange(-100, 251), 0]
    sweeps -= sweeps[:, 80:100].mean(axis=1, keepdims=True)
    assert (average.kept, average.rejected) == (flashes, {})
    assert average.time_ms[[0, 100, -1]].tolist() == [-100, 0, 250]
    np.testing.assert_allclose(average.mean_uv, sweeps.mean(axis=0), atol=1e-8)
    np.testing.assert_allclose(
        average.error_uv, sweeps.std(axis=0, ddof=1) / flashes**0.5, atol=1e-5
    )
    np.testing.assert_allclose(average.last_uv, sweeps[-1], atol=1e-8)
    np.testing.assert_allclose(
        np.average(average.parts_uv, axis=0, weights=average.part_sizes), average.mean_uv
    )


@given(chunk=st.integers(7, 40_000))
def test_chunking_changes_nothing(chunk):
    samples, frames = recording(12)
    frames = np.concatenate([frames[:6], 7000 + 33 * np.arange(40), frames[9:]])
    for whole, cut in zip(
        averaged(samples, frames, chunk=len(samples)),
        averaged(samples, frames, chunk=chunk),
        strict=True,
    ):
        assert (whole.condition, whole.kept) == (cut.condition, cut.kept)
        np.testing.assert_array_equal(whole.mean_uv, cut.mean_uv)


def test_markers_300_ms_early_and_late_give_ten_aligned_sweeps():
    samples, frames = recording(10, noise_uv=0.01)
    told_at = dict(zip(frames + np.tile([-300, 300], 5), frames, strict=True))
    averager = Averager(1000, ["OD"])
    for start in range(0, len(samples), 10):
        if start in told_at:
            averager.add_trigger(told_at[start], "flash")
        averager.add_frames(start, samples[start : start + 10])
    (average,) = averager.averages()
    assert average.kept == averager.sweeps == 10
    np.testing.assert_allclose(average.mean_uv, erg(average.time_ms), atol=0.05)


def test_a_marker_older_than_the_history_is_counted():
    averager = Averager(1000, ["OD"])
    for start in range(0, 20_000, 1000):
        averager.add_frames(start, np.zeros((1000, 1)))
    averager.add_trigger(3000, "flash")
    averager.finish()
    assert averager.averages()[0].rejected == {"late marker": 1}


@pytest.mark.parametrize("kind", ["nan", "inf", "jump", "bridged", "unknown length"])
def test_no_sweep_lies_across_a_gap(kind):
    samples, frames = recording(5)
    hole = frames[2] + 40
    averager = Averager(1000, ["OD"])
    for frame in frames:
        averager.add_trigger(frame, "flash")
    if kind in ("nan", "inf"):
        samples[hole] = float(kind)
    averager.add_frames(0, samples[:hole])
    if kind in ("bridged", "unknown length"):
        averager.add_gap(hole, 1 if kind == "bridged" else None)
    resumed = hole + (kind == "jump")
    averager.add_frames(resumed, samples[resumed:])
    averager.finish()
    (average,) = averager.averages()
    assert (average.kept, average.rejected) == (4, {"gap": 1})
    assert measure(average).b.uv == pytest.approx(B_UV, rel=0.02)


def test_sweeps_survive_a_huge_jump_and_those_at_the_ends_are_gaps():
    samples, frames = recording(3)
    averager = Averager(1000, ["OD"])
    for first in 0, 10**12:
        averager.add_frames(first, samples)
        for frame in (10, *frames, len(samples) - 10):
            averager.add_trigger(first + frame, "flash")
    averager.finish()
    (average,) = averager.averages()
    assert (average.kept, average.rejected) == (6, {"gap": 4})


def test_each_marker_has_its_own_average_and_cues_have_none():
    samples, frames = recording(6)
    averages = averaged(samples, frames, ["dim", "cue OD", "bright", "dim", "dim", "bright"])
    assert [(average.condition, average.kept) for average in averages] == [
        ("dim", 3),
        ("bright", 2),
    ]


def test_reset_forgets_the_sweeps_but_not_the_samples():
    samples, frames = recording(3)
    averager = Averager(1000, ["OD"])
    averager.add_frames(0, samples)
    averager.add_trigger(frames[0], "flash")
    averager.finish()
    averager.reset()
    assert (averager.averages(), averager.sweeps) == ([], 0)
    averager.add_trigger(frames[2], "flash")
    averager.finish()
    assert averager.averages()[0].kept == 1


def test_memory_is_level_under_endless_sweeps_and_labels():
    averager, block = Averager(250, ["OD"]), np.random.default_rng(0).normal(size=(250, 1))

    def run(seconds):
        for second in seconds:
            averager.add_frames(250 * second, block)
            averager.add_trigger(250 * second, "flash")
            averager.add_trigger(250 * second + 125, f"trial {second}")
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early, late = run(range(400)), run(range(400, 1600))
    finally:
        tracemalloc.stop()
    assert late - early < 50_000
    assert averager.ignored + averager.sweeps >= 3196
    assert averager.ignored > 1000


@pytest.mark.parametrize(("rate_hz", "hz"), [(1000, 30.3), (250, 30), (4000, 10)])
def test_flicker_is_told_from_single_flashes_by_the_spacing(rate_hz, hz):
    train = np.round(rate_hz * (4 + np.arange(60) / hz)).astype(int)
    samples = np.random.default_rng(0).normal(size=(12 * rate_hz, 1))
    single, flicker = averaged(samples, [rate_hz, 2 * rate_hz, *train], rate_hz=rate_hz)
    assert (single.kept, single.flicker_hz, single.condition) == (2, None, "flash")
    assert (flicker.kept, flicker.condition) == (60, f"flash ({hz:.0f} Hz)")
    assert flicker.flicker_hz == pytest.approx(hz, rel=0.003)


def test_flicker_with_jittery_and_lost_markers_stays_one_condition():
    rng = np.random.default_rng(0)
    frames = np.delete(1000 + 33 * np.arange(200) + rng.integers(-3, 4, 200), [50, 120])
    (average,) = averaged(rng.normal(size=(9000, 1)), frames)
    assert average.kept == 198


def test_paired_flashes_and_multifocal_sequences_are_not_flicker():
    rng = np.random.default_rng(0)
    pairs = np.add.outer(1000 * np.arange(1, 6), [0, 80]).ravel()
    sequence = 1000 + 13 * np.flatnonzero(rng.random(400) < 0.5)
    for frames in pairs, sequence:
        assert [a.flicker_hz for a in averaged(rng.normal(size=(7000, 1)), frames)] == [None]


def test_the_next_flash_is_not_measured_as_this_one():
    samples, frames = recording(40, lambda ms: erg(ms, 60, 0), every_s=0.14)
    (average,) = averaged(samples, frames)
    assert average.next_flash_ms == pytest.approx(140, abs=1)
    assert measure(average).b is None


EYES = ["OD", "OS", "OD-OS", "OS-OD", "flashed-other"]


def two_eyes(markers, frames):
    rng = np.random.default_rng(2)
    size = frames[-1] + 1000
    eyes = rng.normal(0, 1, (size, 2)) + rng.normal(0, 10, (size, 1))
    for marker, frame in zip(markers, frames, strict=True):
        for eye in {"1": [0], "2": [1], "both": [0, 1]}[marker]:
            add(eyes[:, eye], frame, lambda ms, eye=eye: erg(ms) * (1 - eye / 2))
    difference = eyes[:, 0] - eyes[:, 1]
    samples = np.column_stack([eyes, difference, -difference, 0 * difference])
    averages = averaged(samples, frames, markers, labels=EYES, rules=MarkerRules(("1", "2")))
    return {(average.condition, average.channel): average for average in averages}


def test_a_sweep_takes_the_flashed_eye_minus_the_other_and_never_for_both():
    averages = two_eyes(["1", "2", "both"] * 8, 1000 * np.arange(1, 25))
    assert [key for key in averages if "-" in key[1]] == [("1", "OD-OS"), ("2", "OS-OD")]
    for marker, channel, share in ("1", "OD-OS", 1), ("2", "OS-OD", 0.5):
        subtracted = averages[marker, channel]
        alone = averages[marker, subtracted.unsubtracted]
        assert alone.channel == channel[:2]
        assert measure(subtracted).b.uv == pytest.approx(share * B_UV, rel=0.02)
        assert measure(subtracted).noise_uv < measure(alone).noise_uv / 4


def test_a_marker_for_each_eye_at_once_is_a_flash_to_both():
    averages = two_eyes(["1", "2"] * 4, np.repeat(1000 * np.arange(1, 5), 2))
    assert averages["1", "OD-OS"].rejected == {"both eyes": 4}
    assert averages["1", "OD"].kept == 4


@pytest.mark.parametrize("values", [{"before_ms": 0}, {"after_ms": np.nan}, {"reject_uv": -1}])
def test_settings_that_cannot_work_are_refused(values):
    with pytest.raises(SettingError):
        SweepSettings(**values)


@pytest.mark.parametrize("room", [1, 9000, 10**7])
def test_holding_single_sweeps_changes_no_average_and_a_choice_lasts(monkeypatch, room):
    monkeypatch.setattr("stream_filters.erg.sweeps._SINGLE_VALUES", room)
    samples, frames = recording(70)
    averager = Averager(1000, ["OD"], singles=True)
    for number, frame in enumerate(frames):
        averager.add_frames(frame - 500, samples[frame - 500 : frame + 500])
        averager.add_trigger(frame, "flash")
        if number == 22:
            averager.choose(averager.averages()[0], 20, False)
    averager.finish()
    (average,), (plain,) = averager.averages(), averaged(samples, np.delete(frames, 20))
    np.testing.assert_allclose(average.mean_uv, plain.mean_uv, atol=1e-6)
    assert (average.kept, average.rejected) == (69, {"by hand": 1})
    assert (len(average.singles) == 70) == (room == 10**7)
    assert [one.at_s for one in average.singles if one.by_hand] == [21]
