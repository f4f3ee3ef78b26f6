import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.timing.counter import FrameCounter
from hardware_profiles import Counter, load

CYTON, DAISY, GANGLION = (load(name).counter for name in ("cyton", "cyton-daisy", "ganglion"))


def number(counter, counts, arrivals=None, values=None, chunk=10**9, rate_hz=250):
    """The rows' values and frames, and the FrameCounter."""
    counts = np.asarray(counts)
    rows = np.asarray(range(len(counts)) if values is None else values, float)[:, None]
    numbering = FrameCounter(rate_hz, counter)
    cuts = [slice(start, start + chunk) for start in range(0, len(counts), chunk)]
    parts = [
        numbering.push(rows[cut], counts[cut], None if arrivals is None else arrivals[cut])
        for cut in cuts
    ]
    parts.append(numbering.flush())
    values = np.concatenate([part.rows.ravel() for part in parts])
    return values.tolist(), np.concatenate([part.frames for part in parts]).tolist(), numbering


def in_bursts(times, burst_s):
    return np.ceil(times / burst_s + 1e-9) * burst_s + 0.002


@pytest.mark.parametrize("chunk", [1, 2, 100])
@pytest.mark.parametrize(
    ("counter", "counts", "frames"),
    [
        (CYTON, [10, 11, 13], [0, 1, 3]),
        (CYTON, [254, 255, 0, 1], [0, 1, 2, 3]),
        (CYTON, [254, 1, 2], [0, 3, 4]),
        (CYTON, [0, 0, 0, 0], [0, 1, 2, 3]),
        (DAISY, [*range(0, 256, 2), 0, 2], list(range(130))),
        (DAISY, [20, 22, 26, 28], [0, 1, 3, 4]),
        (DAISY, [20, 22, 22, 26, 28], [0, 1, 2, 3, 4]),
        (DAISY, [20, 20, 20, 28], [0, 1, 2, 4]),
        (GANGLION, [98, 98, 99, 99, 0, 0], [0, 1, 2, 3, 5, 6]),
        (GANGLION, [198, 198, 100, 100], [0, 1, 5, 6]),
        (GANGLION, [199, 199, 200, 200, 0, 101, 101, 103, 103], [0, 1, 2, 3, 4, 5, 6, 9, 10]),
        (Counter(), [70000, 70001, 71001, 0, 1], [0, 1, 1001, 1002, 1003]),
        (Counter(), [199, 200, 0, 1, 199, 1], [0, 1, 2, 3, 201, 204]),
        (None, [5, 900, 900, 3], [0, 1, 2, 3]),
    ],
)
def test_counts_become_frames(counter, counts, frames, chunk):
    assert number(counter, counts, chunk=chunk)[1] == frames


@pytest.mark.parametrize("chunk", [1, 100])
def test_repeated_counts_with_repeated_values_are_duplicates(chunk):
    counts = [5, 5, 6, 6, 7]
    values, frames, numbering = number(CYTON, counts, values=counts, chunk=chunk)
    assert (values, frames, numbering.duplicates) == ([5, 6, 7], [0, 1, 2], 2)


def test_a_railed_ganglion_has_no_duplicates():
    assert number(GANGLION, [1, 1, 2, 2], values=[9, 9, 9, 9])[1] == [0, 1, 2, 3]


@pytest.mark.parametrize("chunk", [1, 100])
@pytest.mark.parametrize("false_count", [200, 3, 14, 13])
def test_a_false_packet_does_not_cost_a_cycle(false_count, chunk):
    values, frames, _ = number(CYTON, [10, 11, false_count, 13, 14, 15], chunk=chunk)
    assert values[-1] == 5
    assert frames[-1] == 5 or false_count == 13
    assert frames[-1] <= 6


@pytest.mark.parametrize("burst_s", [0.001, 0.016, 0.48])
@pytest.mark.parametrize("lost", [0, 1, 100, 255, 256, 257, 300, 512, 750])
@pytest.mark.parametrize("chunk", [7, 10**9])
def test_arrival_times_tell_whole_lost_cycles(lost, burst_s, chunk):
    frames = np.r_[0:1000, 1000 + lost : 2000 + lost]
    arrivals = 1.6e9 + in_bursts(frames / 250.55, burst_s)
    assert number(CYTON, frames % 256, arrivals, chunk=chunk)[1] == frames.tolist()


