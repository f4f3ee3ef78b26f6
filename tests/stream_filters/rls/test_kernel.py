"""The compiled kernel against the plain model."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from docs.plain_canceller import cancel
from stream_filters import Graph
from stream_filters.rls import model
from stream_filters.rls.lanes import Rows, larger, root, smaller, spread, table, total, where
from stream_filters.rls.tracker import Tracker
from tests.bench_scenes import background, frames, grid, hum, responses, rms, times


def mix(values):
    rows = Rows(Rows(values, 0), 1)
    x, y = rows[0], rows[1]
    x += 2 * y - x / y
    rows[2] = where(x == x, smaller(larger(x, 0.5), y) + root(y * y), spread(-1.0)) + (x > y)
    return total(rows[2])


def test_compiled_lanes_do_what_numpy_does():
    compiled, plain = table(4, 8), table(4, 8)
    compiled[:] = plain[:] = np.random.default_rng(0).normal(size=(4, 8))
    compiled[1, 3] = plain[1, 3] = np.nan
    assert numba.njit(mix)(compiled) == pytest.approx(mix(plain))
    np.testing.assert_allclose(compiled, plain)


@pytest.mark.parametrize(
    ("rate", "hz"), [(125, 59.9), (250, 49.9), (250, 59.9), (500, 50.1), (1000, 59.9), (2000, 50)]
)
def test_the_kernel_agrees_with_the_plain_model(rate, hz):
    flashes = frames(rate, [1, 1.6, 2.2, *np.arange(3, 4, 1 / 30)])
    truth = background(rate, 5, 1) + responses(rate, 5, flashes, 0.3)[:, None]
    size = np.where(times(rate, 5) < 2.5, 1, 1.5)[:, None]
    noisy = truth + size * hum(grid(rate, 5, hz), (300, 0, 60), channels=1)
    harmonics = int(model.design(rate, hz, None).orders.max())  # Those that are named never sleep.
    tracker, compiled = (
        Tracker(rate, 1, harmonics, model.response_prior(rate)),
        np.empty_like(noisy),
    )
    tracker.restart(hz)
    for flash in flashes:
        tracker.add_flash(flash, "flash")
    tracker.process(noisy, compiled)
    plain = cancel(noisy[:, 0], rate, hz, flashes)
    np.testing.assert_allclose(compiled[:-50, 0], plain[:-50], rtol=0, atol=1e-5)
    assert rms(compiled - truth, rate, 4.5) < 5


@pytest.mark.parametrize(("rate", "hz", "order"), [(2000, 50.0, 15), (4000, 59.9, 33)])
def test_a_high_line_wakes_when_its_hum_begins_and_sleeps_when_it_has_gone(rate, hz, order):
    t = times(rate, 16)
    noise = np.random.default_rng(0).normal(0, 1, (len(t), 2))
    noise[rate : rate + 200] *= 300
    noisy = noise + 300 * np.sin(2 * np.pi * hz * t)[:, None]
    noisy[:, 1] += 30 * np.sin(2 * np.pi * order * hz * t) * ((t > 3) & (t < 5))
    tracker, out = Tracker(rate, 2, None, model.response_prior(rate)), np.empty_like(noisy)
    tracker.restart(hz)
    awake = []
    for second in np.split(np.arange(len(t)), 16):
        tracker.process(noisy[second], out[second[0] :][:rate])
        awake.append(tracker.lock.awake[0, 1])
    assert (awake[2], awake[3] >= order, awake[-1]) == (9, True, 9)
    for first_s, last_s in (3.4, 5), (5.4, 16):
        assert (out - noise)[(t > first_s) & (t < last_s)].std() < 0.3


@pytest.mark.parametrize(("rate", "channels"), [(250, 3), (2000, 24), (2000, 37)])
def test_threads_give_the_same_bits(rate, channels):
    t = times(rate, 3)
    noisy = background(rate, 3, channels) + 300 * np.sin(2 * np.pi * 50.1 * t)[:, None]
    noisy[rate:, 1], noisy[2 * rate : 2 * rate + 9] = 7.0, np.nan
    reference, outputs = np.cos(2 * np.pi * 50.1 * t), []
    with ThreadPoolExecutor(2) as pool:
        for helpers, size in ([], len(t)), ([pool] * 2, 37):
            graph = Graph("rls", rate, map(str, range(channels)), helpers=helpers)
            graph.process(noisy[:0], None, [(rate, "flash"), (2 * rate, "flash")])
            cuts = range(0, len(t), size)
            parts = [graph.process(noisy[n : n + size], reference[n : n + size]) for n in cuts]
            outputs.append(np.concatenate(parts))
    np.testing.assert_array_equal(*outputs)
    assert np.std(outputs[1][-rate // 2 :, -1]) < 60
