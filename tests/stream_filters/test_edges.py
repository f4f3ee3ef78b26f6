import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from stream_filters.edges import EdgeDetector
from tests.hum import hum, noise, spans


def edges(values, rate=1000, sizes=(10**9,), **options):
    detector = EdgeDetector(rate, **options)
    found = [edge for span in spans(len(values), sizes) for edge in detector.process(values[span])]
    return found + detector.flush()


def frames(values, rate=1000, **options):
    return [frame for frame, _ in edges(values, rate, **options)]


def pulses(onsets, width=5, heights=1.0, length=10_000):
    values = np.zeros(length)
    for onset, height in zip(onsets, np.broadcast_to(heights, len(onsets)), strict=True):
        values[onset : onset + width] = height
    return values


def sluggish(values, frames):
    pole = np.exp(-1 / frames)
    return signal.lfilter([1 - pole], [1, -pole], values)


ONSETS = list(range(700, 9500, 611))


@pytest.mark.parametrize("height", [1, 3.3, 5e6, 0.1])
@pytest.mark.parametrize("onsets", [ONSETS, [1, 5000, 9999], list(range(2, 10_000, 13))])
def test_clean_pulses_of_one_sample(onsets, height):
    assert frames(pulses(onsets, 1, height)) == onsets


def test_a_pulse_on_every_other_sample():
    assert frames(np.arange(500.0) % 2) == list(range(1, 500, 2))


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1, -3), (1, 1e4), (1e6, 2e6)])
@pytest.mark.parametrize("size", [1e-4, 0.02, 0.08])
def test_a_noisy_photodiode_at_any_scale_and_offset(scale, offset, size):
    for seed in range(5):
        values = offset + scale * (pulses(ONSETS, 20) + noise(10_000, size, seed))
        assert edges(values) == [(onset, "flash") for onset in ONSETS]


