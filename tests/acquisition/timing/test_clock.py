import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.model.signals import Block
from acquisition.timing.clock import SampleClock


def numbered(stamps, rate, chunk=37, steady=False):
    """Each stamp's frame, the gaps as (index, lost), and the clock."""
    clock, runs = SampleClock(rate, steady), []
    index = np.arange(len(stamps))[:, None]
    for start in range(0, len(stamps), chunk):
        runs += clock.take(Block(index[start : start + chunk], stamps[start : start + chunk]))
    runs += clock.release()
    assert np.array_equal(np.concatenate([run.block.samples for run in runs]), index)
    frames = np.concatenate([run.first_frame + np.arange(len(run.block.stamps)) for run in runs])
    gaps = [(int(run.block.samples[0, 0]), run.lost) for run in runs if run.lost != 0]
    return frames, gaps, clock


def stamped_on_push(true_times, rate, size, jitter_s, seed=0, stalls=0.02):
    """Chunks stamped when pushed and back-dated at `rate`; a stall delays those behind it too."""
    rng = np.random.default_rng(seed)
    ends = true_times[size - 1 :: size]
    late = rng.exponential(jitter_s, len(ends))
    late += (rng.random(len(ends)) < stalls) * rng.uniform(0, 0.08, len(ends))
    pushed = np.maximum.accumulate(ends + late)
    return (pushed[:, None] + np.arange(1 - size, 1) / rate).ravel()


