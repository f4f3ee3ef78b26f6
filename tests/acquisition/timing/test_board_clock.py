"""The board's clock, on simulated time."""

import numpy as np
import pytest

from acquisition.timing.board_clock import BoardClock
from acquisition.timing.counter import FrameCounter, Numbered
from hardware_profiles import load

START_S = 5000.0


def arrivals_of(times, burst_s, seed=0, jitter_s=0.002):
    """A burst leaves about every `burst_s`, and is held up by a random time, at times by 80 ms."""
    rng = np.random.default_rng(seed)
    count = int((times[-1] - START_S) / burst_s * 1.1) + 9
    leaves = START_S + np.cumsum(burst_s * rng.uniform(0.95, 1.05, count))
    delays = rng.exponential(jitter_s, count) + 0.08 * (rng.random(count) < 0.01)
    return np.maximum.accumulate(leaves + delays)[np.searchsorted(leaves, times)]


def stamp(clock, frames, arrivals, counted=False):
    """Feed the clock burst by burst. Gives the stamps, and how long each row was held."""
    counter = FrameCounter(clock.rate_hz, load("cyton").counter)
    stamps, released = [], []
    for burst in np.split(np.arange(len(frames)), np.flatnonzero(np.diff(arrivals)) + 1):
        rows = Numbered(frames[burst, None], frames[burst], arrivals[burst])
        if counted:
            counter.rate_hz = clock.rate_hz
            rows = counter.push(rows.rows, rows.frames % 256, rows.arrivals)
        if block := clock.take(rows):
            stamps.extend(block.stamps)
            released.extend([arrivals[burst[0]]] * len(block.stamps))
    return np.array(stamps), released - arrivals


@pytest.mark.parametrize(
    ("declared_hz", "true_hz", "burst_s", "seconds", "error_s"),
    [
        (250, 250.55, 0.016, 600, 0.001),
        (250, 250.55, 0.48, 600, 0.003),
        (250, 248.8, 0.05, 60, 0.001),
        (125, 125.0, 0.48, 60, 0.004),
        (16000, 16020, 0.01, 20, 0.001),
    ],
)
def test_stamps_are_even_from_the_start_and_stay_at_the_sampling_times(
    declared_hz, true_hz, burst_s, seconds, error_s
):
    frames = np.arange(round(seconds * true_hz))
    times = START_S + frames / true_hz
    clock = BoardClock(declared_hz)
    stamps, held_s = stamp(clock, frames, arrivals_of(times, burst_s))
    np.testing.assert_allclose(np.diff(stamps), 1 / declared_hz, rtol=0.011)
    assert np.abs(stamps - times).max() < 0.015
    assert np.abs(stamps - times)[15 * declared_hz :].max() < error_s
    assert clock.rate_hz == pytest.approx(true_hz, rel=1e-4)
    assert held_s[4 * declared_hz :].max() == 0


@pytest.mark.parametrize("burst_s", [0.016, 0.48])
def test_lost_packets_leave_whole_periods(burst_s):
    frames = np.delete(np.arange(6000), [12, 700, 701, *range(2000, 2256)])
    stamps, _ = stamp(BoardClock(250), frames, arrivals_of(START_S + frames / 250, burst_s), True)
    np.testing.assert_allclose(np.diff(stamps), np.diff(frames) / 250, atol=2e-4)


@pytest.mark.parametrize("burst_s", [0.01, 0.2, 0.48])
@pytest.mark.parametrize("true_hz", [500, 950, 2000])
def test_stamps_follow_a_rate_far_from_the_declared_one(true_hz, burst_s):
    frames = np.arange(10 * true_hz)
    times = START_S + frames / true_hz
    stamps, held_s = stamp(BoardClock(1000), frames, arrivals_of(times, burst_s), True)
    np.testing.assert_allclose(np.diff(stamps), 1 / true_hz, rtol=0.015)
    assert np.abs(stamps - times).max() < 0.03
    assert held_s.max() < 3


def test_a_backlog_at_the_start_is_not_taken_for_a_rate():
    frames = np.arange(2500)
    times = START_S + frames / 250
    arrivals = np.maximum(arrivals_of(times, 0.016), START_S + 0.4 + frames // 5 / 100)
    stamps, _ = stamp(BoardClock(250), frames, arrivals)
    np.testing.assert_allclose(np.diff(stamps), 0.004, atol=1e-4)
    assert np.abs(stamps - times).max() < 0.01


def test_after_a_restart_the_stamps_go_on_at_the_measured_rate_after_whole_periods():
    clock = BoardClock(250)
    frames = np.arange(5000)
    before, _ = stamp(clock, frames, arrivals_of(START_S + frames / 250.55, 0.016))
    clock.restart()
    period_s = 1 / clock.rate_hz
    times = START_S + 27.001 + frames / 250.55
    after, _ = stamp(clock, frames, arrivals_of(times, 0.016, seed=1))
    periods = (after[0] - before[-1]) / period_s
    assert periods == pytest.approx(round(periods), abs=1e-6)
    assert np.abs(after - times).max() < 0.004


def test_a_rate_that_changes_midway_is_followed():
    frames = np.arange(30000)
    times = START_S + np.cumsum(np.where(frames < 20000, 1e-3, 2e-3))
    clock = BoardClock(1000)
    stamps, _ = stamp(clock, frames, arrivals_of(times, 0.01))
    assert np.diff(stamps).min() > 0
    assert np.abs(stamps - times)[24000:].max() < 0.005
    assert clock.rate_hz == pytest.approx(500, rel=1e-3)


def test_rows_still_held_are_stamped_at_the_end():
    clock = BoardClock(250)
    frames = np.arange(10)
    assert clock.take(Numbered(frames[:, None], frames, np.full(10, 7.0))) is None
    np.testing.assert_allclose(clock.flush().stamps, 7.0 + (frames - 9) * 0.004)
    assert clock.flush() is None


def test_a_backlog_that_drains_slowly_moves_no_stamp():
    frames = np.arange(7500)
    times = START_S + frames / 250
    drained = np.where(frames > 2500, START_S + 13 + (frames - 2500) / 375, 0)
    stamps, _ = stamp(BoardClock(250), frames, arrivals_of(np.maximum(times, drained), 0.016), True)
    assert np.abs(stamps - times).max() < 0.005