@pytest.mark.parametrize(("rate", "period", "lag"), [(250, 8, 1), (1000, 31, 4), (20_000, 660, 60)])
@pytest.mark.parametrize(("start_s", "slowness"), [(0.004, 0.3), (1, 1)])
def test_flicker_through_a_slow_photodiode(rate, period, lag, start_s, slowness):
    onsets = np.arange(round(start_s * rate) + 1, 5 * rate - period, period)
    values = sluggish(pulses(onsets, period // 3, length=5 * rate), lag * slowness) + noise(
        5 * rate, 0.01
    )
    found = frames(values, rate)
    assert len(found) == len(onsets)
    assert np.abs(found - onsets).max() <= lag / 2


def test_room_light_and_drift_under_the_pulses():
    light = hum(1000, 10, 100, [0.05], 1)[:, 0] + np.sin(np.arange(10_000) / 5000)
    assert frames(pulses(ONSETS) + light + noise(10_000, 0.005)) == ONSETS


def test_flashes_of_other_strengths_keep_their_label():
    heights = np.resize([900, 300, 600, 410], len(ONSETS))
    for size in (0, 3):
        values = np.round(pulses(ONSETS, 5, heights) + noise(10_000, size))
        assert edges(values) == [(onset, "flash") for onset in ONSETS]


def test_neither_a_spike_nor_a_background_light_deafens_it():
    values = pulses(ONSETS) + noise(10_000, 0.01)
    assert frames(values + pulses([300], 1, 500)) == [300, *ONSETS]
    assert frames(values + pulses([300], 10_000, 4)) == [300, *ONSETS[3:]]


@pytest.mark.parametrize("rate", [125, 1000, 20_000])
@pytest.mark.parametrize(
    "make",
    [
        lambda white: white,
        lambda white: 3 + 1e-7 * white,
        lambda white: np.round(512 + 0.15 * white),
        lambda white: np.round(3.5 + 0.8 * white),
        lambda white: 0.01 * (white > 0.7),
        lambda white: np.round(0.2 * white) * 0.0049,
        lambda white: np.round(100 + 0.3 * white) * 4.9,
        lambda white: sluggish(white, 10),
        lambda white: np.sin(np.arange(len(white)) / 8) + 0.01 * white,
    ],
)
def test_noise_alone_gives_no_trigger(rate, make):
    for seed in range(10):
        assert edges(make(noise(20_000, seed=seed)), rate) == []


@pytest.mark.parametrize(("rate", "hz"), [(125, 50), (200, 50), (250, 50), (250, 99.9), (300, 60)])
def test_hum_alone_gives_no_trigger(rate, hz):
    for values in (hum(rate, 20, hz, [1], 7) + noise((20 * rate, 7), 0.01)).T:
        assert edges(values, rate) == []


@pytest.mark.parametrize("offset", [0, 500])
def test_a_channel_that_comes_alive_after_a_dead_start_soon_calms_down(offset):
    values = offset + pulses(ONSETS[4:], heights=200) + noise(10_000)
    values[:300] = 0
    assert [frame for frame in frames(values) if frame > 350] == ONSETS[4:]


def test_codes_label_their_edges():
    values = pulses([100, 200, 300, 400], 3, [1, 200, 2, 1], 500)
    expected = [(100, "1"), (200, "200"), (300, "2"), (400, "1")]
    assert edges(values) == expected
    assert edges(values + noise(500, 0.05), codes=True) == expected
    assert edges(values, threshold=1.5) == expected[1:3]
    assert edges(pulses([100]), codes=False) == [(100, "flash")]
    assert edges(np.array([0, 4096, 4096, 4100, 4100, 0]), codes=True) == [(1, "4096"), (3, "4100")]


@pytest.mark.parametrize("codes", [None, True])
def test_a_daisys_half_height_edges_count_once(codes):
    values = np.tile([0, 0, 0.5, 1, 1, 0.5, 0, 0, 1, 2, 2, 1, 0, 0, 0.5, 0], 20)
    found = edges(values, 125, codes=codes)
    assert (found[:3], len(found)) == ([(2, "1"), (8, "2"), (14, "1")], 60)


@pytest.mark.parametrize("options", [{}, {"threshold": 0.5}])
@pytest.mark.parametrize("size", [0, 0.02])
@pytest.mark.parametrize("high_for", [3, 400])
def test_a_channel_that_starts_high(options, size, high_for):
    values = pulses(ONSETS) + pulses([0], high_for) + noise(10_000, size)
    assert frames(values, **options) == ONSETS


def test_an_opening_row_of_zeros_is_no_edge():
    values = 500 + 100 * pulses(ONSETS) + noise(10_000)
    values[0] = 0
    assert frames(values) == ONSETS


@pytest.mark.parametrize("threshold", [0, 0.5, 1])
def test_a_threshold_at_either_level_of_a_digital_channel(threshold):
    assert frames(pulses(ONSETS), threshold=threshold) == ONSETS


def test_a_threshold_has_hysteresis():
    values = sluggish(pulses(ONSETS, 200), 30) + noise(10_000, 0.015)
    assert len(frames(values, threshold=0.5)) == len(ONSETS)


@pytest.mark.parametrize("size", [0, 0.02])
def test_lost_samples_make_no_edge_and_keep_the_count(size):
    values = pulses([500, 900], 100, length=1200) + noise(1200, size)
    values[:20], values[300:320], values[520:540] = np.nan, np.inf, np.nan
    detector = EdgeDetector(1000)
    found = detector.process(values[:700])
    detector.skip(100)
    detector.skip(None)
    assert [frame for frame, _ in found + detector.process(values[800:])] == [500, 900]


def test_an_edge_is_reported_at_once_or_a_frame_later():
    for values, lag in ((pulses([500]) + noise(10_000, 0.01), 0), (pulses([500]), 1)):
        detector = EdgeDetector(1000)
        assert [at for at in range(600) if detector.process(values[at : at + 1])] == [500 + lag]


@given(st.lists(st.integers(0, 90), max_size=4), st.integers(1, 90), st.sampled_from([0, 0.05]))
def test_any_chunking_finds_the_same_edges(sizes, last, size):
    values = pulses(range(3, 900, 41), 4, 2, 900) + noise(900, size)
    values[30:40] = np.nan
    assert edges(values, sizes=[*sizes, last]) == edges(values) != []


def column(path, label):
    header = path.read_text().partition("\n")[0].split(",")
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=header.index(label))


def test_real_recordings(shared):
    photodiode = column(shared / "recordings/hum/cyton-vep.csv", "photodiode")
    crossings = 1 + np.flatnonzero((photodiode[1:] > 50) & (photodiode[:-1] <= 50))
    found = edges(photodiode, 250)
    assert [label for _, label in found] == ["flash"] * 64
    assert np.abs([frame for frame, _ in found] - crossings).max() <= 1
    flash = column(shared / "recordings/erg/retina-raw.csv", "flash")
    assert edges(flash, 20_000) == [(73126, "flash")]