@pytest.mark.parametrize(("rate_hz", "delay_s"), [(250, 0.2), (250, 0.6), (1000, 0.16)])
def test_a_delay_just_before_a_lost_cycle_changes_neither_its_place_nor_its_size(rate_hz, delay_s):
    frames = np.r_[0:1000, 1256:4000]
    arrivals = in_bursts(frames / rate_hz, 0.02)
    arrivals[970:1000] = arrivals[999] + delay_s
    assert number(CYTON, frames % 256, arrivals, chunk=5, rate_hz=rate_hz)[1] == frames.tolist()


@pytest.mark.parametrize("drain", [1e9, 1.5])
@pytest.mark.parametrize(("rate_hz", "delay_s"), [(250, 1.024), (250, 3.0), (1000, 0.3)])
def test_a_delay_that_is_made_up_is_no_gap(rate_hz, delay_s, drain):
    """The backlog comes at once, or at `drain` times the rate."""
    times = np.arange(14 * rate_hz) / rate_hz
    arrivals = np.where(times > 3, np.maximum(times, 3 + delay_s + (times - 3) / drain), times)
    counts = np.arange(len(times)) % 256
    frames = number(CYTON, counts, in_bursts(arrivals, 0.01), chunk=20, rate_hz=rate_hz)[1]
    assert frames == list(range(len(times)))


@pytest.mark.parametrize("burst_s", [0.01, 0.2, 0.48])
def test_half_the_declared_rate_is_no_gap(burst_s):
    frames = np.arange(5000)
    arrivals = in_bursts(frames / 500, burst_s)
    assert number(CYTON, frames % 256, arrivals, chunk=50, rate_hz=1000)[1] == frames.tolist()


@pytest.mark.parametrize("counter", [CYTON, None])
def test_a_board_that_pauses_leaves_a_gap_as_long_as_the_pause(counter):
    frames = np.r_[0:1000, 1625:2500]
    assert number(counter, np.arange(len(frames)) % 256, frames / 250)[1] == frames.tolist()


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_a_step_of_the_wall_clock_is_no_gap(step_s):
    frames = np.r_[0:1100, 1356:2000]
    arrivals = in_bursts(frames / 250, 0.016) + step_s * (frames >= 1000)
    assert number(CYTON, frames % 256, arrivals, chunk=100)[1] == frames.tolist()


@given(st.lists(st.sampled_from([1] * 6 + [0, 2, 3, 90, 255]), min_size=1), st.integers(1, 9))
def test_any_chunking_gives_the_same_rising_frames(steps, chunk):
    counts = np.cumsum(steps) % 256
    whole = number(CYTON, counts, values=counts)
    assert number(CYTON, counts, values=counts, chunk=chunk)[:2] == whole[:2]
    assert np.all(np.diff(whole[1]) > 0)
    assert len(whole[0]) + whole[2].duplicates + whole[2].damaged == len(counts)


@pytest.mark.parametrize(
    ("name", "board", "time_column", "rows", "gaps"),
    [
        ("cyton-gui-v4.txt", "cyton", 13, 22490, []),
        ("cyton-dropped-samples.txt", "cyton", None, 50846, [1] * 8),
        ("daisy-railed.txt", "cyton-daisy", 30, 7615, [8]),
    ],
)
def test_real_recordings(shared, name, board, time_column, rows, gaps):
    lines = (shared / "recordings" / "openbci" / name).read_text().splitlines()
    fields = [line.split(",") for line in lines if line[0].isdigit() and line.count(",") > 8]
    counts, values = np.array([line[:2] for line in fields], float).T
    arrivals = time_column and np.array([line[time_column] for line in fields], float)
    if board == "cyton" and time_column:
        arrivals /= 1000
    profile = load(board)
    frames = number(profile.counter, counts, arrivals, values, 1000, profile.rate_hz)[1]
    assert len(frames) == rows
    assert [step - 1 for step in np.diff(frames) if step > 1] == gaps


def test_a_ganglion_never_sends_its_201st_sample_unless_its_firmware_is_2():
    third, second = np.arange(100, 200).repeat(2), np.r_[0, np.arange(101, 201).repeat(2)]
    assert number(GANGLION, np.tile(third, 3))[1] == [n for n in range(603) if n % 201 < 200]
    assert number(GANGLION, np.tile(second, 3)[1:])[1] == list(range(602))


def test_a_muses_lost_packet_is_twelve_samples():
    counts = np.array([65534, 65535, 1, 2]).repeat(12)
    assert number(load("muse-s").counter, counts)[1] == [*range(24), *range(36, 60)]