@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize(("rate", "true_rate"), [(125, 125), (250, 250.55), (16000, 15970)])
def test_even_stamps_give_each_gap_to_the_frame(rate, true_rate, steady):
    kept = np.ones(20 * rate, bool)
    holes = {rate // 3: 1, 5 * rate: 1, 5 * rate + 5: 2, 9 * rate: 7, 12 * rate: 3 * rate}
    for start, count in holes.items():
        kept[start : start + count] = False
    true_frames = np.flatnonzero(kept)
    frames, gaps, clock = numbered(5000 + true_frames / true_rate, rate, rate // 7, steady)
    assert [lost for _, lost in gaps] == list(holes.values())
    assert np.array_equal(frames, true_frames)
    assert clock.measured_hz == pytest.approx(true_rate, rel=1e-4)
    assert clock.rate_hz == rate


@pytest.mark.parametrize("steady", [False, True])
def test_a_sender_that_loses_one_in_twenty_keeps_its_rate(steady):
    true_frames = np.flatnonzero(np.random.default_rng(3).random(5000) > 0.05)
    frames, _, clock = numbered(70 + true_frames / 250, 250, steady=steady)
    assert np.array_equal(frames, true_frames - true_frames[0])
    assert clock.rate_hz == 250


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("rate", "size", "jitter_s"),
    [(250, 1, 1e-4), (250, 10, 3e-3), (1000, 50, 0.01), (2000, 1000, 5e-3), (16000, 160, 1e-3)],
)
def test_jitter_invents_no_gap_and_the_steady_time_is_steady(rate, size, jitter_s, seed):
    true_times = 900 + np.arange(60 * rate) / (rate * 1.002)
    stamps = stamped_on_push(true_times, rate, size, jitter_s, seed)
    frames, gaps, clock = numbered(stamps, rate, size * 5)
    assert gaps == []
    assert clock.rate_hz == rate
    late = frames[-20 * rate :].astype(float)
    error = clock.times_of(late) - true_times[-20 * rate :]
    assert np.ptp(error) < 0.7 * jitter_s + 0.002


def test_bursts_whose_samples_share_a_stamp_are_no_gaps():
    true_times = np.arange(120 * 100) / 250
    stamps = 50 + np.repeat(true_times[119::120], 120) + np.tile(np.arange(120) * 1e-5, 100)
    _, gaps, clock = numbered(stamps, 250, 120)
    assert gaps == []
    assert clock.rate_hz == 250


def test_one_late_chunk_among_even_stamps_is_no_gap():
    stamps = 10 + np.arange(5000) / 250
    stamps[2000:2010] += 0.06
    assert numbered(stamps, 250)[1] == []


@pytest.mark.parametrize("lost_s", [0.1, 3.0])
def test_a_lasting_step_in_jittery_stamps_is_a_gap(lost_s):
    true_times = np.arange(10000) / 250
    true_times[5000:] += lost_s
    _, gaps, _ = numbered(stamped_on_push(true_times, 250, 10, 2e-3), 250)
    assert [index for index, _ in gaps] == [5000]
    assert gaps[0][1] == pytest.approx(lost_s * 250, abs=2)


def test_the_real_jittery_sender_has_no_gap(shared):
    import pyxdf

    streams, _ = pyxdf.load_xdf(shared / "recordings/xdf/no-footer.xdf", dejitter_timestamps=False)
    stamps = max((stream["time_stamps"] for stream in streams), key=len)
    assert np.diff(stamps).max() > 0.075
    _, gaps, clock = numbered(stamps, 250)
    assert gaps == []
    assert clock.measured_hz == pytest.approx(250.25, abs=0.05)


@pytest.mark.parametrize("true_rate", [500, 930, 2000])
@pytest.mark.parametrize("size", [0, 1, 10, 50])
def test_a_wrong_rate_is_found_within_five_seconds(true_rate, size):
    true_times = 40 + np.arange(round(4.5 * true_rate)) / true_rate
    stamps = stamped_on_push(true_times, 1000, size, 5e-4, stalls=0) if size else true_times
    _, gaps, clock = numbered(stamps, 1000, steady=False)
    assert gaps == []
    assert clock.rate_hz == pytest.approx(true_rate, rel=0.005)


def test_a_board_whose_stamps_settle_on_another_rate_has_no_gap():
    stamps = np.cumsum([1e-3] * 300 + [2e-3] * 2500)
    _, gaps, clock = numbered(stamps, 1000, steady=True)
    assert gaps == []
    assert clock.rate_hz == pytest.approx(500, rel=0.005)


@pytest.mark.parametrize("steady", [False, True])
def test_stamps_that_jump_back_begin_a_segment_at_the_same_rate(steady):
    stamps = np.concatenate([4990 + np.arange(2500) / 250, 3 + np.arange(2500) / 250])
    frames, gaps, clock = numbered(stamps, 250, steady=steady)
    assert gaps == [(2500, None)]
    assert frames[-1] == 4999
    assert (clock.rate_hz, clock.segment) == (250, 2500)
    assert clock.frames_at(np.array([4.0])) == pytest.approx([2750])


@given(st.integers(0, 100), st.sampled_from([1, 7, 333]), st.sampled_from([0.0, 1e-4, 0.01]))
def test_the_chunking_changes_nothing(seed, chunk, jitter_s):
    rng = np.random.default_rng(seed)
    true_times = np.cumsum(1 + (rng.random(2000) < 0.002) * rng.integers(1, 200, 2000)) / 250
    stamps = stamped_on_push(true_times, 250, 5, jitter_s, seed) if jitter_s else true_times
    whole, whole_gaps, whole_clock = numbered(stamps, 250, len(stamps))
    frames, gaps, clock = numbered(stamps, 250, chunk)
    assert gaps == whole_gaps
    assert np.array_equal(clock.times_of(frames * 1.0), whole_clock.times_of(whole * 1.0))


@given(st.lists(st.sampled_from([0.0, 0.004, 0.004, 0.004, -0.5, 1e9, -1e9, 0.3]), min_size=1))
def test_any_stamps_give_every_frame_back_in_order(steps):
    frames, _, _ = numbered(np.cumsum(np.repeat(steps, 30)), 250)
    assert np.all(np.diff(frames) > 0)


@pytest.mark.parametrize("seed", range(4))
def test_a_sender_that_slows_for_a_moment_has_lost_nothing(seed):
    steps = np.random.default_rng(seed).normal(0.01, 2e-4, 3000)
    steps[1500:1510] += 0.003
    assert numbered(50 + np.cumsum(steps), 100)[1] == []
