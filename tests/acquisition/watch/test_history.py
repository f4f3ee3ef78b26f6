import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from acquisition.model.signals import Block, Channel, SignalInfo
from acquisition.watch.history import History

INFO = SignalInfo("s", 10.0, (Channel("a"),))


def block(frames, stamps=None):
    frames = np.asarray(frames, float)
    return Block(frames[:, None], frames / 10 if stamps is None else np.asarray(stamps))


@given(st.lists(st.integers(1, 260), min_size=1, max_size=12))
def test_it_holds_the_latest_frames_in_any_chunking(sizes):
    history, end = History(INFO), 0
    for size in sizes:
        history.add(block(range(end, end + size)))
        end += size
    assert history.end == end
    assert min(end, 100) <= end - history.start <= 150
    assert history.until(end)[0].tolist() == list(range(history.start, end))
    assert history.frame_at((end - 1) / 10) == end - 1


def test_a_long_step_is_a_gap_and_jitter_is_none():
    history = History(INFO)
    history.add(block([0, 1, 2, 3, 4], [0.0, 0.6, 0.2, 0.3, 3.3]))
    assert history.end == 34
    assert np.isnan(history.cut(4, 33)).all()
    assert history.frame_at(0.2) == 2
    assert history.frame_at(0.21) is None


def test_a_clock_that_jumps_leaves_a_break_and_takes_no_memory():
    history = History(INFO)
    history.add(block([1, 2], [5000.0, 3.0]))
    np.testing.assert_array_equal(history.cut(-1, 3)[:, 0], [np.nan, 1, np.nan, 2])
    history.add(block([3], [1e12]))
    assert history.end == 3 + history.capacity + 1
