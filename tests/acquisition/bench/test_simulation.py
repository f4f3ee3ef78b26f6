import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.bench.simulation import Scene, Simulation, alternating_markers, erg_uv


def flashed(scene):
    simulation = Simulation(scene)
    for at_s, eye in (0.1, "OD"), (0.6, "OS"), (1.1, None):
        simulation.flash(at_s, eye)
    return simulation


@given(st.lists(st.integers(0, 1500), min_size=1, max_size=8))
def test_any_chunking_gives_the_same_samples(sizes):
    pieces = flashed(Scene(250))
    joined = np.concatenate([pieces.read(size).signal for size in sizes])
    np.testing.assert_allclose(joined, flashed(Scene(250)).read(sum(sizes)).signal, atol=1e-9)


def test_seeds_differ():
    first, second = (Simulation(Scene(seed=seed)).read(100).signal for seed in (1, 2))
    assert np.abs(first - second).max() > 10


def test_only_the_flashed_eye_responds():
    response = flashed(Scene(1000)).read(1500).response
    assert (np.ptp(response.reshape(3, 500, 2), axis=1) > 200).tolist() == [
        [True, False],
        [False, True],
        [True, True],
    ]


def test_the_response_has_an_a_wave_a_b_wave_and_ops():
    ms = np.arange(-10, 320, 0.1)
    wave = erg_uv(ms / 1000)
    assert 10 < ms[wave.argmin()] < 20
    assert 40 < ms[wave.argmax()] < 55
    assert not wave[(ms <= 0) | (ms >= 300.05)].any()
    bends = np.diff(np.sign(np.diff(wave[(ms > 16) & (ms < 47)], 2)))
    assert np.count_nonzero(bends) >= 7


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_the_hum_is_locked_to_the_reference_and_wanders(mains_hz):
    simulation = Simulation(Scene(1000, mains_hz))
    frames = simulation.read(60_000)
    carrier = np.exp(-2j * np.pi * mains_hz * frames.times_s)
    hum, reference = (
        (values * carrier).reshape(60, -1).mean(axis=1)
        for values in ((frames.signal - frames.truth)[:, 0], simulation.reference(frames.times_s))
    )
    np.testing.assert_allclose(2 * np.abs(hum), 300, rtol=0.12)
    assert np.ptp(np.unwrap(np.angle(hum / reference))) < 0.02
    assert np.ptp(np.diff(np.unwrap(np.angle(hum)))) / (2 * np.pi) > 0.01


def test_blinks_are_common_to_both_eyes():
    truth = Simulation(Scene(250, drift_uv=0)).read(250 * 30).truth
    assert np.ptp(truth[:, 0]) > 300
    assert np.ptp(truth[:, 0] - truth[:, 1]) < 60


def test_the_eyes_are_flashed_in_turn_after_a_cue():
    edges = np.linspace(0, 5, 38)
    markers = [m for i in range(37) for m in alternating_markers(edges[i], edges[i + 1])]
    assert markers == alternating_markers(0, 5)
    assert [m.label for m in markers[:6]] == ["cue OD", "OD", "cue OS", "OS", "cue OD", "OD"]
